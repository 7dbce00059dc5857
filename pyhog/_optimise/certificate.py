"""How far a point is from the optimum. A method proposes points; this alone judges them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from pyhog._binding.arrays import Vector
from pyhog._optimise import tail
from pyhog._optimise.algebra import dot, times
from pyhog._optimise.hessian import Drawn, HessianTask
from pyhog._optimise.objective import Objective, Point
from pyhog._sources.rows import Rows
from pyhog._sources.source import Source

FLATTEST = 1e-4
"""Without a penalty to vouch for more, no direction is taken to be flatter than this share of its
columns' curvature."""


@dataclass(frozen=True)
class Verdict:
    gap: float
    quadratic_gap: float
    """What it would be if the loss kept its present curvature."""
    way_down: Vector | None = None
    """A step that was found on the way, in the coordinates of `Objective.change_from`."""


class GradientBound:
    """|g|^2 / (2 mu) bounds the gap where f is mu-strongly convex."""

    def __init__(self, objective: Objective) -> None:
        self.objective, self.flattest = objective, FLATTEST
        self.free_spread = np.where(objective.spread > 0, objective.spread, np.inf)

    def saw(self, after: Point, change: Vector, bend: float) -> None:
        """Learns from the curvature that a step met."""
        diagonal = after.curvature * dot(change, change * self.objective.spread)
        self.flattest = min(self.flattest, bend / max(diagonal, 1e-300) / 10)

    def judge(self, point: Point, target: float) -> Verdict:
        objective = self.objective
        intercept = point.gradient[-1] * objective.intercept
        gradient = objective.mean * -intercept
        gradient += point.gradient[:-1]
        terms = self.free_spread * (self.flattest * max(point.curvature, 1e-300))
        terms += objective.l2
        np.divide(gradient, terms, out=terms)
        gap = dot(gradient, terms) / 2 + float(intercept) ** 2 / max(point.curvature, 1e-300)
        return Verdict(gap, gap)


@dataclass(frozen=True)
class Decrement:
    """Newton's decrement, which is looked into further if it is under the target."""

    objective: Objective
    source: Source
    scale: Vector
    whitener: Vector
    diagonal: Callable[[Point], Vector]
    new_task: Callable[[], HessianTask]

    def estimate(self, point: Point) -> float:
        white = times(self.whitener, self.objective.gradient_in(self.scale, point.gradient))
        return dot(white, white) / 2

    def judge(self, point: Point, target: float) -> Verdict:
        estimate = self.estimate(point)
        if estimate > target or not self.objective.loss.has_tail:
            return Verdict(estimate, estimate)
        diagonal = self.diagonal(point)
        if self.source.costly_passes:
            task = self.new_task()
            gap, v = tail.bound(task, self.source, point, diagonal, self.whitener, target)
        else:
            gap, v = self.source.total(partial(self._by_true_losses, point, diagonal, target))
        return Verdict(max(estimate, gap), estimate, v)

    def _by_true_losses(
        self, point: Point, diagonal: Vector, target: float, rows: Rows
    ) -> tuple[float, Vector]:
        drawn, gradient = rows.memo[Drawn], self.objective.gradient_in(self.scale, point.gradient)
        quadratic = drawn.light_sum + diagonal
        model = tail.TailModel(
            self.objective, rows, point, drawn.rows.heavy, self.scale, gradient, quadratic
        )
        return model.minimise(self.whitener, target)
