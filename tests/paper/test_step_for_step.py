"""Wherever the order of updates is fixed, the engine equals a plain NumPy loop."""

import ctypes

import numpy as np
import pytest
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import expit

import pyhog
from tests import reference
from tests.reference import assert_close
from tests.support import LOSSES, MODES, make_data


def check(X, y, *, mode="buffered", threads=1, tolerance=1e-10, simulate=None, **settings):
    run = pyhog.solve(X, y, mode=mode, threads=threads, simulate=simulate, **settings)
    settings["batch_size"] *= threads
    x, x_avg = reference.sgd(X, y, **settings | {"step": run.step})
    assert_close(run.x, x, tolerance)
    assert_close(run.x_avg, x_avg, tolerance)
    assert run.updates == settings["epochs"] * -(-len(y) // settings["batch_size"])


@pytest.mark.parametrize("kernel", pyhog.kernels())
@pytest.mark.parametrize("variant", reference.VARIANTS, ids="-".join)
def test_one_thread(variant, kernel):
    for case in reference.cases(*variant):
        run = pyhog.solve(case.X, case.y, threads=1, mode=case.mode, kernel=kernel, **case.settings)
        assert run.kernel == kernel
        case.check(run.x, run.x_avg)


@given(
    rows=st.integers(2, 150),
    columns=st.integers(1, 70),
    density=st.sampled_from([None, 0.02, 0.5]),
    loss=st.sampled_from(LOSSES),
    mode=st.sampled_from(MODES),
    batch_size=st.integers(1, 80),
    l2=st.sampled_from([0, 1e-3, 1, 100]),
    step=st.sampled_from([pyhog.Polynomial(), pyhog.Polynomial(beta=1), pyhog.Backoff(decay=0.5)]),
    burn_in=st.floats(0, 0.99),
    replace=st.booleans(),
    seed=st.integers(0, 2**64 - 1),
)
def test_any_settings(rows, columns, density, **settings):
    check(*make_data(rows, columns, settings["loss"], density), epochs=2, **settings)


@pytest.mark.parametrize("density", [None, 0.2])
@pytest.mark.parametrize("threads", [2, 10, 64])
@pytest.mark.parametrize("batch_size", [1, 3, 40])
def test_synchronous_is_serial_with_a_larger_batch(density, threads, batch_size):
    X, y = make_data(503, 70, "logistic", density)
    settings = {"loss": "logistic", "step": pyhog.Backoff(), "epochs": 2, "l2": 0.5}
    check(X, y, mode="synchronous", threads=threads, batch_size=batch_size, **settings)


@pytest.mark.parametrize("density", [None, 0.3])
def test_the_series_for_late_steps_is_exact(density):
    X, y = make_data(9000, 5, density=density)
    settings = {"loss": "squared", "step": pyhog.Polynomial(), "batch_size": 1, "epochs": 2}
    check(X, y, l2=0.01, tolerance=1e-12, **settings)


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("shrink", [0.01, 0.5, 1 - 1e-12])
def test_a_sparse_scale_that_would_underflow(mode, shrink):
    X, y = make_data(1500, 40, density=0.1)
    settings = {"loss": "squared", "batch_size": 1, "epochs": 2, "l2": 100 * shrink}
    check(X, y, mode=mode, step=pyhog.Backoff(0.01, 1), **settings)


@pytest.mark.parametrize(("columns", "density"), [(20, None), (20, 0.3), (20000, 0.0002)])
def test_publishing_changes_nothing_for_a_lone_worker(columns, density):
    X, y = make_data(300, columns, density=density)
    settings = {"loss": "squared", "step": pyhog.Backoff(), "batch_size": 2, "epochs": 3, "l2": 2}
    check(X, y, simulate="round-robin", **settings)


@pytest.mark.parametrize("mode", ["buffered", "hogwild"])
def test_workers_on_disjoint_columns_keep_the_exact_average(mode):
    """Each column has one row, so its lazily decayed history is known up to when it was updated:
    x_j = c^(n-k) alpha y_j, and its average is the geometric sum from k to n."""
    rows, alpha, l2 = 4000, 0.5, 1e-3
    X, y = scipy.sparse.eye_array(rows, format="csr"), np.linspace(1, 2, rows)
    settings = {"batch_size": 1, "epochs": 1, "l2": l2, "step": pyhog.Backoff(alpha)}
    run = pyhog.solve(X, y, mode=mode, threads=10, **settings)
    c = 1 - alpha * l2
    decays = np.log(run.x / (alpha * y)) / np.log(c)
    np.testing.assert_allclose(np.sort(decays), np.arange(rows), atol=1e-6)
    assert_close(run.x_avg, alpha * y * (1 - c ** (decays + 1)) / (1 - c) / rows, 1e-9)


@pytest.mark.parametrize("kernel", pyhog.kernels())
def test_the_sigmoid_is_accurate_and_never_overflows(kernel):
    margins = np.concatenate([np.linspace(-299, 299, 6396), [1e308, -1e308, np.inf, -np.inf]])
    spare = np.empty(len(margins) + 8)
    z = spare[-spare.ctypes.data % 64 // 8 :][: len(margins)]
    z[:] = margins
    targets = np.ones(len(z))
    reference.probe().probe_logistic_slopes(
        kernel.encode(), ctypes.c_int64(len(z)), z.ctypes, targets.ctypes
    )
    exact = expit(-margins.astype(np.longdouble))
    np.testing.assert_allclose(-z[:-4], exact[:-4], rtol=1e-15)
    np.testing.assert_allclose(-z[-4:], exact[-4:], atol=1e-129, rtol=0)


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("density", [None, 0.3])
def test_the_objective_is_that_of_each_epoch(loss, density):
    X, y = make_data(1234, 33, loss, density)
    settings = {"loss": loss, "l2": 0.1, "threads": 3, "mode": "synchronous"}
    run = pyhog.solve(X, y, epochs=3, objective=True, **settings)

    def f(x):
        z = X @ x
        losses = (z - y) ** 2 / 2 if loss == "squared" else np.logaddexp(0, -y * z)
        return losses.mean() + 0.05 * x @ x

    for epoch in range(3):
        shorter = pyhog.solve(X, y, epochs=epoch + 1, **settings)
        assert run.objective[epoch] == pytest.approx(f(shorter.x), rel=1e-13)
        assert run.objective_avg[epoch] == pytest.approx(f(shorter.x_avg), rel=1e-13)
    assert shorter.objective is None
    np.testing.assert_array_equal(run.x_avg, shorter.x_avg)
