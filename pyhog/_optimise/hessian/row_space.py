"""The Hessian's inverse for far more columns than rows, from the rows' products with each other.

With a diagonal D, and B the centred rows times the roots of their curvatures, Woodbury's identity
gives (D + B^T B)^-1 = D^-1 - D^-1 B^T (I + B D^-1 B^T)^-1 B D^-1.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse

from pyhog._binding.arrays import Vector
from pyhog._machine import limits
from pyhog._optimise.algebra import dot, reciprocal
from pyhog._optimise.hessian.curvature import Curvature
from pyhog._optimise.objective import Objective
from pyhog._optimise.problem import Problem
from pyhog._optimise.tiled import symmetric_product
from pyhog._sources.rows import Rows

MOST_ROWS = 3000
"""Each step factorises a matrix of this size, in about half a second."""
STRIP = 32
"""Sparse rows multiplied at once, so that Ctrl-C gets in between."""
COPIES = 4
"""It holds about this many of X at once."""
LEAST_RIDGE, LEAST_OWN_RIDGE = 1e-10, 1e-13
"""The identity subtracts, so D must be that share of the curvature of the columns that can fit the
rows between them, and this share of a column's own. Products make up for what that adds to l2."""


def suits(objective: Objective) -> bool:
    nbytes = 12 * objective.count * objective.values_per_row
    few = objective.count < min(MOST_ROWS, objective.size)
    return few and limits.has_room_for(COPIES * nbytes)


def _rows(rows: Rows) -> list[Any]:
    return [rows.matrix.view()]


def _curvatures(rows: Rows, curvature: Curvature) -> list[Vector]:
    return [curvature.of(rows)]


class RowSpace:
    is_exact = False

    def __init__(self, problem: Problem) -> None:
        self.objective, self.source, self._is_ready = problem.objective, problem.source, False

    def _prepare(self) -> None:
        objective, source, self._is_ready = self.objective, self.source, True
        squares = objective.spread * objective.typical_curvature
        enough = np.sort(squares)[-min(objective.count, len(squares))]
        ridge = np.maximum(objective.ridges + LEAST_RIDGE * enough, LEAST_OWN_RIDGE * squares)
        self._roots = np.sqrt(reciprocal(ridge)) * (objective.spread > 0)
        if objective.sparse:
            self._X = scipy.sparse.vstack(source.total(_rows), "csr", np.float64)
            ones = scipy.sparse.csr_array(np.ones((objective.count, 1)))
            self._X = self._X - ones @ scipy.sparse.csr_array(objective.centre[None])
            self._X.data *= self._roots[self._X.indices]
            columns, strips = self._X.T.tocsr(), range(0, objective.count, STRIP)
            self._kernel = np.vstack([(self._X[i : i + STRIP] @ columns).toarray() for i in strips])
        else:
            self._X = np.concatenate(source.total(_rows), dtype=np.float64)
            self._X -= objective.centre
            self._X *= self._roots
            self._kernel = symmetric_product(self._X, self._X.T)

    def inverse(
        self, curvature: Curvature, diagonal: Vector, target: float
    ) -> Callable[[Vector], Vector]:
        from scipy.linalg import lapack  # slow to import

        if not self._is_ready:
            self._prepare()
        curvatures = np.concatenate(self.source.total(partial(_curvatures, curvature=curvature)))
        roots = np.sqrt(curvatures / self.objective.count)
        mean = roots * self.objective.intercept / np.sqrt(max(dot(roots, roots), 1e-300))
        inner = self._kernel * roots * roots[:, None]
        rounding = 1e-15 * inner.diagonal()
        inner -= np.outer(mean, mean @ inner)
        inner -= np.outer(inner @ mean, mean)
        for more in 100.0 ** np.arange(8):
            factor, failed = lapack.dpotrf(inner + np.diag(1 + more * rounding))
            if not failed:
                break

        def centred(values: Vector) -> Vector:
            return np.asarray(values - mean * dot(mean, values))

        def solve(residual: Vector) -> Vector:
            scaled = self._roots * residual
            shares = centred(lapack.dpotrs(factor, centred(roots * (self._X @ scaled)))[0])
            return np.asarray(self._roots * (scaled - (roots * shares) @ self._X))

        return solve
