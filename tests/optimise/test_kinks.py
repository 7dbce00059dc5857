"""The quantile and hinge losses by each of their methods, against linear programmes."""

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse as sp

import pyhog
from pyhog._optimise import plan
from tests.optimise import exact
from tests.optimise.test_bounds import gap
from tests.optimise.test_models import problem
from tests.support import chunked


def least_by_simplex(X, y, loss, l1=0.0):
    """The variables are the residuals' and coefficients' two parts, and the intercept's."""
    A, unit, ones = np.c_[X, np.ones(len(y))], sp.eye_array(len(y)), np.ones(len(y))
    kink, above = (2.0 * y - 1, 1.0 - y) if loss == "hinge" else (y, (1 - loss[1]) * ones)
    lassos = np.append(np.full(X.shape[1], l1 * len(y)), 0)
    costs, matrix = np.r_[lassos, lassos, above, 1 - above], sp.hstack([A, -A, -unit, unit])
    return scipy.optimize.linprog(costs, A_eq=matrix, b_eq=kink).fun / len(y)


@pytest.mark.parametrize("loss", ["hinge", ("quantile", 0.5), ("quantile", 0.03)], ids=str)
@pytest.mark.parametrize("l1", [0, 0.004])
@pytest.mark.parametrize("method", ["interior point", "continuation"])
def test_the_true_objective_is_reached(loss, l1, method):
    X, y, _ = problem(loss, 500, 10)
    data = (X, y) if method == "interior point" else (chunked(2, X, y),)
    model = pyhog.fit(*data, l1=l1, tol=1e-6, **exact.arguments(loss))
    assert model.method.startswith(method)
    value = exact.losses(model.decision_function(X), y, loss).mean() + l1 * np.abs(model.coef).sum()
    assert value == pytest.approx(least_by_simplex(X, y, loss, l1), 1e-6)
    assert model.objective == pytest.approx(value, 1e-12)


@pytest.mark.parametrize("loss", ["hinge", ("quantile", 0.7)], ids=str)
@pytest.mark.parametrize("standardize", [False, True])
def test_sparse_rows_by_the_dual(loss, standardize, monkeypatch):
    monkeypatch.setattr(plan, "ALWAYS_WHITEN", 0)
    X, y, rest = problem(loss, 800, 150, density=0.05)
    model = pyhog.fit(X, y, l2=0.01, standardize=standardize, **rest, **exact.arguments(loss))
    assert model.method == "dual coordinate ascent in a box"
    variances = np.cov(X.toarray().T, aweights=rest["sample_weight"], ddof=0).diagonal()
    assert abs(gap(model, X, y, loss, rest, l2=0.01, factors=variances**standardize)) < 1e-4


@pytest.mark.parametrize("loss", ["hinge", ("quantile", 0.5), ("quantile", 0.9)], ids=str)
@pytest.mark.parametrize("penalty", [{}, {"l1": 0.01}, {"l2": 0.01}], ids=str)
def test_a_band_of_rows_gives_the_answer_of_all(loss, penalty, monkeypatch):
    X, y, rest = problem(loss, 6000, 3)
    arguments = {"tol": 1e-6, **penalty, **rest, **exact.arguments(loss)}
    whole = pyhog.fit(X, y, **arguments)
    monkeypatch.setattr(plan, "FEWEST_BANDED", 0)
    model = pyhog.fit(X, y, **arguments)
    assert "near the kink" in model.method
    assert "near the kink" not in whole.method
    assert model.converged
    assert model.objective == pytest.approx(whole.objective, 2e-6)


@pytest.mark.parametrize("quantile", [0.1, 0.5, 0.9])
def test_levels_get_their_own_quantiles_among_ties_and_wild_targets(quantile):
    random = np.random.default_rng(0)
    y = random.gamma(1, 1e-3, (3, 201)) * (random.random((3, 201)) < [[0.3], [0.8], [1]])
    y[:, :3] = 1e15
    y[2] += 1
    model = pyhog.fit(
        np.eye(3)[:, 1:].repeat(201, 0), y.ravel(), loss="quantile", quantile=quantile
    )
    expected = np.quantile(y, quantile, axis=1, method="inverted_cdf")
    np.testing.assert_allclose(model.predict(np.eye(3)[:, 1:]), expected, rtol=0, atol=1e-4)


@pytest.mark.parametrize("stream", [False, True])
def test_exact_fits(stream):
    X, _, _ = problem("squared", 300, 4)
    z = X @ [1, 2, 3, 4] + 5
    np.testing.assert_allclose(pyhog.fit(X, z, loss="quantile", stream=stream).coef, [1, 2, 3, 4])
    assert pyhog.fit(X, z > 5, loss="hinge", stream=stream).objective < 1e-12
    assert pyhog.fit(X, 0 * z, loss="quantile", stream=stream).objective == 0


def test_the_quantile_is_saved(tmp_path):
    X, y, _ = problem("squared", 200, 3)
    pyhog.fit(X, y, loss="quantile", quantile=0.9).save(tmp_path / "model")
    model = pyhog.load(tmp_path / "model")
    assert model.quantile == 0.9
    assert model.summary().startswith("quantile loss at 0.9, 200 x 3")
    assert np.mean(y <= model.predict(X)) == pytest.approx(0.9, abs=0.02)


@pytest.mark.parametrize("quantile", [0, 1, -0.5, 50, np.nan])
def test_a_quantile_outside_its_range(quantile):
    with pytest.raises(ValueError, match=f"quantile must be .* not {quantile}"):
        pyhog.fit(np.eye(2), [1, 2], loss="quantile", quantile=quantile)
