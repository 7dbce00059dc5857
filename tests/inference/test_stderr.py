"""Standard errors against statsmodels' HC0."""

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
import statsmodels.api as sm

import pyhog
from tests.support import LOSSES, dense, make_data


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
