"""Proximal Newton steps (Lee, Sun and Saunders, 2014) on a copy of X that is stored by column:

    x <- argmin_v  g^T (v - x) + (v - x)^T H (v - x) / 2 + l1 |v|_1,

over a working set. Along a path, the set is chosen by the strong rule (Tibshirani and others, 2012)
and the start is extrapolated. The rows' slopes, once the intercept has balanced them and they have
been shrunk, are the dual point.
"""

from dataclasses import dataclass

import numpy as np

from pyhog._binding.arrays import Vector
from pyhog._optimise.algebra import dot, reciprocal
from pyhog._optimise.certificates.certificate import Verdict
from pyhog._optimise.certificates.lower_bound import LowerBound
from pyhog._optimise.certificates.shrinking import Penalty, best_shrinking
from pyhog._optimise.hessian.conjugate import LEAST_CURVATURE
from pyhog._optimise.methods.lasso.screen import Screen
from pyhog._optimise.methods.lasso.sets import (
    MOST_MATRIX,
    DenseSet,
    Model,
    SweptSet,
    WorkingSet,
    beyond,
)
from pyhog._optimise.methods.method import Method
from pyhog._optimise.objective import Point
from pyhog._optimise.problem import Problem
from pyhog._sources.rows import Derivatives, RowNumbers, Rows

FIRST_SET, GROWTH = 100, 2
"""The set has no more columns than that, or than this many for each that is in use."""
ROUGH = 0.1
"""A step, or a set that lacks some columns, need only leave this share of the gap."""
GOAL = 0.8
"""Of the gap that is allowed. The rest is for the estimate's own error."""
SLOW = 0.3
"""A kept Hessian is summed again once a step leaves this share of the gap."""
HALVINGS, MOST_STEPS = 20, 60
MOST_SHIFT = 0.5
"""Of the intercept. With no more, each balanced slope is one that a smooth loss can have."""


@dataclass(frozen=True)
class _Iterate:
    x: Vector
    margins: Vector
    rows: Derivatives
    shift: float
    """The intercept's own Newton step."""

    def balanced_slopes(self) -> Vector:
        return (self.rows.slopes + self.shift * self.rows.curvatures) / len(self.margins)


class _Walk:
    """What lasts from one penalty to the next."""

    def __init__(self, problem: Problem, rows: Rows, x: Vector) -> None:
        self._problem, self._rows, self._screen = problem, rows, Screen(problem.objective, rows)
        self.at = self._iterate(x, rows.margins_at(x))
        self.set: WorkingSet = SweptSet(problem, self._screen, np.flatnonzero(x[:-1]))
        self._solved: list[tuple[float, _Iterate]] = []

    def _iterate(self, x: Vector, margins: Vector) -> _Iterate:
        objective = self._problem.objective
        found = self._rows.derivatives(margins, 0 if objective.loss.quadratic else LEAST_CURVATURE)
        shift = -found.slopes.sum() / found.curvatures.sum() if objective.intercept else 0.0
        return _Iterate(x, margins, found, float(shift))

    @property
    def _penalty(self) -> Penalty:
        objective, columns = self._problem.objective, self.set.columns
        return Penalty(objective.lassos[columns], objective.ridges[columns])

    def value(self, at: _Iterate) -> float:
        """The set must have all its columns that are in use."""
        return at.rows.loss / self._rows.count + self._penalty.at(at.x[self.set.columns])

    def _choose(self, wanted: RowNumbers, *, afresh: bool = False) -> None:
        is_dense = not self._rows.matrix.sparse and len(wanted) <= MOST_MATRIX
        kind = DenseSet if is_dense else SweptSet
        if afresh or not (isinstance(self.set, kind) and self.set.grow(wanted)):
            self.set = kind(self._problem, self._screen, wanted)

    def _wanted(self, limits: Vector) -> tuple[RowNumbers, bool]:
        """The columns in use and those known to be over the limits; and whether that is all."""
        is_used = self.at.x[:-1] != 0
        found = np.flatnonzero((self._screen.bounds > limits) & self._screen.is_exact | is_used)
        if len(found) <= (most := max(FIRST_SET, GROWTH * int(is_used.sum()))):
            return found, True
        scores = np.where(is_used[found], np.inf, self._screen.bounds[found] / limits[found])
        return np.sort(found[np.argpartition(-scores, most)[:most]]), False

    def _extrapolate(self) -> None:
        (older_l1, older), (last_l1, last) = self._solved
        factor = (self._problem.objective.l1 - last_l1) / (last_l1 - older_l1 or np.inf)
        x = last.x + factor * (last.x - older.x)
        crossed = np.flatnonzero((x[:-1] * last.x[:-1] <= 0) & (x[:-1] != 0))
        margins = last.margins + factor * (last.margins - older.margins)
        margins -= self._screen.columns.combined(crossed, x[crossed])[:-1]
        x[crossed] = 0
        self.at = min(last, self._iterate(x, margins), key=self.value)

    def _step(self, gradient: Vector, accuracy: float) -> bool:
        """False if it found nothing better."""
        at, columns, penalty = self.at, self.set.columns, self._penalty
        coef, curvatures = at.x[columns], at.rows.curvatures / self._rows.count
        model = Model(coef, gradient + penalty.ridges * coef, curvatures, penalty)
        reached, moves = self.set.solve(model, accuracy)
        shift = at.shift
        if self._problem.objective.intercept:
            shift -= dot(curvatures, moves) / curvatures.sum()
        value, length = self.value(at), 1.0
        for _ in range(HALVINGS):
            x = at.x.copy()
            x[columns] = reached if length == 1 else coef + length * (reached - coef)
            x[-1] += length * shift
            tried = self._iterate(x, at.margins + length * (moves + shift))
            if self.value(tried) <= value * (1 + 1e-14):
                self.at = tried
                return True
            length /= 2
        return False

    def _gap(self, gradient: Vector) -> tuple[float, float, float]:
        """Over the set: an estimate, the factor on the slopes, and the penalty's share."""
        at, columns, count = self.at, self.set.columns, self._rows.count
        loss, doubts = at.rows.loss / count, self._screen.doubts(columns)
        factor, share = best_shrinking(self._penalty, at.x[columns], gradient, doubts, loss)
        imbalance = -at.shift * at.rows.slopes.sum() / count / 2
        return max(share, 0) + (1 - factor) ** 2 * loss + imbalance, factor, max(share, 0)

    def _proven_gap(self, slopes: Vector, gradient: Vector) -> float:
        rows, (_, factor, share) = self._rows, self._gap(gradient)
        if abs(self.at.shift) > MOST_SHIFT and not rows.loss.quadratic:
            return np.inf
        weights = rows.weights_of(None)
        shrunk = slopes * (factor * rows.count) * reciprocal(weights)
        heights = rows.loss.heights(self.at.margins, rows.targets, shrunk)
        return max(dot(weights, np.where(weights > 0, heights, 0)), 0) / rows.count + share

    def _prepare(self) -> None:
        """For the next penalty of a path."""
        objective = self._problem.objective
        strong_rule = max(2 - self._solved[-1][0] / objective.l1, ROUGH)
        self._choose(self._wanted(strong_rule * objective.lassos)[0])
        one_step_will_do = objective.loss.quadratic and isinstance(self.set, DenseSet)
        if len(self._solved) == 2 and not one_step_will_do:
            self._extrapolate()

    def _accuracy(self, allowed: float) -> float:
        """How far gradients may be out, as a share of their lassos, for about that gap."""
        penalty = self._penalty.at(self.at.x[self.set.columns])
        return float(allowed / max(penalty, np.sqrt(allowed * self.value(self.at)), 1e-300))

    def solve(self) -> float:
        """Returns the gap that it has proven."""
        problem, objective, budget = self._problem, self._problem.objective, self._problem.budget
        if self._solved:
            self._prepare()
        last_gap, rough_goal, care = np.inf, 0.0 if self._solved else np.inf, 1.0
        for _ in range(MOST_STEPS):
            gradient = self.set.gradient(slopes := self.at.balanced_slopes())
            gap, value = self._gap(gradient)[0], self.value(self.at)
            goal, was_slow, last_gap = (
                GOAL * problem.settings.tol * value,
                gap > SLOW * last_gap,
                gap,
            )
            if gap <= max(goal, rough_goal):
                self._screen.update(slopes, objective.lassos, self.set.columns, gradient)
                wanted, is_complete = self._wanted(objective.lassos)
                if gap <= goal and not len(beyond(wanted, self.set.columns)):
                    self._solved = [*self._solved[-1:], (objective.l1, self.at)]
                    return self._proven_gap(slopes, gradient)
                self._choose(wanted)
                gap, last_gap = self._gap(gradient := self.set.gradient(slopes))[0], np.inf
                rough_goal = 0 if is_complete else ROUGH * gap
            elif was_slow and isinstance(self.set, DenseSet):
                self._choose(self._wanted(objective.lassos)[0], afresh=True)
                gradient, last_gap = self.set.gradient(slopes), np.inf
            elif was_slow:
                care = max(care / 2, ROUGH)
            budget.steps += 1
            problem.report(budget.epochs, min(1, gap / max(value, 1e-300)))
            allowed = max(goal, rough_goal, 0 if objective.loss.quadratic else ROUGH * gap)
            accuracy = care * min(self._accuracy(allowed), ROUGH)
            if 2 * budget.epochs > budget.max_epochs or not self._step(gradient, accuracy):
                break
        return np.inf


class ColumnNewton(Method):
    """It needs the rows in memory, as one part, and a smooth loss of one margin."""

    def __init__(self, problem: Problem, bound: LowerBound) -> None:
        super().__init__(problem)
        self._bound, self.name = bound, "proximal Newton"
        self._walk: _Walk | None = None

    def penalise(self) -> bool:
        self._bound.forget()
        self.is_stalled = False
        return True

    def propose(self, point: Point, verdict: Verdict, target: float) -> Point:
        problem, self.is_stalled = self.problem, True
        self._walk = walk = self._walk or problem.source.total(
            lambda rows: _Walk(problem, rows, point.x)
        )
        gap, x, value = walk.solve(), walk.at.x, walk.value(walk.at)
        self.name = f"proximal Newton with {walk.set.name}"
        if gap == np.inf:
            return self.at(x)
        self._bound.include(value, gap + (problem.objective.rounding(x) * value) ** 0.5)
        return Point.unevaluated(x, value) if value < point.value else point
