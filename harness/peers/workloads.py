"""The data that the comparisons run on."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import scipy.sparse
from scipy.special import expit

from harness import machine, problem, synthetic
from harness.problem import Problem, Vector

RCV1_ROWS, RCV1_COLUMNS = 781_265, 47_236


def _labels(margins: Vector, spread: float, random: np.random.Generator) -> Vector:
    chances = expit(spread * (margins - margins.mean()) / margins.std())
    return np.where(random.random(len(margins)) < chances, 1.0, -1.0)


def correlated(rows: int, loss: problem.Loss) -> Problem:
    """500 standard normal columns, each correlated 0.8 with its neighbours."""
    random = np.random.default_rng(0)
    X = synthetic.regression(rows, 500).X
    mixing = np.linalg.cholesky(0.8 ** abs(np.subtract.outer(range(500), range(500)))).T
    for block in np.array_split(X, max(1, rows // 5000)):
        block[:] = block @ mixing
    z = X @ random.standard_normal(500)
    y = _labels(z, 2, random) if loss == "logistic" else z + z.std() * random.standard_normal(rows)
    return Problem("correlated", X, y, loss, 1 / rows)


def rcv1_shape(rows: int) -> Problem:
    """Unit rows with about 76 positive entries, in columns drawn by Zipf's law."""
    machine.require_memory(3000 * rows, "RCV1's shape")
    random = np.random.default_rng(0)
    shares = 1 / np.arange(1, RCV1_COLUMNS + 1)
    draws = np.repeat(
        random.permutation(RCV1_COLUMNS).astype(np.int32), (shares * 1e6).round().astype(int)
    )
    offsets = np.append(0, np.cumsum(random.poisson(94.5, rows) + 1)).astype(np.int32)
    indices = draws[random.integers(len(draws), size=offsets[-1], dtype=np.int32)]
    X = scipy.sparse.csr_array(
        (np.ones(len(indices)), indices, offsets), shape=(rows, RCV1_COLUMNS)
    )
    X.sum_duplicates()
    X.data[:] = 1 - random.random(X.nnz)
    X.data /= np.repeat(np.sqrt(np.add.reduceat(X.data**2, X.indptr[:-1])), np.diff(X.indptr))
    y = _labels(X @ random.standard_normal(RCV1_COLUMNS), 4, random)
    return Problem("RCV1's shape", X, y, "logistic", 1 / rows)


def from_file(name: str, path: Path, l2: float | None = None) -> Problem:
    X, y = problem.read(path)
    return Problem(name, X, problem.signs(y), "logistic", l2 or 1 / len(y))


def standardised(raw: Problem) -> Problem:
    spread = raw.X.std(axis=0)
    X = (raw.X - raw.X.mean(axis=0)) / np.where(spread > 0, spread, 1)
    return replace(raw, name="standardised Forest", X=X)
