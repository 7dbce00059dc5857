"""A working set of columns, and the two ways to minimise a quadratic model over it."""

from typing import NamedTuple, Protocol

import numpy as np

from pyhog._binding import lasso
from pyhog._binding.arrays import Vector
from pyhog._optimise.algebra import dot, times
from pyhog._optimise.certificates.shrinking import Penalty
from pyhog._optimise.methods.lasso.screen import Screen
from pyhog._optimise.problem import Problem
from pyhog._optimise.tiled import product
from pyhog._sources.rows import RowNumbers

MOST_MATRIX = 2000
"""With more columns, updating a factorisation costs more than sweeps do."""
ROOM = 3
"""A Hessian has room for this many times the columns that it starts with."""
MOST_SWEEPS = 300
"""For one step, counted in sweeps of the whole set."""


def beyond(wanted: RowNumbers, columns: RowNumbers) -> RowNumbers:
    """Those of the first that are not among the second."""
    return np.asarray(wanted[np.isin(wanted, columns, invert=True, kind="table")])


class Model(NamedTuple):
    """Of the objective about `coef`, once the intercept is solved for."""

    coef: Vector
    gradient: Vector
    """With the ridges'."""
    curvatures: Vector
    """The rows', with their weights, over their number."""
    penalty: Penalty
    forcing: float
    """It need only be solved to this share of its gradient's worst error."""


class WorkingSet(Protocol):
    name: str
    columns: RowNumbers

    def grow(self, wanted: RowNumbers) -> bool:
        """To have those columns, and perhaps others. False if it has no room."""

    def gradient(self, slopes: Vector) -> Vector: ...

    def solve(self, model: Model, accuracy: float) -> tuple[Vector, Vector]:
        """Better coefficients, and the columns times the change to them."""


class DenseSet:
    """It keeps the Hessian of the curvatures that it first met, and only adds to it."""

    name = "active sets"

    def __init__(self, problem: Problem, screen: Screen, wanted: RowNumbers) -> None:
        room = min(max(ROOM * len(wanted), 500), MOST_MATRIX, problem.objective.size)
        self._all, self._has_intercept = screen.columns.matrix.values, problem.objective.intercept
        self._values, self._weighted = np.empty((2, room, self._all.shape[1]))
        self._faces, self._summed = lasso.Faces(np.empty((room, room))), 0
        self._roots: Vector | None = None
        self.columns: RowNumbers = np.arange(0)
        self.grow(wanted)

    def grow(self, wanted: RowNumbers) -> bool:
        columns = np.append(self.columns, beyond(wanted, self.columns))
        if len(columns) > len(self._values):
            return False
        new = slice(len(self.columns), len(columns))
        self._values[new], self.columns = self._all[columns[new]], columns
        return True

    def gradient(self, slopes: Vector) -> Vector:
        return np.asarray(self._values[: len(self.columns)] @ slopes)

    def _sum_hessian(self, curvatures: Vector) -> None:
        self._roots = roots = np.sqrt(curvatures) if self._roots is None else self._roots
        new, hessian = slice(self._summed, count := len(self.columns)), self._faces.hessian
        means = times(self._values[new], roots**2) / dot(roots, roots) * self._has_intercept
        np.subtract(self._values[new], means[:, None], out=self._weighted[new])
        self._weighted[new] *= roots
        hessian[new, :count] = block = product(self._weighted[new], self._weighted[:count].T)
        hessian[:count, new], self._summed = block.T, count

    def solve(self, model: Model, accuracy: float) -> tuple[Vector, Vector]:
        if self._summed < len(self.columns):
            self._sum_hessian(model.curvatures)
        coef = self._faces.solve(model.coef, model.gradient, *model.penalty)
        return coef, (coef - model.coef) @ self._values[: len(coef)]


class SweptSet:
    name = "coordinate descent"

    def __init__(self, problem: Problem, screen: Screen, wanted: RowNumbers) -> None:
        self._problem, self._screen, self.columns = problem, screen, wanted
        size = problem.objective.size - 1
        self._means, self._diagonal = np.zeros(size), np.full(size, -1.0)

    def grow(self, wanted: RowNumbers) -> bool:
        self.columns = wanted
        return True

    def gradient(self, slopes: Vector) -> Vector:
        return self._screen.gradient(slopes, self.columns)

    def solve(self, model: Model, accuracy: float) -> tuple[Vector, Vector]:
        objective, columns, matrix = (
            self._problem.objective,
            self.columns,
            self._screen.columns.matrix,
        )
        coef, moves = model.coef.copy(), np.empty(objective.count)
        means, diagonal = self._means[columns], self._diagonal[columns]
        stored = objective.count * objective.frequency[columns].sum()
        work = lasso.descend(
            matrix,
            count=len(columns),
            columns=columns,
            **model.penalty._asdict(),
            gradient=model.gradient,
            v=coef,
            means=means,
            diagonal=diagonal,
            curvatures=model.curvatures,
            moves=moves,
            has_intercept=objective.intercept,
            accuracy=accuracy,
            forcing=model.forcing,
            work=float(MOST_SWEEPS * (stored + len(columns))),
        )
        self._problem.budget.products += work / (matrix.values.size + matrix.rows)
        if objective.loss.quadratic:
            self._means[columns], self._diagonal[columns] = means, diagonal
        return coef, moves
