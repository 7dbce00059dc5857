"""Many workers reach the optimum about as well as one."""

import functools
from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp

import pyhog
from harness import optimum
from harness.peers import workloads
from harness.problem import Problem
from tests.support import LOSSES, MODES, make_data

# For the last and the averaged iterate. The optimum's own sampling error is columns / rows = 5e-4.
NEGLIGIBLE = np.array([1e-4, 2e-5])


@functools.cache
def problem_and_optimum(loss, density, columns=20, offset=0.0):
    X, y = make_data(40000, columns, loss, density)
    problem = Problem("", X + offset if offset else X, y, loss, l2=1e-4)
    return problem, optimum.minimum(problem)


def relative_gaps(problem, best, **settings):
    run = pyhog.solve(problem.X, problem.y, loss=problem.loss, l2=problem.l2, **settings)
    return np.array([optimum.objective(problem, x) / best - 1 for x in (run.x, run.x_avg)])


@pytest.mark.parametrize("threads", [2, 10, 64])
@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("density", [None, 0.2])
@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.slow
def test_real_threads(loss, density, mode, threads):
    settings = {"burn_in": 0.5, "epochs": 10}
    case = problem_and_optimum(loss, density)
    serial = relative_gaps(*case, threads=1, **settings)
    threaded = relative_gaps(*case, threads=threads, mode=mode, **settings)
    assert serial[1] < 1e-5
    if mode == "synchronous":
        assert (threaded < [4 * serial[0] + 1e-3, NEGLIGIBLE[1]]).all()
    else:  # a paused thread lands an early step late; the simulations below hold the close bounds
        assert (threaded < [0.05, 1e-3]).all()


@pytest.mark.parametrize("threads", [2, 10, 64])
@pytest.mark.parametrize("mode", ["buffered", "hogwild"])
@pytest.mark.parametrize("step", [pyhog.Polynomial(), pyhog.Backoff()], ids=["poly", "backoff"])
@pytest.mark.parametrize(
    "shape",
    [("squared", None), ("logistic", 0.2), ("squared", 0.01, 300), ("squared", None, 20, 1.0)],
)
@pytest.mark.slow
def test_workers_that_all_overlap(shape, step, mode, threads):
    case = problem_and_optimum(*shape)
    settings = {"step": step, "burn_in": 0.5, "epochs": 10}
    serial = relative_gaps(*case, threads=1, **settings)
    simulated = relative_gaps(*case, threads=threads, mode=mode, simulate="round-robin", **settings)
    assert (simulated < 3 * serial + NEGLIGIBLE).all()


@pytest.mark.parametrize("threads", [2, 4, 10, 64])
def test_summed_changes_do_not_overshoot(threads):
    """With these settings, publishing every 16 batches diverges from 10 workers on."""
    case = problem_and_optimum("squared", None, 50)
    settings = {"step": pyhog.Backoff(0.02, 1), "epochs": 5, "burn_in": 0.5}
    serial = relative_gaps(*case, threads=1, **settings)
    simulated = relative_gaps(*case, threads=threads, simulate="round-robin", **settings)
    assert (simulated < 2 * serial + 1e-4).all()


def test_the_simulation_has_the_delay_that_it_claims():
    """Round-robin hogwild on one repeated row is e_(k+1) = e_k - alpha e_(k - workers + 1)."""
    workers, alpha, rows = 8, 0.1, 50
    x = [0.0] * workers
    for _ in range(rows):
        x.append(x[-1] - alpha * (x[-workers] - 1))
    settings = {"mode": "hogwild", "simulate": "round-robin", "batch_size": 1, "epochs": 1}
    run = pyhog.solve(
        np.ones((rows, 1)), np.ones(rows), threads=workers, step=pyhog.Backoff(alpha), **settings
    )
    assert run.x[0] == pytest.approx(x[-1], rel=1e-12)


def test_a_given_step_is_damped_in_buffered_but_not_in_hogwild():
    case = problem_and_optimum("squared", None)
    settings = {"step": pyhog.Backoff(0.1), "threads": 64, "simulate": "round-robin", "epochs": 3}
    assert relative_gaps(*case, **settings)[1] < 1e-3
    with pytest.raises(pyhog.DivergenceError):
        relative_gaps(*case, mode="hogwild", **settings)


@pytest.mark.parametrize(("density", "l2"), [(None, 0), (None, 1), (0.2, 0)])
def test_independent_workers_average_their_copies(density, l2):
    problem = Problem("", *make_data(40000, 20, density=density), l2=l2)
    settings = {"mode": "independent", "threads": 4, "step": pyhog.Backoff(0.02), "burn_in": 0.5}
    gaps = relative_gaps(problem, optimum.minimum(problem), epochs=10, **settings)
    assert (gaps < [0.05, 1e-4]).all()


@pytest.mark.parametrize("l2", [0, 30])
def test_hot_and_cold_columns_both_follow_the_closed_form(l2):
    """While the residuals stay at 1, x is a sum of rows whatever the order and delays. The penalty
    is strong enough to force rescalings."""
    rows, alpha, random = 4000, 1e-3, np.random.default_rng(0)
    columns = np.c_[np.zeros(rows, int), 1 + random.integers(5, size=rows), 6 + np.arange(rows)]
    X = sp.csr_array((np.full(3 * rows, 1e-6), columns.ravel(), np.arange(0, 3 * rows + 1, 3)))
    settings = {"step": pyhog.Backoff(alpha, 1), "batch_size": 1, "epochs": 1, "l2": l2}
    serial = pyhog.solve(X, np.ones(rows), threads=1, **settings)
    run = pyhog.solve(X, np.ones(rows), threads=8, simulate="round-robin", **settings)
    if l2 == 0:
        np.testing.assert_allclose(run.x, alpha * X.sum(axis=0))
    for ours, theirs in ((run.x, serial.x), (run.x_avg, serial.x_avg)):
        assert ours[0] == pytest.approx(theirs[0], rel=1e-6)
        assert ours[6:].sum() == pytest.approx(theirs[0], rel=1e-6)


def test_many_workers_on_wide_text_end_where_one_does():
    problem = workloads.rcv1_shape(6000)
    settings = {"loss": "logistic", "l2": 1e-3, "epochs": 5, "burn_in": 0.5}
    serial, many = (
        optimum.objective(
            replace(problem, l2=1e-3), pyhog.solve(problem.X, problem.y, **more).x_avg
        )
        for more in (settings | {"threads": 1}, settings | {"threads": 16, "simulate": "geometric"})
    )
    assert np.log(2) - many == pytest.approx(np.log(2) - serial, rel=0.03)
