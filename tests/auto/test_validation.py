"""`validation` tells how new rows will fare, and says when something is amiss."""

import numpy as np
import pandas as pd
import pytest

import pyhog
from pyhog._auto.split import Split
from tests.auto.tables import NOISE, curved, error, truth

FRAME = curved()
USELESS = "no better than the intercept"


def test_held_out_targets_have_no_part_in_any_choice():
    """The last fifth is held out. Shifting it changes only the score, and by that shift."""
    first = pyhog.auto(FRAME, "y", time=True, loss="squared", threads=1)
    with pytest.warns(UserWarning, match=USELESS):
        shifted = pyhog.auto(
            FRAME.assign(y=FRAME.y + 50 * (FRAME.index >= 1600)),
            "y",
            time=True,
            loss="squared",
            threads=1,
        )
    assert shifted.formula == first.formula
    assert shifted._calibration.predicted == first._calibration.predicted
    assert shifted.validation["mae"] == pytest.approx(50, abs=0.05)
    assert first.validation["rmse"] == pytest.approx(NOISE, rel=0.12)
    assert first.validation["intercept_only"]["rmse"] == pytest.approx(FRAME.y[1600:].std(ddof=0))


@pytest.mark.slow
def test_the_interval_covers_the_error_on_new_rows():
    new, covered = curved(20_000, seed=1000), 0
    for seed in range(100):
        model = pyhog.auto(curved(1500, seed), "y", threads=1)
        low, high = model.validation["interval"]["rmse"]
        covered += low <= error(model.predict(new), new.y) <= high
        assert high - low < NOISE
    assert covered >= 88


@pytest.mark.parametrize("labels", [None, ["p", "q"], ["p", "q", "r"]])
def test_pure_noise(labels):
    random = np.random.default_rng(7)
    frame = pd.DataFrame(random.normal(size=(1500, 12))).add_prefix("x")
    frame = frame.assign(y=random.choice(labels, 1500) if labels else random.normal(size=1500))
    with pytest.warns(UserWarning, match=USELESS):
        model = pyhog.auto(frame, "y")
    found, measure = model.validation, "log_loss" if labels else "rmse"
    assert not found["beats_intercept"]
    assert found[measure] == pytest.approx(found["intercept_only"][measure], rel=0.02)
    assert USELESS in model.summary()


@pytest.mark.parametrize(
    "columns",
    [
        {"told": np.exp(3 * FRAME.y)},
        {"told": (20 * FRAME.y).round().astype(str) + "k"},
        {"told": np.where(FRAME.y > 0, np.nan, FRAME.b), "y": FRAME.y > 0},
        {"told": np.where((FRAME.y > 0) ^ (FRAME.index % 99 == 0), "u", "v"), "y": FRAME.y > 0},
    ],
    ids=["a function", "levels", "a gap", "with mistakes"],
)
def test_a_leak_is_named(columns):
    with pytest.warns(UserWarning, match="Possible leak: told all but"):
        model = pyhog.auto(FRAME.assign(**columns), "y")
    assert model.validation["leaks"] == ["told"]
    assert "Possible leak" in model.summary()


def test_a_strong_column_or_one_with_a_level_for_each_row_is_no_leak():
    frame = FRAME.assign(y=FRAME.y + 2 * FRAME.a, key=FRAME.index)
    assert pyhog.auto(frame, "y", categorical="key").validation["leaks"] == []


def test_groups():
    """`size` tells the shops apart, which is of no use for a new shop."""
    random = np.random.default_rng(0)
    shop, effects, sizes = random.integers(200, size=2000), *random.normal(size=(2, 200))
    frame = FRAME.assign(shop=shop, size=sizes[shop], y=FRAME.y + effects[shop])
    assert pyhog.auto(frame, "y").validation["rmse"] < 0.5
    model = pyhog.auto(frame, "y", groups="shop")
    low, high = model.validation["interval"]["rmse"]
    assert 0.6 < low < np.hypot(1, NOISE) < high < 1.5
    assert "shop" not in model.formula
    new = curved(seed=1).assign(size=random.normal(size=2000))
    assert error(model.predict(new), truth(new)) < 0.4


def test_time():
    """The last fifth of the days follow another law, wherever their rows are."""
    day = np.random.default_rng(0).permutation(2000) // 20
    frame = FRAME.assign(day=day, y=np.where(day < 80, FRAME.y, -FRAME.y))
    with pytest.warns(UserWarning, match=USELESS):
        found = pyhog.auto(frame, "y", time="day").validation
    assert (found["held_out"], found["rows"]) == ("latest", 400)
    assert found["r2"] < -2


@pytest.mark.parametrize("seed", range(5))
def test_no_unit_is_cut_in_two(seed):
    units = np.random.default_rng(seed).geometric(0.05, 700)
    split = Split.of("groups", units, None)
    ordered = units[split.order]
    assert sorted(split.order) == list(range(700))
    parts = [ordered[split.rows :][b] for b in split.blocks] + [ordered[f] for f in split.folds]
    assert sum(map(len, parts)) == 700
    assert sum(len(set(each)) for each in parts) == len(set(units))


def test_a_class_that_comes_only_at_the_end_is_learnt_and_that_is_said():
    labels = np.where(FRAME.index > 1990, "late", np.where(FRAME.y > 0, "up", "down"))
    model = pyhog.auto(FRAME.assign(y=labels), "y", time=True)
    assert model.classes.tolist() == ["down", "late", "up"]
    assert "1 row could not be held out" in model.summary()


def test_a_table_too_small_to_validate_gets_a_plain_fit():
    frame = FRAME[:30].assign(y=3 * FRAME.a + FRAME.y / 10)
    with pytest.warns(UserWarning, match="so this is a plain fit"):
        model = pyhog.auto(frame, "y")
    assert model.validation is None
    assert "knots" not in model.formula
    assert model.coef[model.names.index("a")] == pytest.approx(3, abs=0.1)
