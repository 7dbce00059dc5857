"""Variance-reduced epochs (SVRG; Johnson and Zhang, 2013) with a step for each column, for data too
wide for a full Hessian. For a batch B and the anchor a,

    x_j <- x_j - step_j (g_B(x) - g_B(a) + g(a))_j.
"""

from functools import partial

import numpy as np

from pyhog._binding.arrays import Vector
from pyhog._optimise.algebra import dot, reciprocal, times
from pyhog._optimise.certificates.certificate import Verdict
from pyhog._optimise.methods.epochs import SPARSE_BATCH, ScaledEpoch
from pyhog._optimise.methods.method import Method
from pyhog._optimise.objective import Point
from pyhog._optimise.problem import Problem
from pyhog._sources.rows import Rows

MOST_STEP_SUM = 8
"""What an epoch's steps add up to on a frequent column, in units of its own curvature."""
SPARSE_BOLDNESS = 8
"""Sparse rows take this many times the step that suit a typical row, as theirs is clipped."""
QUICK_INTERCEPT = 40
"""The intercept's step over a column's. A quick one centres the columns in effect, but is noisy."""
HISTORY = 5
"""Past steps to extrapolate from. Each takes two vectors of the model's length."""
SLOW_EPOCHS, SLOW_GAIN = 10, 10
"""It gives way once that many epochs gain less than this factor."""


class ScaledEpochs(Method):
    name = "scaled SVRG"

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.objective, self.source = problem.objective, problem.source
        self.scale, self.step_scale = np.sqrt(self._column_steps()), 1.0
        self._estimates: list[float] = []
        self.secants, self.secant_count = np.empty((2, HISTORY, self.objective.size)), 0
        self.curvatures = np.empty((HISTORY, HISTORY))

    def start(self) -> Point:
        x, centre = self.objective.null_model(), self.objective.centre
        task = partial(Rows.sums_and_lengths, x=x, centre=centre, metric=self.scale[:-1] ** 2)
        return self.objective.point(x, self.source.total(task))

    @property
    def is_stalled(self) -> bool:  # type: ignore[override]
        """Once the certificate has had to solve for Newton's step, more of those cost less."""
        earlier, recent = self._estimates[:-SLOW_EPOCHS], self._estimates[-SLOW_EPOCHS:]
        slow = min(recent, default=0) * SLOW_GAIN > min(earlier, default=np.inf)
        return slow or self.problem.budget.products > 0 or self.step_scale < 1 / SLOW_GAIN**3

    def _column_steps(self) -> Vector:
        """The step on one row's gradient. Three things limit it: a row's columns together must not
        overshoot; a frequent column needs only so much; and an epoch must not overshoot on the
        penalty, whose gradient it may hold fixed."""
        objective, count = self.objective, self.source.epoch_rows
        curvature = objective.typical_curvature
        crowding = objective.values_per_row / (SPARSE_BOLDNESS if objective.sparse else 1)
        spread = np.append(objective.spread, float(objective.intercept))
        frequency = np.append(np.maximum(objective.frequency, 1e-300), 1)
        limits = curvature * spread * (crowding / frequency + count / MOST_STEP_SUM)
        limits[-1] = max(limits[-1] / QUICK_INTERCEPT, curvature * SPARSE_BATCH * 8)
        limits[:-1] += count * objective.ridges
        return reciprocal(limits) * (spread > 0)

    def _extrapolation(self, gradient: Vector) -> Vector:
        """The best u along the last few steps, by the curvature that they met. This speeds up the
        flat directions as conjugate gradients would."""
        count = min(self.secant_count, HISTORY)
        if not count:
            return np.zeros_like(gradient)
        steps, turns = self.secants[:, :count]
        curvature, newest = self.curvatures[:count, :count], (self.secant_count - 1) % HISTORY
        curvature[newest] = times(turns, steps[newest])
        curvature[:, newest] = times(steps, turns[newest])
        values, vectors = np.linalg.eigh((curvature + curvature.T) / 2)
        # On a quadratic it would be symmetric, so its asymmetry is the size of its errors.
        kept = values > np.abs(curvature - curvature.T).max() / 10 + 1e-10
        shares = vectors[:, kept] @ (vectors[:, kept].T @ times(steps, gradient) / -values[kept])
        return np.asarray(np.einsum("i,ij->j", shares, steps))

    def propose(self, point: Point, verdict: Verdict, target: float) -> Point:
        objective, seed = self.objective, self.problem.seed()
        self.problem.budget.steps += 1
        self._estimates.append(verdict.estimate)
        gradient = objective.gradient_in(self.scale, point.gradient)
        epoch = ScaledEpoch(
            objective, self.scale, point.x, gradient, seed, point.curvature, self.step_scale
        )
        self.u = self.source.sweep(epoch, self._extrapolation(gradient))
        return self.at(point.x + objective.change_from(self.scale, self.u))

    def accepted(self, before: Point, after: Point) -> None:
        self.step_scale = min(1, 1.5 * self.step_scale)
        turn = self.objective.gradient_in(self.scale, after.gradient - before.gradient)
        if (curvature := dot(self.u, turn)) > 0:
            for vector, history in zip((self.u, turn), self.secants, strict=True):
                np.multiply(vector, curvature**-0.5, out=history[self.secant_count % HISTORY])
            self.secant_count += 1

    def rejected(self, *, shortened: bool) -> None:
        self.step_scale /= 1 if self.secant_count else 3
        self.secant_count = 0
