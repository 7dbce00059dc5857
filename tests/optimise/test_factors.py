"""Fixed effects: the largest factor is eliminated, whatever the loss and however it is joined."""

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp

import pyhog
from pyhog._binding import passes
from tests.optimise import exact
from tests.optimise.drawn import ALL_LOSSES

pytestmark = pytest.mark.usefixtures("wide")
ONE_MARGIN = [loss for loss in ALL_LOSSES if loss not in ("multinomial", ("huber", 0.01))]


def panel(workers=150, firms=25, years=40, moving=0.3, seed=0):
    """Two numbers, of which the first goes with the worker; the workers; and their firms."""
    random = np.random.default_rng(seed)
    at = random.integers(firms, size=(workers, years))
    for year in range(1, years):
        at[:, year] = np.where(random.random(workers) < moving, at[:, year], at[:, year - 1])
    worker, firm = np.repeat(np.arange(workers), years), at.ravel()
    skill, pay = random.normal(0, 0.3, workers)[worker], random.normal(0, 0.3, firms)[firm]
    numbers = np.c_[random.normal(skill), random.normal(size=len(firm))]
    return numbers, worker, firm, numbers @ [0.5, -0.2] + skill + pay


def indicators(codes):
    return sp.csr_array((np.ones(len(codes)), (np.arange(len(codes)), codes)))


def joined(numbers, *factors):
    return sp.csr_array(sp.hstack([sp.csr_array(numbers), *map(indicators, factors)], "csr"))


def least_squares(X, y):
    A = np.c_[X.toarray(), np.ones(len(y))]
    return np.linalg.lstsq(A, y, rcond=1e-10)[0], A


@pytest.mark.parametrize("loss", ONE_MARGIN, ids=str)
def test_every_loss_reaches_the_optimum(loss, monkeypatch):
    monkeypatch.setattr("pyhog._optimise.hessian.normal.FEWEST_LEVELS", 10)
    numbers, worker, firm, z = panel()
    random = np.random.default_rng(1)
    y, weights = exact.outcomes(z, loss, random), random.lognormal(size=len(z))
    X = joined(numbers, worker, firm)
    model = pyhog.fit(X, y, sample_weight=weights, **exact.arguments(loss))
    full_rank = X[:, np.setdiff1d(np.arange(X.shape[1]), [2, X.shape[1] - 1])]
    least = exact.least_objective(full_rank, y, weights, np.zeros(X.shape[1] - 2), loss, True)
    assert "150 levels eliminated" in model.method or exact.has_kink(loss)
    assert model.converged
    reached = np.average(exact.losses(model.decision_function(X), y, loss), weights=weights)
    assert reached == pytest.approx(least, rel=1e-4)


@pytest.mark.parametrize("moving", [0, 0.002, 1])
def test_firms_that_few_or_no_workers_join_up(moving):
    numbers, worker, firm, z = panel(moving=moving)
    X, y = joined(numbers, worker, firm), np.random.default_rng(1).normal(z)
    model, (x, A) = pyhog.fit(X, y), least_squares(X, y)
    assert model.converged
    np.testing.assert_allclose(model.predict(X), A @ x, atol=1e-5)


def test_a_number_that_the_factor_absorbs_and_one_that_it_nearly_does():
    numbers, worker, firm, z = panel()
    birth_year = 1950.0 + worker % 50
    X = joined(np.c_[numbers[:, 1], birth_year, birth_year + 1e-4 * numbers[:, 0]], worker, firm)
    y = np.random.default_rng(1).normal(z)
    model = pyhog.fit(X, y)
    x, A = least_squares(joined(numbers, worker, firm), y)
    assert model.converged
    assert model.objective == pytest.approx(np.mean((A @ x - y) ** 2) / 2, rel=1e-4)


def test_a_frame_with_three_factors():
    numbers, worker, firm, z = panel()
    year, y = np.arange(len(z)) % 40, np.random.default_rng(1).normal(z)
    frame = pd.DataFrame({"year": year, "firm": firm, "worker": worker}).astype("category")
    model = pyhog.fit(frame.assign(u=numbers[:, 0], v=numbers[:, 1]), y)
    assert model.method == "Newton's method with 149 levels eliminated"
    expected = least_squares(joined(numbers, worker, firm, year), y)[0]
    np.testing.assert_allclose(model.coef[:2], expected[:2], rtol=1e-6)


def test_many_threads_take_the_same_steps(monkeypatch, many_cpus):
    numbers, worker, firm, z = panel()
    X, y = joined(numbers, worker, firm), np.random.default_rng(1).poisson(np.exp(z))
    monkeypatch.setattr(passes, "VALUES_PER_THREAD", 1)
    alone, many = (pyhog.fit(X, y, loss="poisson", threads=count) for count in (1, 64))
    assert many.epochs <= alone.epochs + 1
    np.testing.assert_allclose(many.predict(X), alone.predict(X), rtol=1e-3)
