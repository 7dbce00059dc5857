"""What `plot` draws is what the model predicts, and a notebook gets the summary as a table."""

import io
import pickle
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
import scipy.sparse

import pyhog
from tests.auto.tables import HOSTILE, HOSTILE_LEVELS, curved, error, hostile

FRAME = curved(1500)


def panels(figure):
    return {axes.get_title().partition("\n")[0]: axes for axes in figure.axes if axes.get_title()}


def bars(axes):
    labels = [each.get_text() for each in axes.get_yticklabels()]
    return dict(zip(labels, [each.get_width() for each in axes.patches], strict=True))


def test_a_line_and_levels_of_a_plain_fit():
    model = pyhog.fit(FRAME, "y")
    found, coef = panels(model.plot()), dict(zip(model.names, model.coef, strict=True))
    x, y = found["a"].lines[0].get_data()
    np.testing.assert_allclose(y, coef["a"] * (x - FRAME.a.mean()), atol=1e-9)
    effects = FRAME.c.map(lambda level: coef.get(f"c={level}", 0))
    assert bars(found["c"]) == pytest.approx(
        (effects - effects.mean()).groupby(FRAME.c).mean().to_dict()
    )
    sizes = {"c": effects.std(), **{n: abs(coef[n]) * FRAME[n].std() for n in "ab"}}
    assert list(found) == sorted(sizes, key=sizes.get, reverse=True)


def test_a_curve_and_a_cross_show_the_truth():
    curve, levels, cross, line = pyhog.auto(curved(4000), "y")._shapes
    assert error(curve.values[0], np.sin(2 * np.array(curve.points))) < 0.1
    assert sum(curve.shares) == pytest.approx(0.99, abs=0.002)
    assert (levels.labels[0], levels.values[0][0]) == ("x", pytest.approx(2 / 3, abs=0.05))
    assert error(line.values[0], 2 / 3 * (np.array(line.points) - 0.5)) < 0.05
    wanted = np.outer([4 / 3, -2 / 3, -2 / 3], np.linspace(-0.45, 0.45, 10))
    np.testing.assert_allclose(cross.values, wanted, atol=0.1)


def test_every_kind_of_term_can_be_drawn():
    frame = FRAME.assign(
        when=pd.Timestamp("2020-01-01") + pd.to_timedelta(FRAME.index, "D"),
        note=np.where(FRAME.y > 1, "very good", "very poor"),
        firm=FRAME.index % 30,
        k=np.digitize(FRAME.y, [0, 1]),
    )[:400]
    formula = "k ~ s(a) + log(b) * c + when + a:b:c + text(note) | firm"
    figure = pyhog.fit(frame, formula=formula, loss="logistic", l2=0.01, tol=0.01).plot()
    assert {"a", "b", "c", "when", "note", "firm", "b \xd7 c", "a \xd7 b \xd7 c"} <= set(
        panels(figure)
    )
    assert "good → 2" in bars(panels(figure)["note"])
    figure.savefig(io.BytesIO(), dpi=20)


def test_a_model_with_no_rows_shows_its_coefficients_until_it_is_given_some():
    X = scipy.sparse.random_array((300, 40), density=0.3, random_state=0, format="csr")
    model = pickle.loads(pickle.dumps(pyhog.fit(X, X @ np.arange(40.0), tol=1e-10)))
    assert model._sample is None
    assert bars(model.plot().axes[0])["x39"] == pytest.approx(39, abs=0.01)
    assert len(panels(model.plot(X.tocoo()))) == 12
    with pytest.raises(ValueError, match="X has 3 columns"):
        model.plot(np.eye(3))


@pytest.mark.filterwarnings("ignore:Glyph")
def test_names_stay_text():
    frame = hostile()
    for model in (pyhog.auto(frame, HOSTILE["y"]), pyhog.fit(frame, HOSTILE["y"], stderr=True)):
        tree = ElementTree.fromstring(model._repr_html_())
        assert {each.tag for each in tree.iter()} == {
            "div",
            "p",
            "table",
            "thead",
            "tbody",
            "tr",
            "th",
            "td",
        }
        assert HOSTILE["a"] in [each.text.strip() for each in tree.iter("td") if each.text]
        (figure := model.plot()).savefig(io.BytesIO(), dpi=20)
        assert HOSTILE_LEVELS["y"] in bars(panels(figure)[HOSTILE["c"]])


def test_a_notebook_gets_only_the_start_of_a_long_table():
    page = pyhog.fit(np.eye(300), np.arange(300), l2=1)._repr_html_()
    assert page.count("<tr>") == 101
    assert "the first 100 rows" in page
