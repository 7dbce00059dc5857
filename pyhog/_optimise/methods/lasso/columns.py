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
GOAL, LEAST_GOAL = 0.8, 0.01
"""Of the allowed gap. The rest, which grows if a proof fails, is for the estimate's error."""
SLOW = 0.3
"""A kept Hessian is summed again once a step leaves this share of the gap."""
FORCING, CREEPING = 0.02, 0.5
"""A model that is not the loss itself is solved to that share of its error. The share falls
whenever a whole step gains this much of what the one before did."""
LESS_DAMPING, MORE_DAMPING = 1 / 3, 10
"""Factors on the rows' least curvature, after a whole step and after a shortened one."""
HALVINGS = 20


@dataclass(frozen=True)
class _Iterate:
    x: Vector
    margins: Vector
    rows: Derivatives
    shift: float
    """The intercept's own Newton step."""

    def balanced_slopes(self) -> Vector:
        return (self.rows.slopes + self.shift * self.rows.curvatures) / len(self.margins)

    def shrunk_slopes(self) -> Vector:
        """Balanced by shrinking those of one sign, so that each is one that the loss can have."""
        slopes = self.rows.slopes / len(self.margins)
        rising = np.maximum(slopes, 0)
        falling = slopes - rising
        sums = np.array([rising.sum(), -falling.sum()])
        factors = sums.min() * reciprocal(sums)
        return np.asarray(factors[0] * rising + factors[1] * falling)


class _Walk:
    """What lasts from one penalty to the next."""

    def __init__(self, problem: Problem, rows: Rows, x: Vector) -> None:
        self._problem, self._rows, self._screen = problem, rows, Screen(problem.objective, rows)
        self._damping, self._forcing, self._gain = LEAST_CURVATURE, 0.0, np.inf
        self.at = self._iterate(x, rows.margins_at(x))
        self.set: WorkingSet = SweptSet(problem, self._screen, np.flatnonzero(x[:-1]))
        self._solved: list[tuple[float, _Iterate]] = []

    def _iterate(self, x: Vector, margins: Vector) -> _Iterate:
        objective, rows = self._problem.objective, self._rows
        found = rows.derivatives(margins, 0 if rows.loss.quadratic else self._damping)
        if not rows.loss.smooth:
            least = self._damping * rows.loss.steadying(margins, rows.targets)
            curvatures = np.maximum(rows.loss.curvatures(margins, rows.targets), least)
            found = found._replace(curvatures=curvatures * rows.weights_of(None))
        total = found.curvatures.sum()
        shift = -found.slopes.sum() / total if objective.intercept and total else 0.0
        return _Iterate(x, margins, found, float(shift))

    @property
    def _penalty(self) -> Penalty:
        objective, columns = self._problem.objective, self.set.columns
        return Penalty(objective.lassos[columns], objective.ridges[columns])

    def value(self, at: _Iterate) -> float:
        """The set must have all its columns that are in use."""
        return at.rows.loss / self._rows.count + self._penalty.at(at.x[self.set.columns])

    def _choose(self, wanted: RowNumbers, *, afresh: bool = False) -> None:
        self._forcing, self._gain = 0 if self._rows.loss.quadratic else FORCING, np.inf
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

    def _accept(self, tried: _Iterate, gain: float, *, is_whole: bool) -> None:
        damping = self._damping * (LESS_DAMPING if is_whole else MORE_DAMPING)
        self.at, self._damping = tried, min(max(damping, LEAST_CURVATURE), 1)
        if is_whole and gain > CREEPING * self._gain:
            self._forcing *= ROUGH
        self._gain = gain if is_whole else np.inf

    def _step(self, gradient: Vector, accuracy: float) -> bool:
        """False if it found nothing better."""
        at, columns, penalty = self.at, self.set.columns, self._penalty
        coef, curvatures = at.x[columns], at.rows.curvatures / self._rows.count
        model = Model(coef, gradient + penalty.ridges * coef, curvatures, penalty, self._forcing)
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
            if (gain := value - self.value(tried)) >= -1e-14 * value:
                self._accept(tried, gain, is_whole=length == 1)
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

    def _look_around(self, slopes: Vector, gradient: Vector, goal: float) -> float | None:
        """At the columns outside the set. If none wants to join and the set is solved to the goal,
        it returns the proven gap."""
        objective = self._problem.objective
        if objective.intercept and not objective.loss.quadratic and self._gap(gradient)[0] <= goal:
            gradient = self.set.gradient(slopes := self.at.shrunk_slopes())
        self._screen.update(slopes, objective.lassos, self.set.columns, gradient)
        joining = beyond(self._wanted(objective.lassos)[0], self.set.columns)
        is_solved = not len(joining) and self._gap(gradient)[0] <= goal
        return self._proven_gap(slopes, gradient) if is_solved else None

    def solve(self) -> float:
        """Returns the gap that it has proven."""
        problem, objective, budget = self._problem, self._problem.objective, self._problem.budget
        if self._solved:
            self._prepare()
        last_gap, rough_goal, care = np.inf, 0.0 if self._solved else np.inf, 1.0
        tol, goal_share, values = problem.settings.tol, GOAL, [self.value(self.at)]
        while True:
            gradient = self.set.gradient(slopes := self.at.balanced_slopes())
            gap, value = self._gap(gradient)[0], self.value(self.at)
            goal, was_slow, last_gap = goal_share * tol * value, gap > SLOW * last_gap, gap
            # Far from the optimum the gap is all of f, and shows no progress.
            is_spent = rough_goal > 0 and values[-1] - value < ROUGH * (values[0] - value)
            values.append(value)
            if is_spent or gap <= max(goal, rough_goal):
                if (proven := self._look_around(slopes, gradient, goal)) is not None:
                    if not proven > tol * (value - proven) or goal_share < LEAST_GOAL:
                        self._solved = [*self._solved[-1:], (objective.l1, self.at)]
                        return proven
                    goal_share *= ROUGH
                wanted, is_complete = self._wanted(objective.lassos)
                self._choose(wanted)
                gap, last_gap = self._gap(gradient := self.set.gradient(slopes))[0], np.inf
                goal, values = goal_share * tol * value, [value]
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
                return np.inf


class ColumnNewton(Method):
    """It needs the rows in memory, as one part, and a loss of one margin with no kink."""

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
