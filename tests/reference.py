"""SGD as a plain NumPy loop, and the cases on which the engine must match it step for step."""

import ctypes
import functools
import itertools
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

import pyhog
from tests.support import LOSSES, MODES, build, dense, make_data


@functools.cache
def probe():
    return ctypes.CDLL(build("libprobe.so"))


def row_order(rows, epoch=0, seed=0, replace=False, kernel="portable", first=0, count=None):
    out = np.empty(rows if count is None else count, np.int64)
    i64 = ctypes.c_int64
    arguments = (i64(rows), replace, ctypes.c_uint64(seed), i64(epoch), i64(first), i64(len(out)))
    probe().probe_order(kernel.encode(), *arguments, out.ctypes)
    return out


def sgd(X, y, *, loss, step, batch_size, epochs, l2=0.0, burn_in=0.0, seed=0, replace=False):
    A = dense(X).astype(np.float64)
    batch_size = min(batch_size, len(A))
    x, iterates = np.zeros(A.shape[1]), []
    for epoch in range(epochs):
        order = row_order(len(A), epoch, seed, replace)
        for first in range(0, len(A), batch_size):
            rows = order[first : first + batch_size]
            if isinstance(step, pyhog.Backoff):
                alpha = step.alpha * step.decay**epoch
            else:
                alpha = step.alpha * (len(iterates) + 1) ** -step.beta
            z = A[rows] @ x
            slopes = z - y[rows] if loss == "squared" else -y[rows] * expit(-y[rows] * z)
            x = x - alpha / batch_size * (slopes @ A[rows] + len(rows) * l2 * x)
            iterates.append(x)
    return x, np.mean(iterates[int(burn_in * len(iterates)) :], axis=0)


def assert_close(actual, expected, tolerance=1e-11):
    np.testing.assert_allclose(actual, expected, rtol=0, atol=tolerance * np.abs(expected).max())


@dataclass
class Case:
    X: object
    y: np.ndarray
    mode: str
    settings: dict

    def __post_init__(self):
        self.expected = sgd(self.X, self.y, **self.settings)

    def check(self, x, x_avg):
        assert_close(x, self.expected[0])
        assert_close(x_avg, self.expected[1], 1e-10)


LAYOUTS = ["dense", "int32", "int64"]
VARIANTS = list(
    itertools.product(LOSSES, LAYOUTS, ["float64", "float32"], ["polynomial", "backoff"])
)
# Widths around every vector and tile size; batches around the lanes, the slab and the row count.
SHAPES = [(1, 1), (2, 3), (3, 200), (7, 8), (9, 9), (15, 32), (16, 2), (17, 33), (31, 1), (32, 5)]
SHAPES += [(33, 70), (54, 10), (67, 1), (129, 7), (259, 13), (3301, 9)]


@functools.cache
def cases(loss, layout, dtype, schedule):
    made = []
    for number, (columns, batch_size) in enumerate(SHAPES):
        X, y = make_data(
            101 if columns < 200 else 29,
            columns,
            loss,
            None if layout == "dense" else 0.3,
            seed=number,
        )
        X = X.astype(dtype)
        if layout != "dense":
            X.indices, X.indptr = X.indices.astype(layout), X.indptr.astype(layout)
        step = pyhog.Backoff if schedule == "backoff" else pyhog.Polynomial
        settings = {
            "loss": loss,
            "step": step(0.3 / columns),
            "batch_size": batch_size,
            "epochs": 3,
            "l2": [0.0, 0.3][number % 2],
            "burn_in": [0.0, 0.0, 0.4, 0.4, 0.0][number % 5],
        }
        made += [Case(X, y, mode, settings) for mode in MODES]
    return made
