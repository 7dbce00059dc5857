"""Each kind of standard error, tests and intervals, against statsmodels."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import pyhog
from tests.formula.tables import people

FRAME, RIGHT = people(), "city + x + age"
FAMILIES = {
    "poisson": ("claims", sm.families.Poisson()),
    "logistic": ("lapsed", sm.families.Binomial()),
    "gamma": ("paid", sm.families.Gamma(sm.families.links.Log())),
}


def agree(model, theirs, columns=("stderr", "statistic", "p", "low", "high")):
    table, ends = model.table().to_pandas(), theirs.conf_int()
    expected = {
        "stderr": theirs.bse,
        "statistic": theirs.tvalues,
        "p": theirs.pvalues,
        "low": ends[0],
        "high": ends[1],
    }
    for name in columns:
        np.testing.assert_allclose(table[name], expected[name], 1e-4, 1e-9, err_msg=name)


@pytest.mark.parametrize("kind", ["classical", "HC0", "HC1", "HC2", "HC3"])
@pytest.mark.parametrize("weights", [None, "years"])
@pytest.mark.parametrize("chunks", [False, True])
def test_least_squares(kind, weights, chunks):
    table = [FRAME[:300], FRAME[300:]] if chunks else FRAME
    model = pyhog.fit(table, formula=f"y ~ {RIGHT}", stderr=kind, sample_weight=weights, tol=1e-13)
    theirs = smf.wls(f"y ~ {RIGHT}", FRAME, weights=FRAME.years if weights else 1.0)
    agree(model, theirs.fit(cov_type=kind.replace("classical", "nonrobust"), use_t=True))
    assert kind in model.summary().splitlines()[-1]


@pytest.mark.parametrize("loss", FAMILIES)
@pytest.mark.parametrize("weights", [None, "years"])
def test_classical_errors_of_other_losses(loss, weights):
    target, family = FAMILIES[loss]
    formula, given = f"{target} ~ {RIGHT}", FRAME.years if weights else None
    model = pyhog.fit(
        FRAME, formula=formula, loss=loss, stderr="classical", sample_weight=weights, tol=1e-13
    )
    agree(model, smf.glm(formula, FRAME, family=family, var_weights=given).fit(tol=1e-13))


@pytest.mark.parametrize("loss", ["squared", "poisson", "logistic"])
def test_one_way_of_clustering(loss):
    target, family = FAMILIES.get(loss, ("y", sm.families.Gaussian()))
    formula = f"{target} ~ {RIGHT}"
    model = pyhog.fit(FRAME, formula=formula, loss=loss, cluster="firm", tol=1e-13)
    theirs = smf.glm(formula, FRAME, family=family)
    agree(model, theirs.fit(cov_type="cluster", cov_kwds={"groups": FRAME.firm}, use_t=True))
    assert "clustered by firm (40 groups); t has 39 degrees of freedom" in model.summary()


@pytest.mark.parametrize("form", ["names", "array", "list"])
def test_two_ways_of_clustering(form):
    ways = FRAME[["firm", "month"]]
    cluster = {
        "names": list(ways),
        "array": ways.to_numpy(),
        "list": [ways.firm.astype(str), ways.month],
    }[form]
    with pytest.warns(UserWarning, match="only 12 clusters"):
        model = pyhog.fit(FRAME, formula=f"y ~ {RIGHT}", cluster=cluster)
    theirs = smf.ols(f"y ~ {RIGHT}", FRAME).fit(
        cov_type="cluster", cov_kwds={"groups": ways.to_numpy(), "use_correction": False}
    )
    np.testing.assert_allclose(model.stderr, theirs.bse[1:] * (12 / 11 * 899 / 895) ** 0.5, 1e-5)


@pytest.mark.parametrize("options", [{"stderr": "classical"}, {"cluster": "firm"}], ids=str)
def test_three_classes(options):
    model = pyhog.fit(FRAME, formula="city ~ x + y", loss="logistic", tol=1e-13, **options)
    clustered = (
        {"cov_type": "cluster", "cov_kwds": {"groups": FRAME.firm}} if "cluster" in options else {}
    )
    theirs = sm.MNLogit(FRAME.city, sm.add_constant(FRAME[["x", "y"]])).fit(disp=0, **clustered)
    # For its small-sample factor, statsmodels counts only one class's coefficients.
    factor = 894 / 897 if clustered else 1
    assert model.test("Oslo: y = Lima: y").statistic == pytest.approx(
        factor * theirs.tvalues.iloc[2, 0] ** 2, 1e-4
    )
    assert model.test("y").df == 2


def test_a_named_cluster_is_no_feature_and_rows_with_no_label_leave_it():
    frame = FRAME[["x", "firm"]].assign(y=FRAME.y.where(FRAME.index % 7 > 0))
    with pytest.warns(UserWarning, match="no label"):
        model = pyhog.fit(frame, "y", cluster="firm")
    kept = frame.dropna()
    assert model.names == ("x",)
    np.testing.assert_allclose(
        model.stderr, pyhog.fit(kept[["x"]].to_numpy(), kept.y, cluster=kept.firm).stderr
    )


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (["age = 0"], "age = 0"),
        (["city"], "city[T.Oslo] = 0, city[T.Rome] = 0"),
        (
            ["city=Oslo = city=Rome = 0.1", "city=Rome=0.1"],
            "city[T.Oslo] = 0.1, city[T.Rome] = 0.1",
        ),
        (
            ["2 * x - `age` / 4 = 1 + (intercept)", "city=Rome"],
            "2 * x - age / 4 = 1 + Intercept, city[T.Rome] = 0",
        ),
    ],
)
@pytest.mark.parametrize("kind", [True, "HC1"])
def test_wald(ours, theirs, kind):
    found = pyhog.fit(FRAME, formula=f"y ~ {RIGHT}", stderr=kind).test(*ours)
    fit = smf.ols(f"y ~ {RIGHT}", FRAME).fit(cov_type="HC0" if kind is True else kind)
    assert found.df == theirs.count("=")
    assert found.statistic == pytest.approx(
        fit.wald_test(theirs, use_f=False, scalar=True).statistic, 1e-5
    )
    assert found.p == pytest.approx(
        fit.wald_test(theirs, use_f=kind is not True, scalar=True).pvalue, 1e-4
    )


@pytest.mark.parametrize(
    ("hypotheses", "message"),
    [
        (["agee = 0"], "did you mean 'age'"),
        (["x * age = 0"], "linear"),
        (["x = x"], "says nothing"),
        (["x = 0", "x = 1"], "contradict"),
        (["x > 0"], "needs"),
    ],
)
def test_bad_hypotheses(hypotheses, message):
    with pytest.raises(ValueError, match=message):
        pyhog.fit(FRAME, formula=f"y ~ {RIGHT}", stderr=True).test(*hypotheses)


def test_intervals(tmp_path):
    pyhog.fit(FRAME, formula=f"y ~ {RIGHT}", stderr="classical").save(tmp_path / "model")
    model, theirs = (
        pyhog.load(tmp_path / "model"),
        smf.ols(f"y ~ {RIGHT}", FRAME).fit().get_prediction(FRAME),
    )
    np.testing.assert_allclose(
        model.predict_interval(FRAME, 0.9), theirs.conf_int(alpha=0.1), atol=1e-6
    )
    np.testing.assert_allclose(
        model.predict_interval(FRAME, kind="row"), theirs.conf_int(obs=True), atol=1e-6
    )
    for loss, (target, family) in FAMILIES.items():
        model = pyhog.fit(
            FRAME, formula=f"{target} ~ x + offset(years)", loss=loss, stderr="classical", tol=1e-13
        )
        theirs = smf.glm(f"{target} ~ x", FRAME, family=family, offset=FRAME.years).fit(tol=1e-13)
        np.testing.assert_allclose(
            model.predict_interval(FRAME),
            theirs.get_prediction(FRAME, offset=FRAME.years).conf_int(),
            1e-4,
        )
    with pytest.raises(ValueError, match="needs the squared loss"):
        model.predict_interval(FRAME, kind="row")


def test_the_summary_says_when_errors_were_widened():
    frame = pd.DataFrame({"y": FRAME.y, "rare": FRAME.index < 4})
    assert "HC0), but for those that are widened" in pyhog.fit(frame, "y", stderr=True).summary()
    assert "widened" not in pyhog.fit(frame, "y", stderr="HC0").summary()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"stderr": "HC9"}, "must be True or one of"),
        ({"stderr": "HC3", "cluster": "firm"}, "cannot be used with cluster"),
        ({"cluster": ["firm", "month", "city"]}, "or two, not 3"),
        ({"cluster": "frim"}, "did you mean 'firm'"),
        ({"cluster": np.zeros(900)}, "at least two groups"),
        ({"cluster": np.r_[np.arange(899), np.nan]}, "gap in row 899"),
        ({"cluster": np.arange(5)}, "900"),
        ({"cluster": "firm", "stream": True}, "rows in memory"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        pyhog.fit(FRAME, formula="y ~ x", **options)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("loss", "formula", "least"),
    [
        ("squared", "y ~ x", 0.93),
        ("squared", "y ~ x | firm + year", 0.93),
        # The clusters with high counts outweigh the rest, so there are fewer of them in effect.
        ("poisson", "y ~ x | year", 0.91),
    ],
)
def test_coverage_with_fifty_clusters(loss, formula, least):
    random, covered = np.random.default_rng(0), 0
    firm, year = np.divmod(np.arange(500), 10)
    for _ in range(2000):
        x, shock = random.normal(size=(2, 50, 10)).cumsum(axis=2).reshape(2, -1) / 5
        z = x / 2 + shock / 2 + year / 10
        y = random.poisson(np.exp(z)) if loss == "poisson" else random.normal(z, 0.2)
        frame = pd.DataFrame({"y": y, "x": x, "firm": firm, "year": year})
        low, high = pyhog.fit(frame, formula=formula, loss=loss, cluster="firm").conf_int()[0]
        covered += low < 0.5 < high
    assert least <= covered / 2000 <= 0.97
