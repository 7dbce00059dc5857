"""The exact optimum, by Newton's method in NumPy: a yardstick that shares nothing with pyhog."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse
import scipy.sparse.linalg
from scipy.special import expit

from harness.problem import Problem, Vector

MOST_DIRECT_COLUMNS = 2000
BLOCK_VALUES = 1 << 22
TOLERANCE = 1e-13
MOST_STEPS = 100


def _blocks(problem: Problem) -> Iterator[tuple[slice, Any]]:
    """The rows in float64, without a copy of them all."""
    X = problem.X
    if problem.sparse and X.shape[1] > MOST_DIRECT_COLUMNS:
        yield slice(None), X
        return
    step = max(1, BLOCK_VALUES // X.shape[1])
    for first in range(0, X.shape[0], step):
        rows = slice(first, first + step)
        yield rows, X[rows].astype(np.float64, copy=False)


def _times(problem: Problem, x: Vector) -> Vector:
    return np.concatenate([block @ x for _, block in _blocks(problem)])


def _transpose_times(problem: Problem, weights: Vector) -> Vector:
    total = np.zeros(problem.X.shape[1])
    for rows, block in _blocks(problem):
        total += block.T @ weights[rows]
    return total


def _value(problem: Problem, margins: Vector, x: Vector) -> float:
    if problem.loss == "squared":
        losses = (margins - problem.y) ** 2 / 2
    else:
        losses = np.logaddexp(0, -problem.y * margins)
    return float(losses.mean() + problem.l2 / 2 * (x @ x))


def objective(problem: Problem, x: Vector, intercept: float = 0.0) -> float:
    return _value(problem, _times(problem, x) + intercept, x)


def _derivatives(problem: Problem, margins: Vector) -> tuple[Vector, Vector]:
    """The first and second, of the mean loss, in each margin."""
    rows = len(margins)
    if problem.loss == "squared":
        return (margins - problem.y) / rows, np.full(rows, 1 / rows)
    wrong = expit(-problem.y * margins)
    return -problem.y * wrong / rows, wrong * (1 - wrong) / rows


def _inverse_hessian(problem: Problem, curvatures: Vector) -> Vector:
    hessian = problem.l2 * np.eye(problem.X.shape[1])
    for rows, block in _blocks(problem):
        roots = np.sqrt(curvatures[rows])[:, None]
        if problem.sparse and block.nnz < 0.03 * block.shape[0] * block.shape[1]:
            weighted = block.multiply(roots).tocsr()
            hessian += (weighted.T @ weighted).toarray()
        else:
            weighted = (block.toarray() if problem.sparse else block) * roots
            hessian += weighted.T @ weighted
    # Scaling first lets the pseudo-inverse tell collinear columns from merely small ones.
    scale = np.sqrt(hessian.diagonal())
    scales = np.outer(*[np.where(scale > 0, scale, 1)] * 2)
    return np.asarray(np.linalg.pinv(hessian / scales, 1e-13, hermitian=True) / scales)


def _conjugate_gradients(problem: Problem, curvatures: Vector, gradient: Vector) -> Vector:
    diagonal = np.full(len(gradient), problem.l2)
    for rows, block in _blocks(problem):
        diagonal += (block * block).T @ curvatures[rows]

    def hessian_times(v: Vector) -> Vector:
        return _transpose_times(problem, curvatures * _times(problem, v)) + problem.l2 * v

    shape = (len(gradient), len(gradient))
    hessian = scipy.sparse.linalg.LinearOperator(shape, matvec=hessian_times, dtype=np.float64)
    jacobi = scipy.sparse.diags_array(1 / np.where(diagonal > 0, diagonal, 1))
    return np.asarray(
        scipy.sparse.linalg.cg(hessian, gradient, rtol=1e-3, maxiter=250, M=jacobi)[0]
    )


def minimum(problem: Problem) -> float | None:
    """f*, or None if Newton's method does not settle."""
    x, margins = np.zeros(problem.X.shape[1]), np.zeros(problem.X.shape[0])
    value = start = _value(problem, margins, x)
    inverse = None
    for _ in range(MOST_STEPS):
        slopes, curvatures = _derivatives(problem, margins)
        gradient = _transpose_times(problem, slopes) + problem.l2 * x
        if len(x) > MOST_DIRECT_COLUMNS:
            step = _conjugate_gradients(problem, curvatures, gradient)
        else:
            if inverse is None or problem.loss != "squared":
                inverse = _inverse_hessian(problem, curvatures)
            step = inverse @ gradient
        if gradient @ step <= TOLERANCE * max(value, 1e-3 * start):
            return value
        moves = _times(problem, step)
        while (tried := _value(problem, margins - moves, x - step)) > value:
            step, moves = step / 2, moves / 2
        x, margins, value = x - step, margins - moves, tried
    return None


def required_minimum(problem: Problem) -> float:
    if (best := minimum(problem)) is None:
        raise ValueError(f"Newton's method did not find the optimum of {problem.name}")
    return best
