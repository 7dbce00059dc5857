"""A loss with a kink, by a primal-dual interior-point method (Mehrotra, 1992; for quantiles,
Portnoy and Koenker, 1997):

    minimise  sum_k max(low_k r_k, high_k r_k) + l2 |v|^2 / 2,    r = B v - c.

Each row is one kink k, and so is each column's l1 and each bound. A bound's slope is steeper than
any that the rows can pull with, so it holds exactly. With r = above - below, and each slope s
between low and high, a step is Newton's towards

    B^T s + l2 v = 0,    above (high - s) = below (s - low) = mu,

for a mu that falls to 0. The rows' slopes are the dual point.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from pyhog._binding.arrays import Vector
from pyhog._losses.kinked import Kinked
from pyhog._optimise.algebra import dot, ignoring_float_errors, reciprocal
from pyhog._optimise.certificates import penalties
from pyhog._optimise.certificates.certificate import Verdict
from pyhog._optimise.certificates.lower_bound import LowerBound
from pyhog._optimise.hessian.normal import NormalEquations
from pyhog._optimise.methods.method import Method
from pyhog._optimise.objective import Objective, Point
from pyhog._optimise.problem import Problem
from pyhog._sources.rows import Rows

STEEP = 2.0
"""Rows pull on a scaled column with a slope of at most 1."""
TO_BOUNDARY = 0.9995
CORNER_GAP = 1e-8
"""By this relative gap it is plain which coefficients are at a corner."""
LEAST_FIRST_MU = 0.02
"""As a share of the rows' mean loss."""
MOST_STEPS, MOST_PROOFS, REFINEMENTS = 100, 6, 4


class _Kinks:
    """B, c and the slopes' limits, in the objective's scaled coordinates. The rows come first."""

    @ignoring_float_errors()
    def __init__(
        self, objective: Objective, rows: Rows, equations: NormalEquations, origin: Vector
    ) -> None:
        """v is 0 at the origin."""
        assert isinstance(rows.loss, Kinked)
        self.objective, self.rows, self._equations = objective, rows, equations
        self.origin, self.chosen = origin, (chosen := equations.chosen)
        self.weights = weights = rows.weights_of(chosen) / rows.count
        scale, coef, y = objective.scale[:-1], origin[:-1], rows.targets[chosen]
        self.ridges = objective.penalty_in(objective.scale)
        self.ridge_pull = np.append(objective.ridges * scale * coef, 0)

        lassos, (lower, upper) = np.minimum(objective.lassos * scale, STEEP), objective.box
        corners = np.array([np.zeros(len(scale)), lower, upper])
        steep = 2 * STEEP + objective.ridges * scale * np.abs(corners)
        lows = np.array([-lassos, -steep[1], 0 * lassos])
        highs = np.array([lassos, 0 * lassos, steep[2]])
        exists = np.isfinite(corners) & (lows < highs) & (scale > 0)
        self.columns, self.corners = np.nonzero(exists)[1], corners[exists]

        low, high = rows.loss.box(y)
        self.low = np.append(weights * low, lows[exists])
        self.widths = np.append(weights * high, highs[exists]) - self.low
        from_corners = (coef[self.columns] - self.corners) / scale[self.columns]
        self.first = np.append(rows.margins_at(origin)[chosen] - y, from_corners)

    def times(self, v: Vector) -> Vector:
        change = self.objective.change_from(self.objective.scale, v)
        return np.append(self.rows.moves(change, self.chosen), v[self.columns])

    def _by_column(self, values: Vector) -> Vector:
        sums = np.bincount(self.columns, values[len(self.chosen) :], self.objective.size)
        return np.asarray(sums)

    def row_sums(self, slopes: Vector) -> Vector:
        return self.rows.combined(self.chosen, slopes[: len(self.chosen)])

    def gradient(self, v: Vector, slopes: Vector) -> Vector:
        found = self.objective.gradient_in(self.objective.scale, self.row_sums(slopes))
        return np.asarray(found + self._by_column(slopes) + self.ridges * v + self.ridge_pull)

    def solver(self, factors: Vector) -> Callable[[Vector], Vector]:
        """For B^T diag(factors) B + l2."""
        added = self.ridges + self._by_column(factors)
        return self._equations.solver(factors[: len(self.chosen)], added)


class _Iterate(NamedTuple):
    """Or a change to one."""

    v: Vector
    parts: Vector
    """above, and below."""
    rooms: Vector
    """high - s, and s - low. Both are kept, since either may be under the other's rounding."""


def _longest(values: Vector, changes: Vector) -> float:
    return 1 / max(-float((changes / values).min()) / TO_BOUNDARY, 1)


class _Path:
    def __init__(self, kinks: _Kinks) -> None:
        self._kinks, r = kinks, kinks.first
        self._unit = dot(kinks.weights, np.abs(r[: len(kinks.weights)])) or 1.0
        # A few rows that stand for many must not push the others far from their kinks.
        losses = kinks.weights * np.abs(r[: len(kinks.weights)])
        usual = np.minimum(losses, np.quantile(losses, 0.99)).mean()
        mu = max(usual, LEAST_FIRST_MU * self._unit / len(losses)) / 2
        smaller = (half := mu / kinks.widths) + half**2 / (np.hypot(r / 2, half) + np.abs(r) / 2)
        parts = np.maximum([r, -r], 0) + smaller
        self.at = _Iterate(np.zeros(kinks.objective.size), parts, mu / parts)

    @property
    def gap(self) -> float:
        """If the slopes were in balance."""
        return dot(self.at.parts, self.at.rooms)

    def _slopes(self) -> Vector:
        return np.asarray(self._kinks.low + self.at.rooms[1])

    def step(self) -> None:
        kinks, (v, parts, rooms), slopes = self._kinks, self.at, self._slopes()
        ratios = parts / rooms
        solve = kinks.solver(factors := 1 / (ratios[0] + ratios[1]))

        def direction(wanted: Vector) -> _Iterate:
            """`wanted` is the products of the parts and rooms, over the rooms."""
            pushes = factors * (parts[0] - parts[1] - wanted[0] + wanted[1])
            change = -solve(kinks.gradient(v, slopes + pushes))
            turns = np.outer([-1, 1], pushes + factors * kinks.times(change))
            return _Iterate(change, wanted - parts - ratios * turns, turns)

        def lengths(change: _Iterate) -> tuple[float, float]:
            primal, dual = _longest(parts, change.parts), _longest(rooms, change.rooms)
            return (min(primal, dual),) * 2 if kinks.objective.has_any_ridge else (primal, dual)

        primal, dual = lengths(change := direction(np.zeros((2, 1))))
        left = dot(parts + primal * change.parts, rooms + dual * change.rooms) / (gap := self.gap)
        mu = left**3 * gap / parts.size
        change = direction((mu - primal * dual * change.parts * change.rooms) / rooms)
        primal, dual = lengths(change)
        self.at = _Iterate(
            v + primal * change.v, parts + primal * change.parts, rooms + dual * change.rooms
        )

    def model(self) -> Vector:
        """A coefficient is put on a corner if it is nearer to it than its slope is to an end."""
        kinks, (v, parts, rooms) = self._kinks, self.at
        objective, own = kinks.objective, slice(len(kinks.chosen), None)
        x = kinks.origin + objective.change_from(objective.scale, v)
        leeways = rooms[:, own].min(axis=0) / np.minimum(kinks.widths[own], 1)
        is_on = parts[:, own].sum(axis=0) < self._unit * leeways
        coef = x[:-1].copy()
        coef[kinks.columns[is_on]] = kinks.corners[is_on]
        return np.append(coef, x[-1] + dot(x[:-1] - coef, objective.centre))

    def proven_gap(self, point: Point) -> float:
        """The steps' own matrix has too few digits to balance the slopes, so each is moved in
        proportion to its room."""
        kinks, slopes, leeways = self._kinks, self._slopes(), self.at.rooms.min(axis=0)
        objective, rows, chosen, v = kinks.objective, kinks.rows, kinks.chosen, self.at.v
        solve = kinks.solver(factors := leeways / self._unit)
        for _ in range(REFINEMENTS):
            change = -solve(kinks.gradient(v, slopes))
            v, slopes = v + change, slopes + factors * kinks.times(change)
        slopes = slopes.clip(kinks.low, kinks.low + kinks.widths)
        factor, gap = penalties.share(objective, point, kinks.row_sums(slopes))
        own = factor * slopes[: len(chosen)] * reciprocal(kinks.weights)
        heights = rows.loss.heights(rows.margins_at(point.x)[chosen], rows.targets[chosen], own)
        return gap + max(dot(kinks.weights, heights), 0) + objective.rounding(point.x)


class InteriorPoint(Method):
    """It needs the rows in memory, as one part."""

    name = "interior point"

    def __init__(self, problem: Problem, bound: LowerBound, equations: NormalEquations) -> None:
        super().__init__(problem)
        self._bound, self._steps, self._proofs = bound, 0, 0
        self._equations = equations
        self._path: _Path | None = None

    def rejected(self, *, shortened: bool) -> None:
        """A later point of the path may still do better."""

    def propose(self, point: Point, verdict: Verdict, target: float) -> Point:
        objective, budget = self.problem.objective, self.problem.budget
        kinks = partial(_Kinks, objective, equations=self._equations, origin=point.x)
        self._path = path = self._path or _Path(self.problem.source.total(kinks))
        goal = min(target / 4, CORNER_GAP * point.value if objective.has_corners else np.inf)
        goal = min(goal, path.gap / 10)
        while path.gap > goal and self._steps < MOST_STEPS and not budget.is_spent:
            path.step()
            self._steps, budget.steps = self._steps + 1, budget.steps + 1
            self.problem.report(budget.epochs, min(1, path.gap / max(point.value, 1e-300)))
        reached = self.at(path.model())
        if np.isfinite(reached.value):
            self._bound.include(reached.value, path.proven_gap(reached))
        self._proofs += reached.value > point.value / 2
        self.is_stalled = not path.gap <= goal or self._proofs >= MOST_PROOFS
        return reached if objective.improves(point, reached) else point
