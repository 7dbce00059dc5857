"""The certificate with bounds, or with l1 on only some columns: a duality gap.

A coefficient that no l1 or bound holds needs the rows' slopes to be at right angles to its column,
which no shrinking brings about. The slopes that Newton's step on those columns predicts are so.
They are then shrunk until no other column's sum exceeds its l1.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from pyhog._binding.arrays import Vector
from pyhog._optimise.algebra import EPSILON, dot, reciprocal, whitener
from pyhog._optimise.certificates import penalties
from pyhog._optimise.certificates.certificate import Verdict
from pyhog._optimise.certificates.shrinking import centred_gradient
from pyhog._optimise.hessian.curvature import Curvature
from pyhog._optimise.hessian.mixing import Mixing
from pyhog._optimise.objective import Objective, Point
from pyhog._optimise.problem import Problem
from pyhog._sources.rows import RowNumbers, Rows

MOST_MATRIX = 2000
"""With up to this many free columns, their Hessian preconditions the step."""
MATRIX_PRODUCTS = 200
"""If that many are then too few, so would any number be."""
ROUNDS = 4
"""Of freeing the coefficients that the step would pull off their bounds."""

Mask = NDArray[np.bool_]


def _predicted_slopes(rows: Rows, x: Vector, change: Vector) -> Vector:
    """Cut short where the loss has no more."""
    loss, z, y, moves = rows.loss, rows.margins_at(x), rows.targets, rows.moves(change)
    if z.ndim == 2:
        chances = loss.probabilities(z)
        moves -= np.einsum("ik,ik->i", chances, moves)[:, None]
        turns = chances * moves / np.maximum(-moves.min(axis=1, keepdims=True), 1)
    else:
        turns = loss.curvatures(z, y) * moves / np.maximum(loss.overshoots(z, y, moves), 1)
    return np.asarray(loss.slopes(z, y) + turns)


def _gradient(rows: Rows, x: Vector, change: Vector) -> Vector:
    return rows.sums(x, tangents=_predicted_slopes(rows, x, change)).gradient


def _height(rows: Rows, x: Vector, change: Vector, factor: float) -> float:
    slopes, weights = factor * _predicted_slopes(rows, x, change), rows.weights_of(None)
    heights = rows.loss.heights(rows.margins_at(x), rows.targets, slopes)
    return dot(weights, np.where(weights > 0, heights, 0))


def _hessian(rows: Rows, objective: Objective, columns: RowNumbers, point: Point) -> Vector:
    """Classes share one, of their mean curvature."""
    if point.x.ndim == 2:
        factors = rows.weights_of(None) * point.curvature / len(point.x)
    else:
        factors = Curvature(point.x).of(rows)
    return np.asarray(objective.gram(rows.only(columns), None, factors[None], objective.scale)[0])


def _free(objective: Objective, coef: Vector, gradient: Vector) -> Mask:
    """The columns that have no l1, and that their gradient does not hold against a bound."""
    pull = gradient + objective.ridges * coef
    is_held = (objective.box.unblocked(coef, pull) != pull) | np.equal(*objective.box)
    return np.asarray(~np.atleast_2d(is_held)[0] & (objective.lassos == 0) & (objective.spread > 0))


def estimate(objective: Objective, point: Point) -> float:
    """A guess at the gap that needs no rows. It takes the free columns to be at right angles."""
    coef, gradient = point.x[..., :-1], centred_gradient(objective, point)
    is_free, curvature = _free(objective, coef, gradient), point.curvature or EPSILON
    pulls = (gradient + objective.ridges * coef) * is_free
    decrease = dot(pulls, pulls * reciprocal(curvature * objective.spread + objective.ridges)) / 2
    decrease += (
        float(np.square(point.gradient[..., -1]).sum()) * objective.intercept / curvature / 2
    )
    forgiven = np.where(is_free, np.inf, penalties.noise(objective, point)[:-1])
    factor, gap = penalties.best_shrinking(objective, point, gradient, forgiven)
    return decrease + gap + (1 - factor) ** 2 * point.value


class _Step:
    """Newton's on the free columns and the intercept, by conjugate gradients."""

    def __init__(self, problem: Problem, point: Point, is_free: Mask) -> None:
        self._problem, self._point, objective = problem, point, problem.objective
        self._scale = objective.scale * np.append(is_free, True)
        self._ridges = objective.penalty_in(self._scale)
        self._noise = penalties.noise(objective, point) * self._scale
        self._curvature = Mixing(point.x) if point.x.ndim == 2 else Curvature(point.x)
        self._most_products = problem.budget.products_left
        self.hidden = 0.0
        """The decrease that rounding in the gradient could hide."""
        self._precondition = self._preconditioner(np.flatnonzero(is_free))

    def _preconditioner(self, columns: RowNumbers) -> Callable[[Vector], Vector]:
        problem, point = self._problem, self._point
        if not 0 < len(columns) <= MOST_MATRIX:
            steps = reciprocal(point.curvature * (self._scale > 0) + self._ridges)
            return lambda residual: steps * residual
        task = partial(
            _hessian, objective=problem.objective.only(columns), columns=columns, point=point
        )
        places = np.append(columns, -1)
        white = whitener(problem.source.total(task), self._ridges[places], problem.threads)
        self.hidden = float(np.square(white * self._noise[places]).sum()) / 2
        self._most_products = min(self._most_products, MATRIX_PRODUCTS)

        def solved(residual: Vector) -> Vector:
            found = np.zeros_like(residual)
            whitened = np.einsum("ij,...j->...i", white, residual[..., places])
            found[..., places] = np.einsum("ij,...i->...j", white, whitened)
            return np.where(self._scale > 0, found, 0)

        return solved

    def _product(self, v: Vector) -> Vector:
        objective, source = self._problem.objective, self._problem.source
        self._problem.budget.products += 1
        change = objective.change_from(self._scale, v)
        product = source.total(partial(self._curvature.product, direction=change))[0]
        return objective.gradient_in(self._scale, product / objective.count) + self._ridges * v

    def _is_solved(self, residual: Vector, target: float) -> bool:
        """A ridge turns what is left of its column's gradient into a small share of the gap."""
        left = residual * (np.abs(residual) > self._noise / 2)
        has_ridge = self._ridges > 0
        return (
            not left[..., ~has_ridge].any()
            and dot(left, left * reciprocal(self._ridges)) <= target / 4
        )

    def solve(self, target: float) -> tuple[Vector, float]:
        """The change to x and its decrease. It stops early once that is over the target."""
        objective, decrease, last = self._problem.objective, 0.0, np.inf
        residual = -objective.gradient_in(self._scale, self._point.gradient)
        v, direction = np.zeros_like(residual), np.zeros_like(residual)
        for _ in range(int(self._most_products)):
            if self._is_solved(residual, target):
                break
            alignment = dot(residual, wanted := self._precondition(residual))
            direction, last = wanted + alignment / last * direction, alignment
            if not (curvature := dot(direction, turn := self._product(direction))) > 0:
                break
            v += alignment / curvature * direction
            residual -= alignment / curvature * turn
            if (decrease := decrease + (gain := alignment**2 / curvature / 2)) > max(
                target, 10 * gain
            ):
                break
        return objective.change_from(self._scale, v), decrease


@dataclass(frozen=True)
class ProjectionCertificate:
    problem: Problem

    def judge(self, point: Point, target: float, *, last: bool) -> Verdict:
        guess = min(point.value, estimate(self.problem.objective, point))
        if not (last or guess <= target):
            return Verdict(guess, estimate=guess)
        gap, direction = self._examine(point, target)
        return Verdict(min(point.value, gap), direction, estimate=guess)

    def _examine(self, point: Point, target: float) -> tuple[float, Vector | None]:
        objective, source, x = self.problem.objective, self.problem.source, point.x
        is_free = _free(objective, x[..., :-1], centred_gradient(objective, point))
        for _ in range(ROUNDS):
            change, decrease = (step := _Step(self.problem, point, is_free)).solve(target)
            if decrease > target:
                return np.inf, change
            sums = source.total(partial(_gradient, x=x, change=change)) / objective.count
            factor, gap = penalties.share(objective, point, sums)
            gradient = objective.gradient_in(np.ones(objective.size), sums)[..., :-1]
            freed = _free(objective, x[..., :-1], gradient) & ~is_free
            if gap <= target or not freed.any():
                height = source.total(partial(_height, x=x, change=change, factor=factor))
                return max(height / objective.count, 0) + gap + step.hidden, None
            is_free |= freed
        return np.inf, None
