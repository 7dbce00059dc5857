"""Timed by `make bench`. Under `make test` each runs once on a little data."""

import functools

import numpy as np
import pytest

import pyhog
from harness import synthetic
from harness.peers import workloads
from tests.support import MODES

pytestmark = pytest.mark.benchmark(min_rounds=9, max_time=1)

LAYOUTS = ["wide", "narrow", "csr-int32", "csr-int64"]
TYPES = ["float64", "float32"]


@functools.lru_cache(maxsize=1)
def make(layout, dtype, shrink):
    if layout.startswith("csr"):
        problem = workloads.rcv1_shape(60_000 // shrink)
        X = problem.X.astype(dtype)
        X.indices, X.indptr = X.indices.astype(layout[4:]), X.indptr.astype(layout[4:])
        return X, problem.y
    rows, columns = (40_000, 300) if layout == "wide" else (200_000, 54)
    problem = synthetic.regression(rows // shrink, columns, dtype=dtype)
    return problem.X, np.sign(problem.y + problem.y.std() * np.sin(np.arange(len(problem.y))))


@pytest.fixture(scope="module", params=[(a, b) for a in LAYOUTS for b in TYPES], ids="-".join)
def data(request):
    return make(*request.param, 1 if request.config.getoption("benchmark_enable") else 50)


@pytest.mark.parametrize("mode", MODES)
def test_solve(benchmark, data, mode):
    settings = {"loss": "logistic", "l2": 1e-4, "epochs": 2, "mode": mode, "pin": "socket"}
    run = benchmark(pyhog.solve, *data, threads=2, **settings)
    assert np.mean(np.sign(data[0] @ run.x_avg) == data[1]) > 0.55


def test_fit(benchmark, data):
    assert benchmark(pyhog.fit, *data, loss="logistic", l2=1e-4, threads=2).converged


def test_predict(benchmark, data):
    model = pyhog.fit(*data, loss="logistic", l2=1e-2)
    expected = data[0] @ model.coef + model.intercept
    np.testing.assert_allclose(benchmark(model.decision_function, data[0]), expected, atol=1e-9)
