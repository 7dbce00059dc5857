"""The slopes' errors beside absorbed factors, from the part of each slope's column that the
factors do not explain (Frisch and Waugh, 1933). No matrix is as wide as the levels."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from pyhog._binding import passes, schur
from pyhog._binding.arrays import Vector
from pyhog._inference.clusters import combined
from pyhog._inference.design import Design
from pyhog._inference.errors import Errors
from pyhog._inference.kinds import Recipe
from pyhog._inference.leverage import HOPELESS
from pyhog._inference.sandwich import curvatures_for, dispersion
from pyhog._machine import limits
from pyhog._optimise.algebra import reciprocal, times
from pyhog._optimise.certificates.newton import ROUNDS
from pyhog._optimise.hessian.schur import layout_of
from pyhog._optimise.objective import Objective
from pyhog._optimise.tiled import pivoted_cholesky, product
from pyhog._sources.memory import InMemory
from pyhog._sources.rows import Rows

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
THIN = 8

Mask = NDArray[np.bool_]


def _product(left: Vector, right: Vector) -> Vector:
    """BLAS's threads would go on spinning on the workers' cores, and few slopes gain little."""
    return (
        np.asarray(np.einsum("ij,jk->ik", left, right))
        if len(left) <= THIN
        else product(left, right)
    )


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
    dependent: Mask


def _unexplained(
    factors: _Factors, columns: Vector, weights: Vector, ridges: Vector
) -> _Unexplained:
    """It overwrites the columns."""
    columns -= (times(columns, weights) / weights.sum())[:, None]
    unit = np.sqrt(reciprocal(np.einsum("ji,ji,i->j", columns, columns, weights) + ridges))
    factors.weigh(weights)
    for least in (DOUBTFUL, ABSORBED):
        factors.remove_from(columns)
        gram = _product(columns * weights, columns.T) + np.diag(ridges)
        white, null, others = pivoted_cholesky(gram * unit * unit[:, None], least)
        if not len(others):
            break
    dependent = np.asarray((np.abs(null) > TRACE).any(axis=0))
    return _Unexplained(columns, white * unit, dependent)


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
        gradient = times(found.columns, slopes) + self._ridges * self._x[self._slopes]
        moves = -self._factors.fitted(slopes) - times(
            found.columns.T, found.white @ gradient @ found.white
        )
        return np.asarray(
            (rows.loss.overshoots(z, rows.targets, moves) > LEAVING) & (moves * slopes < 0)
        )

    def _covariance(self, recipe: Recipe, counts: Mask, white: Vector, leverages: Vector) -> Vector:
        """`white` is the unexplained columns in the directions of the whitener."""
        rows, x, directions = self._rows, self._x, self._found.white
        weights = rows.weights_of(None) * counts
        if recipe.kind == "classical":
            spread = np.eye(len(directions)) - directions * self._ridges @ directions.T
            found = directions.T @ spread @ directions
            if rows.loss.has_unit_dispersion:
                return np.asarray(found / self._objective.mean_weight)
            design = Design(self._objective, InMemory(replace(rows, weights=weights)))
            found *= dispersion(design, x, lambda _: self.curvatures * counts)
            return np.asarray(found * recipe.factor(len(directions)))
        scores = white * (weights * rows.loss.slopes(rows.margins_at(x), rows.targets))
        if self._ridges.any():  # Each row's gradient has its share of the penalty's too.
            scores += np.outer(directions @ (self._ridges * x[self._slopes]), weights / rows.count)
        if recipe.kind in ("HC2", "HC3"):
            scores *= np.sqrt(recipe.restoring(leverages))

        def one_way(numbers: NDArray[np.integer]) -> Vector:
            numbers = np.maximum(numbers, 0)  # Rows that do not count have no score.
            sums = np.array([np.bincount(numbers, each) for each in scores], np.float64)
            return _product(sums, sums.T)

        if recipe.clusters:
            return combined(recipe.clusters, one_way, directions) * recipe.factor(len(directions))
        spread = _product(scores, scores.T)
        return np.asarray(directions.T @ spread @ directions * recipe.factor(len(directions)))

    def errors(self, recipe: Recipe, counts: Mask, by_factors: Vector) -> Errors:
        """Of the slopes and then the intercept, which has none. The rows' leverages `by_factors`
        alone are exact if there is one factor, and otherwise too small."""
        directions, size = self._found.white, len(self._slopes) + 1
        covariance, is_fitted = np.full((size, size), np.nan), np.zeros(size - 1, bool)
        if len(directions):
            white = _product(directions, self._found.columns)
            leverages = by_factors + self.curvatures * np.einsum("ki,ki->i", white, white)
            covariance[:-1, :-1] = self._covariance(recipe, counts, white, leverages)
            high = np.flatnonzero((leverages > HOPELESS) & counts)
            shares = np.square(directions.T @ white[:, high]) @ self.curvatures[high]
            is_fitted = (shares > HOPELESS * np.square(directions).sum(axis=0)) & (
                recipe.kind != "classical"
            )
            is_fitted |= np.isnan(covariance.diagonal()[:-1])
        reasons = {
            "separated": self.separated,
            "collinear": self.collinear,
            "too few rows": is_fitted,
        }
        reasons = {reason: np.append(holds, False) for reason, holds in reasons.items()}
        lacking = np.any(list(reasons.values()), axis=0)
        covariance[lacking] = covariance[:, lacking] = np.nan
        convention = recipe.convention(self._rows.loss, len(directions), None)
        return Errors.of(
            covariance, reasons, np.zeros(size), np.zeros(size), convention, recipe.doubt()
        )
