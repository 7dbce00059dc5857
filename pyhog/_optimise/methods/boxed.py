"""Sparse rows, by dual coordinate ascent in a box (Hsieh and others, 2008). For a softness c:

    s_i <- clip(s_i + (z_i - y_i - c s_i) / (|a_i|^2 / l2 + c)),    coef = -sum_i s_i a_i / l2.

The intercept needs the slopes to add up to 0, which an augmented Lagrangian brings about. After
each look at all the rows, only those that are near the kink or on its wrong side are swept.
"""

import numpy as np

from pyhog._binding.arrays import Vector
from pyhog._binding.dual import BOXED_ROW, sweep_boxed
from pyhog._losses.boxed import Boxed
from pyhog._optimise.algebra import EPSILON, dot, reciprocal
from pyhog._optimise.certificates.certificate import Verdict
from pyhog._optimise.certificates.duality import duality
from pyhog._optimise.certificates.lower_bound import LowerBound
from pyhog._optimise.methods.dual import is_near
from pyhog._optimise.methods.method import Method
from pyhog._optimise.objective import Point
from pyhog._optimise.problem import Problem
from pyhog._sources.rows import Rows

INTERCEPT_REACH = 0.03
"""As a share of a typical row's. With more, every two rows interfere."""
FIRST_GOAL, GAIN, LAST_GOAL = 0.03, 0.03, 0.8
"""Sweeps aim at the first as a relative gap, then at that share of the last gap, and at last at
this share of the target."""
NEAR = 3
"""A row is swept if it is within this many times the mean distance of those that should move."""
MOST_PASSES, STALL = 100, 0.7
"""It gives way once that many passes' worth of sweeps leave this share of the gap."""
MOST_CURVED = 2 / 3
"""Rows with curvature, for each column. With as many, the dual is nearly as flat as l2 is weak."""


class BoxedAscent(Method):
    """It needs the rows in memory, as one part."""

    name = "dual coordinate ascent in a box"

    def __init__(self, problem: Problem, bound: LowerBound) -> None:
        super().__init__(problem)
        objective, rows = problem.objective, problem.source.total(lambda rows: rows)
        assert isinstance(rows.loss, Boxed)
        self._bound, self._rows, self._weights = bound, rows, rows.weights_of(None) / rows.count
        self._inverse_weights = reciprocal(self._weights)
        steps = (objective.spread > 0) / objective.ridges
        reaches = rows.lengths(np.zeros(len(steps)), steps)
        intercept_step = (INTERCEPT_REACH * float(np.median(reaches)) or 1.0) * objective.intercept
        is_even = ((steps == (step := 1 / objective.l2)) | (objective.frequency == 0)).all()
        self._steps = {
            "step": step if is_even else 1.0,
            "step_factors": None if is_even else steps,
            "intercept_step": intercept_step,
        }
        self._state = state = np.zeros(rows.count, BOXED_ROW)
        for name, limit in zip(("low", "high"), rows.loss.box(rows.targets), strict=True):
            np.multiply(limit, self._weights, out=state[name], where=self._weights > 0)
        self._softness = rows.loss.softness
        state["softness"] = self._softness * self._inverse_weights
        state["kink"] = rows.targets - (0 if rows.offsets is None else rows.offsets)
        state["reach"] = reaches + intercept_step + state["softness"]
        self._x, self._gap = np.zeros(objective.size), np.inf
        self._x[-1] = 0 if objective.loss.classifies else objective.null_intercept
        self._due, self._unrest = np.flatnonzero(self._weights), np.inf

    def start(self) -> Point:
        objective, rows = self.problem.objective, self._rows
        x = objective.null_model()
        losses = rows.loss.values(x[-1] + rows.targets - self._state["kink"], rows.targets)
        return Point.unevaluated(x, dot(self._weights, losses))

    def rejected(self, *, shortened: bool) -> None:
        """Only the dual objective improves with every sweep."""

    def _balanced_slopes(self) -> Vector:
        """Without the rows' weights. Each moves in proportion to its room."""
        slopes, low, high = (self._state[name] for name in ("slope", "low", "high"))
        if self.problem.objective.intercept and (excess := slopes.sum()):
            rooms = np.minimum(slopes - low, high - slopes)
            if rooms.sum() < abs(excess):
                rooms = slopes - low if excess > 0 else high - slopes
            slopes = slopes - rooms * (excess / rooms.sum())
        return np.asarray(slopes * self._inverse_weights * (1 - 4 * EPSILON))

    def _choose_rows(self, rows: Rows, x: Vector) -> None:
        state = self._state
        residuals = rows.margins_at(x) - rows.targets - state["softness"] * state["slope"]
        distances = np.abs(residuals)
        should_move = np.where(residuals > 0, state["high"], state["low"]) != state["slope"]
        self._unrest = dot(distances, 1.0 * should_move) / max(1, int(should_move.sum()))
        is_due = should_move | (distances <= NEAR * self._unrest)
        self._due = np.flatnonzero(is_due & (self._weights > 0))

    def _gap_before(self, point: Point) -> float:
        return min(self._gap, point.value)

    def propose(self, point: Point, verdict: Verdict, target: float) -> Point:
        problem, rows = self.problem, self._rows
        each_pass = rows.matrix.values.size + rows.count
        work = sweep_boxed(
            rows.matrix,
            rows.targets,
            problem.seed(),
            **self._steps,
            x=self._x,
            rows=self._state,
            due=self._due,
            count=len(self._due),
            unrest=self._unrest,
            goal=max(LAST_GOAL * target, min(GAIN * self._gap, FIRST_GOAL * point.value)),
            work=float(MOST_PASSES * each_pass),
        )
        problem.budget.steps += 1
        problem.budget.products += work / each_pass
        found = duality(problem.objective, rows, x := self._x.copy(), self._balanced_slopes())
        self._bound.include(found.value, found.gap + problem.objective.rounding(x))
        self._choose_rows(rows, x)
        is_slow = work >= MOST_PASSES * each_pass and not found.gap < STALL * self._gap_before(
            point
        )
        self.is_stalled = (
            is_slow or not len(self._due) or 2 * problem.budget.epochs > problem.budget.max_epochs
        )
        self._gap = found.gap
        return Point.unevaluated(x, found.value) if found.value < point.value else point


class SoftBoxedAscent(BoxedAscent):
    """For a loss that has curvature, and so could go on by Newton's method instead."""

    def start(self) -> Point:
        return self.at(self.problem.objective.null_model())

    def _gap_before(self, point: Point) -> float:
        """A few long rows can keep the first point's own loss high."""
        return self._gap

    def propose(self, point: Point, verdict: Verdict, target: float) -> Point:
        objective = self.problem.objective
        if self._gap == np.inf:
            curved = point.curvature * self._softness * objective.count
            is_tall = curved > MOST_CURVED * np.count_nonzero(objective.frequency)
            if is_tall or is_near(objective, point, target):
                self.is_stalled = True
                return point
        return super().propose(point, verdict, target)
