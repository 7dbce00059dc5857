"""grid() and the parts of a date, against NumPy and pandas."""

import numpy as np
import pandas as pd
import pytest
from scipy.interpolate import RegularGridInterpolator

import pyhog
from pyhog._features.terms import grid
from tests.auto.tables import curved

FRAME = curved(500)


def knots(model, name):
    return model._expansion.plain()["variables"][name]["knots"]


def test_two_numbers_are_interpolated_and_stay_level_outside():
    model = pyhog.fit(FRAME, formula="y ~ grid(a, b, knots=3)", l2=0.01)
    axes, new = [knots(model, f"knots({name}, 3)") for name in "ab"], 2 * curved(50, 1)[["a", "b"]]
    inside = np.clip(new, [each[0] for each in axes], [each[-1] for each in axes])
    wanted = RegularGridInterpolator(axes, model.coef.reshape(3, 3))(inside) + model.intercept
    np.testing.assert_allclose(model.predict(new), wanted)
    assert axes[1] == pytest.approx([0, 0.5, 1], abs=0.05)


@pytest.mark.parametrize("most_tabulated", [0, 100])
def test_cells_of_levels_are_shrunk_means_and_a_new_one_has_no_effect(most_tabulated, monkeypatch):
    monkeypatch.setattr(grid, "MOST_TABULATED", most_tabulated)
    frame = FRAME.assign(k=FRAME.index % 2).query("c != 'z' or k == 0")
    model = pyhog.fit(frame, formula="y ~ 0 + grid(c, C(k))", l2=0.1, tol=1e-12)
    cells = frame.groupby(["c", "k"]).y
    np.testing.assert_allclose(model.coef, cells.sum() / (cells.size() + 0.1 * len(frame)), 1e-5)
    assert model.names[-1] == "grid(c, C(k))[z, 0]"
    assert model.predict(pd.DataFrame({"c": ["z"], "k": [1]})) == 0


def test_a_gap_has_its_own_cell_or_else_gets_the_mean():
    gappy = FRAME.assign(a=FRAME.a.mask(FRAME.index < 50))
    model = pyhog.fit(gappy, formula="y ~ grid(a)", l2=1e-9)
    assert model.predict(gappy[:1]) == pytest.approx(FRAME.y[:50].mean(), abs=1e-3)
    whole = pyhog.fit(FRAME, formula="y ~ grid(a)", l2=1e-3)
    with pytest.warns(UserWarning, match="Filled gaps with the training mean"):
        assert whole.predict(gappy[:1]) == pytest.approx(
            whole.predict(FRAME[:1].assign(a=FRAME.a.mean()))
        )


def test_one_common_value_does_not_take_all_the_knots_and_chunks_agree():
    frame = FRAME.assign(b=FRAME.b * (FRAME.index % 10 == 0))
    options = {"formula": "y ~ grid(b, c)", "l2": 0.01, "tol": 1e-10}
    whole, chunked = pyhog.fit(frame, **options), pyhog.fit([frame[:99], frame[99:]], **options)
    assert len(knots(whole, "knots(b, 8)")) >= 5
    np.testing.assert_allclose(chunked.predict(frame), whole.predict(frame), atol=1e-4)


@pytest.mark.parametrize("part", ["hour", "weekday", "month"])
def test_the_parts_of_a_date(part):
    when = pd.date_range("1965-12-30", periods=999, freq="173h")
    y = {"hour": when.hour, "weekday": when.day_of_week + 1, "month": when.month}[part]
    model = pyhog.fit(pd.DataFrame({"when": when, "y": y}), formula=f"y ~ {part}(when)")
    assert (model.coef[0], model.intercept, model.objective) == pytest.approx((1, 0, 0), abs=1e-6)


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("grid(a, knots=1)", "from 2 to 1000"),
        ("grid(a, df=3)", "takes knots="),
        ("grid(s(a))", "own variable"),
        ("grid(a, b, c, a, b)", "at most 4 columns"),
        ("grid(knots=3)", "needs a column first"),
    ],
)
def test_mistakes(term, message):
    with pytest.raises(ValueError, match=message):
        pyhog.fit(FRAME, formula=f"y ~ {term}")
