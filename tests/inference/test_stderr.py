"""Standard errors against statsmodels' HC0."""

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
import scipy.stats
import statsmodels.api as sm

import pyhog
from tests.support import LOSSES, dense, make_data, one_hot, outcomes


def peer(X, y, loss, intercept=True, weights=1.0):
    A = np.column_stack([dense(X), np.ones(len(y))]) if intercept else dense(X)
    if loss == "squared":
        return sm.WLS(y, A, weights).fit(cov_type="HC0", use_t=False)
    return sm.Logit(y > 0, A).fit(cov_type="HC0", disp=False)


@pytest.mark.parametrize("intercept", [True, False])
@pytest.mark.parametrize(
    ("rows", "columns", "density"), [(200, 3, None), (30000, 37, None), (9000, 70, 0.05)]
)
@pytest.mark.parametrize("loss", LOSSES)
def test_against_statsmodels(loss, rows, columns, density, intercept):
    X, y = make_data(rows, columns, loss, density)
    y = y * (1 + abs(dense(X)[:, 0])) if loss == "squared" else y
    shifted = 50 + np.arange(rows)[:, None] % 7
    X = (
        sp.hstack([X, shifted], "csr")
        if density
        else np.hstack([X * np.logspace(-2, 2, columns), shifted])
    )
    model, theirs = (
        pyhog.fit(X, y, loss=loss, stderr=True, intercept=intercept),
        peer(X, y, loss, intercept),
    )
    ours = slice(columns + 1)
    np.testing.assert_allclose(model.stderr, theirs.bse[ours], rtol=0.01)
    assert (np.abs(model.coef - theirs.params[ours]) < 0.1 * model.stderr).all()
    assert (0.12 * model.stderr > np.abs(model.conf_int(0.9) - theirs.conf_int(0.1)[ours]).T).all()
    scale = np.outer(model.stderr, model.stderr)
    np.testing.assert_allclose(
        model.covariance / scale, theirs.cov_params()[ours, ours] / scale, atol=0.01
    )
    assert model.intercept_stderr == (
        pytest.approx(theirs.bse[-1], rel=0.01) if intercept else None
    )


def test_weights_are_those_of_weighted_least_squares():
    X, y = make_data(3000, 4)
    weights = np.random.default_rng(0).exponential(size=3000) * 50
    model = pyhog.fit(X, y, sample_weight=weights, stderr=True)
    np.testing.assert_allclose(
        model.stderr, peer(X, y, "squared", weights=weights).bse[:4], rtol=0.01
    )


def test_a_penalty_gives_the_spread_about_the_penalised_optimum():
    X, y = make_data(500, 3)
    model = pyhog.fit(X + 5, y, l2=2, stderr=True, tol=1e-12)
    A, penalty = np.c_[X + 5, np.ones(500)], np.diag([2, 2, 2, 0])
    x = np.append(model.coef, model.intercept)
    gradients = A * (A @ x - y)[:, None] + penalty @ x
    influences = np.linalg.solve(A.T @ A / 500 + penalty, gradients.T)
    np.testing.assert_allclose(
        model.covariance, (influences @ influences.T)[:3, :3] / 500**2, rtol=1e-6
    )


@pytest.mark.parametrize("loss", LOSSES)
def test_collinear_columns_are_named(loss):
    X, y = make_data(6000, 2, loss)
    groups = np.eye(3)[np.arange(6000) % 3]
    frame = pd.DataFrame(
        np.c_[X * [1e-5, 1e5], groups, 0 * y], columns=["u", "v", "red", "green", "blue", "zero"]
    )
    model = pyhog.fit(frame, y, loss=loss, stderr=True)
    expected = peer(np.c_[X, groups[:, :2]], y, loss).bse[:2] / [1e-5, 1e5]
    np.testing.assert_allclose(model.stderr, [*expected, *[np.nan] * 4], rtol=0.01)
    assert "(intercept), red, green, blue, zero." in model.summary()


def test_the_summary_has_z_and_p():
    X, y = make_data(80, 2)
    line = pyhog.fit(X, y, stderr=True).summary().splitlines()[5].split()
    theirs = peer(X, y, "squared")
    expected = [
        theirs.params[0],
        theirs.bse[0],
        theirs.tvalues[0],
        theirs.pvalues[0],
        *theirs.conf_int()[0],
    ]
    assert (line[0], [float(word) for word in line[1:]]) == (
        "x0",
        pytest.approx(expected, rel=0.01),
    )


def test_an_exact_fit_has_no_error():
    X, _ = make_data(5000, 2)
    assert pyhog.fit(X, X[:, 0], stderr=True).stderr.max() < 1e-9


def test_too_many_columns():
    with pytest.raises(ValueError, match=r"47,236 x 47,236.*5,000"):
        pyhog.fit(sp.csr_array((2, 47236)), [0, 1], stderr=True)


def test_not_asked_for():
    model = pyhog.fit(*make_data(20, 2))
    assert model.stderr is model.covariance is None
    with pytest.raises(ValueError, match="stderr=True"):
        model.conf_int()


@pytest.mark.parametrize("l2", [0, 1e-7])
@pytest.mark.parametrize("stream", [False, True])
@pytest.mark.parametrize(
    ("pure", "unlimited"), [(2, "b"), (0, "(intercept), a, b")], ids=["a level", "the baseline"]
)
def test_separation_is_named_and_is_not_significant(pure, unlimited, stream, l2, tmp_path):
    level, x = np.arange(6000) % 3, make_data(6000, 1)[0][:, 0]
    y = outcomes(x, "logistic") | (level == pure)
    frame = pd.DataFrame({"x": x, "a": level == 1, "b": level == 2})
    pyhog.fit(
        *([[(frame, y)]] if stream else [frame, y]), loss="logistic", l2=l2, stderr=True
    ).save(tmp_path / "model")
    model = pyhog.load(tmp_path / "model")
    assert f"predicted perfectly, so the data sets no limit to: {unlimited}." in model.summary()
    assert np.isnan(model.stderr).tolist() == [False, pure == 0, True]
    others = level != pure
    expected = peer(np.c_[x, level == 1][others], y[others], "logistic").bse[0]
    assert model.stderr[0] == pytest.approx(expected, rel=0.01)


def test_separation_by_a_threshold_with_ties():
    dose = np.arange(900) % 9 - 4.0
    y = (dose > 0) | ((dose == 0) & (np.arange(900) % 2 == 0))
    model = pyhog.fit(dose[:, None], y, loss="logistic", stderr=True)
    assert np.isnan(model.stderr[0])
    assert "Separation" in model.summary()


@pytest.mark.parametrize("seen", [1, 2, 3, 6])
def test_a_rare_level_gets_students_interval(seen):
    """Beside a large baseline, it is that of the mean of its own rows."""
    y = outcomes(np.zeros(20_000), "squared")
    model = pyhog.fit((np.arange(20_000) < seen)[:, None], y, stderr=True)
    if seen == 1:
        assert np.isnan(model.stderr[0])
        assert "(leverage 1): x0." in model.summary()
    else:
        reach = scipy.stats.t.ppf(0.975, seen - 1) * scipy.stats.sem(y[:seen])
        assert np.ptp(model.conf_int()) / 2 == pytest.approx(reach, rel=0.03)
        assert "high leverage, since they rest on few rows: x0." in model.summary()
    assert model.intercept_stderr == pytest.approx(20_000**-0.5, rel=0.03)


@pytest.mark.parametrize("columns", [20, 34, 39, 60])
def test_nearly_as_many_parameters_as_rows(columns):
    significant = []
    for seed in range(25):
        X = make_data(40, columns, seed=seed)[0]
        model = pyhog.fit(X, outcomes(np.zeros(40), "squared", 1000 + seed), stderr=True)
        significant.append(np.abs(model.coef) > 1.96 * model.stderr)
    assert np.mean(significant) < 0.09
    assert np.isnan(model.stderr).all() == (columns >= 39)


def test_one_rare_level_among_many_leaves_the_others_as_they_were():
    level = np.append(np.arange(4000) % 50, 50)
    X, y = one_hot(level)[:, 1:], outcomes(np.sin(level), "squared")
    expected = [*peer(X, y, "squared").bse[:49], np.nan]
    np.testing.assert_allclose(pyhog.fit(X, y, stderr=True).stderr, expected, rtol=0.01)


def test_nearly_dependent_columns_have_the_errors_of_their_difference():
    E, y = make_data(3000, 3)
    E[:, 2] += 2 * E[:, 1]
    model = pyhog.fit(np.c_[1e9 * E[:, 0], 1e9 * E[:, 0] + E[:, 1], E[:, 2]], y, stderr=True)
    np.testing.assert_allclose(model.stderr, peer(E, y, "squared").bse[[1, 1, 2]], rtol=0.01)


def test_the_summary_names_the_positive_class():
    X, y = make_data(200, 1, "logistic")
    model = pyhog.fit(X, np.where(y > 0, "left", "joined"), loss="logistic")
    assert "favours the class 'left' over 'joined'" in model.summary()
