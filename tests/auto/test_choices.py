"""`auto` finds terms and losses that were planted, judged on fresh rows against the truth."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy.special import expit, softmax

import pyhog
from pyhog._auto import choosing, fits, proposals
from pyhog._auto.evidence import evidence
from tests.auto.tables import NOISE, curved, error, truth
from tests.support import SAMPLES, shared

FRAME, NEW = curved(), curved(seed=1)


def test_a_curve_and_a_cross_but_not_a_useless_column():
    random = np.random.default_rng(5)
    model = pyhog.auto(FRAME.assign(junk=random.integers(40, size=2000).astype(str)), "y")
    assert (model.loss, model.converged, model.rows) == ("squared", True, 2000)
    assert error(model.predict(NEW), truth(NEW)) < NOISE / 2
    assert "grid(b, c" in model.formula
    assert "junk" not in model.formula


def test_the_formula_gives_the_same_columns_to_fit():
    model = pyhog.auto(FRAME, "y")
    again = pyhog.fit(FRAME, formula=model.formula, l2=1e-3)
    assert again.names == model.names
    assert error(again.predict(NEW), truth(NEW)) < NOISE / 2


def test_a_pair_with_no_effect_apart():
    model = pyhog.auto(FRAME.assign(y=(FRAME.a > 0) ^ (FRAME.b > 0.5)), "y")
    assert np.mean(model.predict(NEW) == (NEW.a > 0) ^ (NEW.b > 0.5)) > 0.97


def test_numbers_that_are_codes():
    random = np.random.default_rng(0)
    codes, effects = random.choice(90_000, 200, replace=False), random.normal(size=200)
    which = random.integers(200, size=3000)
    frame = pd.DataFrame({"zip": codes[which], "y": effects[which] + random.normal(size=3000)})
    model = pyhog.auto(frame, "y")
    assert "C(zip)" in model.formula
    assert error(model.predict(pd.DataFrame({"zip": codes})), effects) < 0.35


def test_counts_classes_and_skewed_amounts():
    random, z = np.random.default_rng(0), truth(FRAME).to_numpy()
    counts = pyhog.auto(FRAME.assign(y=random.poisson(np.exp(z))), "y")
    prices = pyhog.auto(FRAME.assign(y=1e4 * np.exp(FRAME.y)), "y")
    assert counts.loss == prices.loss == "poisson"
    assert error(np.log(counts.predict(NEW)), truth(NEW)) < 0.25
    assert error(np.log(prices.predict(NEW) / 1e4), truth(NEW)) < 0.15

    two = pyhog.auto(FRAME.assign(y=np.where(random.random(2000) < expit(z), "yes", "no")), "y")
    assert error(two.predict_proba(NEW)[:, 1], expit(truth(NEW))) < 0.07
    drawn = (np.outer(z, [-1, 0, 1]) + random.gumbel(size=(2000, 3))).argmax(axis=1)
    three = pyhog.auto(FRAME.assign(y=pd.Categorical(drawn)), "y")
    assert error(three.predict_proba(NEW), softmax(np.outer(truth(NEW), [-1, 0, 1]), 1)) < 0.07
    assert "if they are classes" in pyhog.auto(FRAME.assign(y=drawn), "y").summary()


@pytest.mark.parametrize(
    "options", [{"loss": "huber"}, {"loss": "quantile", "quantile": 0.5}], ids=str
)
def test_a_robust_loss_on_request(options):
    wild = FRAME.assign(y=FRAME.y + 30 * (FRAME.index % 100 == 0))
    model = pyhog.auto(wild, "y", **options)
    assert model.loss == options["loss"]
    assert error(model.predict(NEW), truth(NEW)) < NOISE / 2


def test_gaps_dates_and_free_text(tmp_path):
    random = np.random.default_rng(0)
    when = pd.Timestamp("2021-01-01") + pd.to_timedelta(random.integers(10**7, size=4000), "s")
    words, worth = random.integers(100, size=(4000, 5)), random.normal(size=100) / 2
    frame = curved(4000).assign(when=when, note=[" ".join(f"w{w}" for w in row) for row in words])
    lacks = random.random(4000) < 0.1
    mean = np.where(lacks, 3, np.sin(2 * frame.a)) + (when.day_of_week > 4) + worth[words].sum(1)
    frame = frame.assign(a=frame.a.mask(lacks), y=mean + NOISE * random.normal(size=4000))
    frame[:3000].to_csv(tmp_path / "table.csv", index=False, na_rep="-999")
    model = pyhog.auto(tmp_path / "table.csv", "y", gaps=[-999])
    assert "weekday(when)" in model.formula
    assert model.formula.endswith("text(note)")
    assert error(model.predict(frame[3000:]), mean[3000:]) < 0.2


def test_weights_and_columns_as_the_caller_says():
    is_spoilt = FRAME.index % 2 == 0
    frame = FRAME.assign(y=FRAME.y + 5 * is_spoilt, w=np.where(is_spoilt, 0, 7), copy=FRAME.y)
    model = pyhog.auto(frame, "y", sample_weight="w", ignore="copy")
    assert model.rows == 1000
    assert error(model.predict(NEW), truth(NEW)) < NOISE / 2
    weighed = pyhog.auto(frame, "y", sample_weight=np.where(is_spoilt, 1, 4), ignore=["copy", "w"])
    assert np.mean(weighed.predict(NEW) - truth(NEW)) == pytest.approx(1, abs=0.05)
    levels = pyhog.auto(FRAME.assign(b=(5 * FRAME.b).round()), "y", categorical="b")
    assert list(levels._encoder.factors_by_name) == ["b", "c"]


def test_the_same_model_from_any_carrier_and_in_any_units(tmp_path):
    FRAME.to_parquet(tmp_path / "table")
    first, *others = (
        pyhog.auto(table, "y", threads=1, seed=3)
        for table in (FRAME, FRAME, pl.from_pandas(FRAME), tmp_path / "table")
    )
    for other in others:
        assert (other.formula, other.validation) == (first.formula, first.validation)
        np.testing.assert_array_equal(other.coef, first.coef)
    assert pyhog.auto(FRAME, "y", seed=4).validation != first.validation
    scaled = pyhog.auto(FRAME.assign(a=1e9 * FRAME.a + 1e12, y=FRAME.y / 1e12), "y", seed=3)
    found = 1e12 * scaled.predict(NEW.assign(a=1e9 * NEW.a + 1e12))
    np.testing.assert_allclose(found, first.predict(NEW), atol=0.02)


def test_it_is_an_ordinary_model(tmp_path):
    model = pyhog.auto(FRAME, "y")
    model.save(tmp_path / "model")
    for other in (pyhog.load(tmp_path / "model"), pickle.loads(pickle.dumps(model))):
        np.testing.assert_array_equal(other.predict(NEW), model.predict(NEW))
        assert (other.validation, other.summary()) == (model.validation, model.summary())
        np.testing.assert_equal(*([vars(s) for s in each._shapes] for each in (other, model)))
    assert model.predict(NEW[5:6]) == pytest.approx(model.predict(NEW)[5])


def test_a_stored_one_still_opens():
    model = pyhog.load(SAMPLES / "model-v3-auto.pyhog")
    assert error(model.predict(NEW), truth(NEW)) < NOISE / 2
    assert model.validation["rows"] == 400
    assert [axes.get_title() for axes in model.plot().axes][:1] == ["a"]


def test_the_search_for_pairs_is_capped_and_starts_with_what_matters(monkeypatch):
    monkeypatch.setattr(proposals, "MOST_CROSSES", 40)
    tried, best = [], proposals.best
    monkeypatch.setattr(
        proposals, "best", lambda g, *rest: best(tried.append(list(g)) or tried[-1], *rest)
    )
    junk = pd.DataFrame(np.random.default_rng(9).normal(size=(2000, 20))).add_prefix("j")
    formula = pyhog.auto(junk.join(FRAME.assign(y=FRAME.y + junk.j18 * junk.j19)), "y").formula
    assert "grid(b, c" in formula
    assert "grid(j18, j19" in formula
    assert sum(len(grid.axes) == 2 for grid in tried[1]) == 40


def test_the_evidence_of_equal_cells_has_a_closed_form():
    """With G^2 = r H, the best l2 is H / (r - 1), and a cell gains (r - 1 - log r) / 2."""
    gain, l2 = evidence(np.full(10, 9 * 6.0), np.full(10, 6.0))
    assert (gain, l2) == pytest.approx((10 * (8 - np.log(9)) / 2, 6 / 8))
    assert evidence(np.full(10, 5.0), np.full(10, 6.0)).gain < 1e-6


def test_progress_and_an_interrupt(monkeypatch, capsys):
    pyhog.auto(FRAME, "y")
    assert capsys.readouterr().err == ""
    pyhog.auto(FRAME, "y", progress=True)
    assert "pairs" in capsys.readouterr().err

    def interrupted(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr(fits, "fit_data", interrupted)
    with pytest.raises(KeyboardInterrupt):
        pyhog.auto(FRAME, "y", progress=True)


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (FRAME.rename(columns={"y": "Y"}), {}, "did you mean 'Y'"),
        (FRAME.assign(y=1.0), {}, "the target is 1 in every row"),
        (FRAME.assign(y=FRAME.y.mask(FRAME.index == 3, np.inf)), {}, "has the value inf"),
        (FRAME.assign(y=pd.Timestamp("2020-01-01")), {}, "dates or durations"),
        (FRAME[["y"]].assign(k=1), {}, "no column varies"),
        (FRAME.set_axis(list("aacy"), axis=1), {}, "several columns named 'a'"),
        (FRAME, {"loss": "poisson"}, "needs 0 or more"),
        (FRAME, {"time": "c"}, "must be dates or numbers"),
        (FRAME, {"groups": "c", "time": "a"}, "not both"),
        (FRAME, {"groups": "y"}, "is the target"),
        (FRAME, {"sample_weight": np.zeros(2000)}, "all zero"),
        (FRAME.assign(d=1, e=2), {}, "has 5 columns, and the limit for auto is 4"),
        (FRAME, {"quote": '"'}, "no argument 'quote' for a frame"),
        (FRAME.to_numpy(), {}, "a file's path or a data frame"),
    ],
)
def test_bad_input(table, options, message, monkeypatch):
    monkeypatch.setattr(choosing, "MOST_COLUMNS", 4)
    with pytest.raises((ValueError, TypeError), match=message):
        pyhog.auto(table, "y", **options)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("file", "target", "measure", "trees"),
    [("adult", "income", "log_loss", 0.278), ("diamonds", "price", "rmse", 546)],
)
def test_real_tables_are_near_the_trees(file, target, measure, trees):
    from sklearn.model_selection import train_test_split

    frame = pd.read_csv(shared(f"data/{file}.csv.gz"))
    train, test = train_test_split(frame, test_size=0.2, random_state=0)
    assert pyhog.auto(train, target).score(test)[measure] < 1.02 * trees
