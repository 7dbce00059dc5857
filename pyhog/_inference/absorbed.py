"""The slopes' errors beside absorbed factors, from the part of each slope's column that the
factors do not explain (Frisch and Waugh, 1933). No matrix is as wide as the levels."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from pyhog._binding import passes, schur
from pyhog._binding.arrays import Vector, as_matrix
from pyhog._inference.design import Design
from pyhog._inference.errors import Errors
from pyhog._inference.kinds import Recipe
from pyhog._inference.sandwich import curvatures_for, sandwich
from pyhog._machine import limits
from pyhog._optimise.algebra import reciprocal
from pyhog._optimise.certificates.newton import ROUNDS
from pyhog._optimise.hessian.schur import layout_of
from pyhog._optimise.objective import Objective
from pyhog._optimise.tiled import pivoted_cholesky
from pyhog._sources.memory import InMemory
from pyhog._sources.rows import Rows
from pyhog._sources.statistics import statistics_of

LEFT_UNSOLVED, MOST_ITERATIONS = 1e-11, 100_000
"""The share of a column's explained variance that one solve may miss."""
DOUBTFUL, ABSORBED = 1e-4, 1e-13
"""A combination of columns with under the first share of its variance left is solved for again.
With under the second, the factors explain it."""
TRACE = 1e-4
"""A column with less than this share in such a combination is there only by rounding."""
LEAVING = 0.5
"""A row is separated if, at the optimum, Newton's step still takes this share of its slope."""
ON_KINK = 1e-6
"""Of the mean loss."""

Mask = NDArray[np.bool_]


class _Factors:
    """Weighted least squares on the absorbed columns and the intercept."""

    def __init__(self, objective: Objective, rows: Rows, slopes: int) -> None:
        columns = np.arange(slopes, objective.size - 1)
        self._objective, self._rows = objective.only(columns), rows.only(columns).quadratic(None)
        matrix, self._all = self._rows.matrix, np.arange(rows.count)
        self._threads = rows.threads_for(matrix.values.size)
        layout = layout_of(self._objective, self._rows)
        self._packed = schur.Packed(matrix, self._rows.targets, self._threads, layout)

    def weigh(self, weights: Vector) -> None:
        self._weights = weights
        self._packed.reduce(weights, 1, self._threads)

    def fitted(self, weighted: Vector) -> Vector:
        """To the values that are those over the weights."""
        right = replace(self._rows, targets=-weighted).sums(np.zeros(self._objective.size)).gradient
        threads = passes.threads_for(8 * self._packed.product_work, self._threads)
        limit = {"share": LEFT_UNSOLVED, "enough": 0.0, "iterations": MOST_ITERATIONS}
        change, _, iterations = self._packed.solve(right, threads, **limit)
        if iterations >= MOST_ITERATIONS:
            raise ValueError("the absorbed factors are too weakly connected for standard errors")
        return self._rows.moves(change)

    def remove_from(self, columns: Vector) -> None:
        """In place, for each row of the array."""
        for column in columns:
            column -= self.fitted(self._weights * column)


@dataclass(frozen=True)
class _Unexplained:
    columns: Vector
    """A row for each slope."""
    white: Vector
    """Directions in which their Hessian is the identity."""
    kept: NDArray[np.intp]
    """Slopes that together have a Hessian of full rank."""
    dependent: Mask


def _unexplained(
    factors: _Factors, columns: Vector, weights: Vector, ridges: Vector
) -> _Unexplained:
    """It overwrites the columns."""
    columns -= (columns @ weights / weights.sum())[:, None]
    unit = np.sqrt(reciprocal(np.einsum("ji,ji,i->j", columns, columns, weights) + ridges))
    factors.weigh(weights)
    for least in (DOUBTFUL, ABSORBED):
        factors.remove_from(columns)
        gram = (columns * weights) @ columns.T + np.diag(ridges)
        white, null, others = pivoted_cholesky(gram * unit * unit[:, None], least)
        if not len(others):
            break
    dependent = np.asarray((np.abs(null) > TRACE).any(axis=0))
    return _Unexplained(columns, white * unit, np.delete(np.arange(len(unit)), others), dependent)


def _given(_rows: Rows, values: Vector) -> Vector:
    return values


class Absorbed:
    """The first `slopes` columns are those that are not absorbed. The rows are one part."""

    def __init__(self, objective: Objective, rows: Rows, x: Vector, slopes: int, kind: str) -> None:
        limits.threads_with_room(1, 32 * slopes * rows.count, 0, "the slopes' standard errors")
        self._objective, self._rows, self._x = objective, rows, x
        self._factors, self._slopes = _Factors(objective, rows, slopes), np.arange(slopes)
        self._ridges = objective.ridges[:slopes] * rows.count
        self.curvatures = self._first_curvatures(kind)
        self._found = self._solved()
        self.collinear = self._found.dependent
        self.separated_rows = np.zeros(rows.count, bool)
        for _ in range(ROUNDS * objective.loss.has_tail):
            if not (leaving := self._leaving()).any():
                break
            self.separated_rows |= leaving
            self.curvatures = self.curvatures * ~leaving
            self._found = self._solved()
        self.separated = self._found.dependent & ~self.collinear

    def _first_curvatures(self, kind: str) -> Vector:
        """With no errors wanted, the kind is empty, and any weights show what is absorbed."""
        objective, rows, x = self._objective, self._rows, self._x
        weights = rows.weights_of(None)
        if not (kind or objective.loss.smooth):
            return weights
        if objective.loss.has_kink:  # Each level draws a row to the kink, which is no density.
            sizes = np.abs(rows.margins_at(x) - rows.targets)
            apart = replace(rows, weights=weights * (sizes > ON_KINK * np.median(sizes)))
            density = curvatures_for(Design(objective, InMemory(apart)), x, kind)(
                replace(rows, weights=None)
            )
            return np.asarray(weights * density)
        return curvatures_for(Design(objective, InMemory(rows)), x, kind)(rows)

    def _solved(self) -> _Unexplained:
        columns = self._rows.only(self._slopes).matrix.view().toarray("F").T
        return _unexplained(self._factors, columns, self.curvatures, self._ridges)

    def _leaving(self) -> Mask:
        rows, found, z = self._rows, self._found, self._rows.margins_at(self._x)
        slopes = rows.weights_of(None) * rows.loss.slopes(z, rows.targets) * ~self.separated_rows
        gradient = found.columns @ slopes + self._ridges * self._x[self._slopes]
        moves = (
            -self._factors.fitted(slopes) - (found.white @ gradient @ found.white) @ found.columns
        )
        return np.asarray(
            (rows.loss.overshoots(z, rows.targets, moves) > LEAVING) & (moves * slopes < 0)
        )

    def errors(self, recipe: Recipe, counts: Mask) -> Errors:
        """Of the slopes and then the intercept, which has none."""
        rows, kept, size = self._rows, self._found.kept, len(self._slopes) + 1
        covariance = np.full((size, size), np.nan)
        reasons = {"separated": self.separated, "collinear": self.collinear}
        reasons = {reason: np.append(holds, False) for reason, holds in reasons.items()}
        convention, precise = recipe.convention(rows.loss, len(kept), None), True
        if len(kept):
            X, x = np.ascontiguousarray(self._found.columns[kept].T), np.append(self._x[kept], 0)
            weights, offsets = rows.weights_of(None) * counts, rows.margins_at(self._x) - X @ x[:-1]
            alone = replace(rows, matrix=as_matrix(X), weights=weights, offsets=offsets)
            statistics = statistics_of(alone, checked=True, with_targets=False)
            objective = self._objective.only(kept)
            objective = replace(
                objective,
                statistics=replace(statistics, target_mean=objective.target_mean),
                intercept=False,
                l2=0.0,
                bounds=None,
                own_ridges=objective.ridges if objective.ridges.any() else None,
            )
            design, curvatures = (
                Design(objective, InMemory(alone)),
                partial(_given, values=self.curvatures * counts),
            )
            found = sandwich(design, objective.at(design.source, x), recipe, curvatures)
            covariance[np.ix_(kept, kept)] = found.covariance[:-1, :-1]
            reasons["too few rows"] = np.append(np.isnan(covariance.diagonal()[:-1]), False)
            convention, precise = (
                found.convention._replace(noise=None),
                found.precise or rows.loss.has_kink,
            )
        lacking = reasons["separated"] | reasons["collinear"]
        covariance[lacking] = covariance[:, lacking] = np.nan
        none = np.zeros(size)
        return replace(
            Errors.of(covariance, reasons, none, none, convention, recipe.doubt()), precise=precise
        )
