"""Absorbed factors, against the same fit with an indicator for each level, and against pyfixest."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import pyhog
from tests.formula.tables import people

FRAME = people()
TARGETS = {"squared": "y", "poisson": "claims", "gamma": "paid", "tweedie": "claims", "huber": "y"}
TARGETS |= {"logistic": "lapsed", "binomial": "lapsed", "squared_hinge": "lapsed"}


@pytest.mark.parametrize("loss", TARGETS)
@pytest.mark.parametrize("kind", ["classical", "HC1"])
@pytest.mark.parametrize("more", [{}, {"sample_weight": "years"}], ids=str)
def test_as_with_indicators(loss, kind, more):
    left, options = (
        f"{TARGETS[loss]} ~ x + city",
        {"loss": loss, "stderr": kind, "delta": 3, **more},
    )
    model = pyhog.fit(FRAME, formula=f"{left} | firm + month", **options)
    whole = pyhog.fit(FRAME, formula=f"{left} + C(firm) + C(month)", tol=1e-12, **options)
    assert (model.names, model.intercept_stderr) == (whole.names[:3], None)
    assert (np.abs(model.coef - whole.coef[:3]) < model.stderr / 30).all()
    np.testing.assert_allclose(model.stderr, whole.stderr[:3], 5e-3)
    effects = model.effects["firm"]
    assert effects["7"] - effects[0] == pytest.approx(
        whole.coef[whole.names.index("firm=7")], abs=0.01
    )
    assert FRAME.firm.map(effects).mean() == pytest.approx(0, abs=0.1 if more else 1e-9)


@pytest.mark.parametrize("kind", ["HC2", "HC3"])
def test_leverage_with_one_factor(kind):
    model = pyhog.fit(FRAME, formula="y ~ x + age | firm^use", stderr=kind)
    theirs = smf.ols("y ~ x + age + C(firm):use", FRAME).fit(cov_type=kind)
    np.testing.assert_allclose(model.stderr, theirs.bse[["x", "age"]], 1e-5)


def test_a_quantile():
    model = pyhog.fit(FRAME, formula="y ~ x | month", loss="quantile", stderr=True)
    theirs = smf.quantreg("y ~ x + C(month)", FRAME).fit(max_iter=9999)
    assert model.coef[0] == pytest.approx(theirs.params["x"], abs=0.01)
    assert model.stderr[0] == pytest.approx(theirs.bse["x"], 0.15)


def test_a_factor_that_is_nested_in_the_clusters_does_not_count():
    model = pyhog.fit(FRAME, formula="y ~ x | firm + month", cluster="firm")
    whole = smf.ols("y ~ x + C(firm) + C(month)", FRAME)
    theirs = whole.fit(cov_type="cluster", cov_kwds={"groups": FRAME.firm, "use_correction": False})
    assert model.stderr[0] == pytest.approx(
        theirs.bse["x"] * (40 / 39 * 899 / (900 - 13)) ** 0.5, 1e-5
    )


def with_odd_levels():
    """Firms 100 to 104 are singletons, and 0 and 1 have no claims."""
    frame = FRAME.assign(claims=(FRAME.claims + (FRAME.index < 5)) * (FRAME.firm > 1))
    frame.loc[:4, ["firm", "claims"]] = np.c_[100 + np.arange(5), np.ones(5, int)]
    return frame


def test_singletons_and_separated_levels_are_counted(tmp_path):
    frame, options = (
        with_odd_levels(),
        {"formula": "claims ~ x | firm + month", "loss": "poisson", "cluster": "firm"},
    )
    with pytest.warns(UserWarning, match=f"2 absorbed levels .* {(frame.firm < 2).sum()} rows"):
        pyhog.fit(frame, **options).save(tmp_path / "model")
    model, rest = (
        pyhog.load(tmp_path / "model"),
        pyhog.fit(frame.query("1 < firm < 100"), **options),
    )
    np.testing.assert_allclose([model.coef, model.stderr], [rest.coef, rest.stderr], 1e-3)
    assert "5 rows are singletons" in model.summary()
    assert model.effects["firm"][1] == -np.inf
    assert model.predict(frame[frame.firm < 2]).max() < 1e-30
    np.testing.assert_allclose(model.predict(frame[:5]), 1, 0.02)


def test_separation_that_leads_to_more():
    frame = FRAME.assign(lapsed=np.where(FRAME.firm == 0, 0, FRAME.lapsed | (FRAME.month == 0)))
    options = {"formula": "lapsed ~ x | firm + month", "loss": "logistic", "stderr": True}
    with pytest.warns(UserWarning, match="2 absorbed levels"):
        model = pyhog.fit(frame, **options)
    is_odd = (frame.firm == 0) | (frame.month == 0)
    np.testing.assert_allclose(
        model.predict_proba(frame[is_odd])[:, 1], frame.lapsed[is_odd], atol=1e-20
    )
    np.testing.assert_allclose(model.stderr, pyhog.fit(frame[~is_odd], **options).stderr, 1e-3)


@pytest.mark.parametrize("stderr", [False, True])
def test_slopes_that_the_factors_absorb_are_named(stderr):
    frame = FRAME.assign(
        size=np.sqrt(FRAME.firm) + FRAME.month, later=FRAME.age + 1e6 + FRAME.month
    )
    with pytest.warns(UserWarning, match="says nothing of the coefficients of size, age, later:"):
        model = pyhog.fit(frame, formula="y ~ x + size + age + later | firm + month", stderr=stderr)
    assert "collinear or constant: size, age, later." in model.summary()
    if stderr:
        rest = pyhog.fit(frame, formula="y ~ x + age | firm + month", stderr=True)
        np.testing.assert_allclose(model.stderr, [rest.stderr[0], *[np.nan] * 3], 1e-5)


def test_a_slope_that_separates_is_named():
    frame = FRAME.assign(quiet=(FRAME.claims == 0) & (FRAME.age > 70))
    options = {"loss": "poisson", "stderr": "HC0"}
    with pytest.warns(UserWarning, match="coefficients of quiet:"):
        model = pyhog.fit(frame, formula="claims ~ x + quiet | firm", **options)
    rest = pyhog.fit(frame[~frame.quiet], formula="claims ~ x | firm", **options)
    np.testing.assert_allclose(model.stderr, [rest.stderr[0], np.nan], 2e-3)


def test_many_levels_need_no_matrix():
    random, worker = np.random.default_rng(0), np.arange(120_000) // 3
    frame = pd.DataFrame({"worker": worker, "firm": random.integers(6000, size=len(worker))})
    frame["x"] = random.normal(np.sin(worker))
    frame["y"] = random.normal(2 * frame.x + np.sin(worker) + frame.firm % 3)
    tracemalloc.start()
    model = pyhog.fit(frame, formula="y ~ x | worker + firm", cluster="worker")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100e6
    assert model.stderr[0] == pytest.approx((120_000 - 46_000) ** -0.5, 0.03)
    assert abs(model.coef[0] - 2) < 3 * model.stderr[0]


@pytest.mark.parametrize("cluster", [None, "firm", ["firm", "age"]], ids=str)
@pytest.mark.parametrize("loss", ["squared", "poisson"])
@pytest.mark.filterwarnings("ignore")
def test_pyfixests_figures(loss, cluster):
    pyfixest = pytest.importorskip("pyfixest", reason="needs pyfixest, from the peers extra")
    frame, formula = with_odd_levels(), "claims ~ x + years | firm + month^use"
    model = pyhog.fit(frame, formula=formula, loss=loss, cluster=cluster, stderr=True)
    vcov = {"CRV1": "+".join(np.atleast_1d(cluster))} if cluster else "HC1"
    theirs = (pyfixest.feols if loss == "squared" else pyfixest.fepois)(formula, frame, vcov=vcov)
    np.testing.assert_allclose(model.coef, theirs.coef(), atol=1e-4)
    np.testing.assert_allclose(model.stderr, theirs.se(), 2e-4)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ x | firm + month", {"stderr": "HC3"}, "another kind than HC3"),
        ("y ~ x | firm", {"stderr": True, "stream": True}, "the rows in memory"),
        ("city ~ x | month", {"stderr": True, "loss": "logistic"}, "at most two classes"),
    ],
)
def test_refusals(formula, options, message):
    with pytest.raises(ValueError, match=message):
        pyhog.fit(FRAME, formula=formula, **options)
