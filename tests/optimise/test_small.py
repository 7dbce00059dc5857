"""Small problems pay for nothing that they do not need, and lose no accuracy by it."""

import numpy as np
import pytest

import pyhog
from pyhog._binding import passes
from pyhog._machine import limits
from tests.optimise import exact
from tests.optimise.drawn import ALL_LOSSES

SMOOTH = ["squared", "logistic", "multinomial", "poisson", "gamma", ("tweedie", 1.2)]


def problem(loss):
    random = np.random.default_rng(0)
    X = random.normal(size=(300, 5))
    return X * [1, 10, 0.01, 1, 1] + 3, exact.outcomes(X @ np.full(5, 0.4), loss, random)


@pytest.mark.parametrize("loss", SMOOTH, ids=str)
def test_hardly_a_pass_in_c_and_no_look_at_the_machine(loss, monkeypatch):
    (X, y), names, run = problem(loss), [], passes.fit_pass
    monkeypatch.setattr(passes, "fit_pass", lambda *a: names.append(a[0]) or run(*a))
    monkeypatch.delattr(limits, "default_threads")
    assert pyhog.fit(X, y, l2=1e-3, **exact.arguments(loss)).method == "Newton's method"
    assert names in (["statistics"], ["statistics", "evaluation"])


@pytest.mark.parametrize("loss", dict.fromkeys(ALL_LOSSES), ids=str)
@pytest.mark.parametrize("tol", [1e-2, 1e-10])
def test_the_gap_is_within_tol(loss, tol):
    X, y = problem(loss)
    model = pyhog.fit(X, y, l2=1e-3, tol=tol, **exact.arguments(loss))
    reached = exact.losses(X @ model.coef.T + model.intercept, y, loss).mean()
    reached += 1e-3 / 2 * np.sum(model.coef**2)
    assert model.converged
    assert reached <= (1 + tol) * exact.least_objective(X, y, None, np.full(5, 1e-3), loss, True)


def test_a_direction_that_only_the_last_digits_show_is_left_to_the_next_method():
    X, y = problem("squared")
    hidden = np.c_[X[:, 1:], X[:, 1] + 1e-9 * X[:, 0]]
    assert pyhog.fit(hidden, y).objective == pytest.approx(pyhog.fit(X, y).objective, rel=1e-4)
