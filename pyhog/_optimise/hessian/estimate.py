"""The Hessian at the current point, from a sample that can grow, and its whitener."""

import math
from functools import partial

import numpy as np

from pyhog._binding.arrays import Vector
from pyhog._optimise.algebra import RIDGE, dot, times, whitener
from pyhog._optimise.hessian.sampled import Hessians, HessianTask, sample_size
from pyhog._optimise.objective import Point
from pyhog._optimise.problem import Problem


class HessianEstimate:
    task: HessianTask
    parts: Hessians
    least: Vector
    """A least curvature. With less, rounding in the gradient would send a coefficient anywhere:
    along a column that separates its rows, or one whose mean dwarfs its spread."""
    added: Vector
    """That and the penalty's."""
    whitener: Vector
    """Of the loss's Hessian plus `added`."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self._objective, self._source = problem, problem.objective, problem.source
        self.size = sample_size(self._objective, costly=self._source.costly_passes)
        self.step_sum = 1.0
        """What the steps of the epoch that it serves add up to."""
        self._found_for: tuple[Point, int, float] | None = None
        self._ahead: tuple[Point, HessianTask, Hessians] | None = None

    @property
    def exact(self) -> bool:
        return 2 * self.size >= self._objective.count

    def sharpen(self, factor: float) -> None:
        if not self.exact:
            self.size = math.ceil(min(factor * self.size, self._objective.count))

    def _task(self) -> HessianTask:
        seed = 0 if self.exact else self.problem.seed()
        return HessianTask(self._objective, self._objective.scale, self.size, self.step_sum, seed)

    def _holds_at(self, point: Point | None) -> bool:
        if self._found_for is None or self._found_for[1:] != (self.size, self.step_sum):
            return False
        return self._objective.loss.quadratic or self._found_for[0] is point

    def at(self, x: Vector) -> Point:
        """Where a pass is costly, the same one also finds the Hessian."""
        if not self._source.costly_passes or self._holds_at(None):
            return self._objective.at(self._source, x)
        task = self._task()
        sums, parts = self._source.total(partial(task.with_sums, x=x))
        self._ahead = self._objective.point(x, sums), task, parts
        return self._ahead[0]

    def _update(self, point: Point) -> None:
        objective = self._objective
        if self._ahead and self._ahead[0] is point and self._ahead[1].size == self.size:
            _, self.task, parts = self._ahead
        else:
            self.task = self._task()
            parts = self._source.total(partial(self.task, x=point.x, curvature=point.curvature))
        if self._found_for is None or parts.loss is not self.parts.loss:
            offsets = np.append(np.abs(objective.centre), 0) * objective.scale
            separable = not objective.loss.quadratic and objective.scale > 0
            self.least = point.curvature * RIDGE * (np.maximum(offsets - 100, 0) + 10 * separable)
            self.added = objective.penalty_in(objective.scale) + self.least
            self.whitener = whitener(parts.loss, self.added, self.problem.threads)
        self.parts, self._found_for = parts, (point, self.size, self.step_sum)

    def decrement(self, point: Point) -> float:
        """The decrease that Newton's step promises. It brings the estimate up to that point."""
        if not self._holds_at(point):
            self._update(point)
        gradient = self._objective.gradient_in(self._objective.scale, point.gradient)
        return dot(white := times(self.whitener, gradient), white) / 2
