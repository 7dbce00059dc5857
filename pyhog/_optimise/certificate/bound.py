"""The argument that narrow and wide data share.

Newton's step predicts a new slope for every row. If each is a slope that the loss can have, they
are a feasible point of the dual problem, and the step's fall is a duality gap. A row for which that
fails is bounded below by a tangent, or by zero, and the step is solved for again without it.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pyhog._binding.arrays import Vector
from pyhog._optimise.curvature import Curvature, Look
from pyhog._optimise.objective import Objective, Point
from pyhog._sources.rows import Sums
from pyhog._sources.source import Source

ROUNDS = 8
"""Of leaving rows out. More would settle more doubtful points, at the cost of a solve each."""


@dataclass(frozen=True)
class Step:
    """Newton's, as far as it has been solved for."""

    change: Vector
    fall: float
    unseen: float | None
    """How much more the quadratic model may fall. None while a better answer is to come."""
    hidden: float = 0.0
    """How much rounding could hide, which no step will lessen."""
    dependent: tuple[int, ...] = ()
    """Columns that are nearly dependent."""


@dataclass(frozen=True)
class Verdict:
    gap: float
    """A bound if it is within the target; otherwise only an estimate."""
    way_down: Vector | None = None
    """A change to x that gains more than the method can see."""
    blind: bool = False
    """Nothing more is in sight, and yet the gap may be over the target."""
    dependent: tuple[int, ...] = ()


class Certificate(ABC):
    def __init__(self, objective: Objective, source: Source) -> None:
        self.objective, self.source = objective, source

    @abstractmethod
    def estimate(self, point: Point) -> float:
        """A guess at the gap that needs no pass. It only says when to look closer."""

    @abstractmethod
    def worth_examining(self, point: Point, target: float, *, slow: bool) -> bool:
        """`slow` says that the last step did not halve the estimate."""

    @abstractmethod
    def _steps(self, curvature: Curvature, point: Point, target: float) -> Iterator[Step]:
        """Better and better ones, for that curvature and the point's gradient."""

    @abstractmethod
    def _look(self, curvature: Curvature, change: Vector) -> Look: ...

    def _without_leavers(
        self, curvature: Curvature, point: Point, target: float
    ) -> tuple[float, Point]:
        """How far the leavers' losses are above the lines that take their place, and the point's
        gradient with those lines."""
        return self._dropped(point, *self.source.total(curvature.apart))

    def _dropped(self, point: Point, lost: float, sums: Sums) -> tuple[float, Point]:
        return lost / self.objective.count, self.objective.point(point.x, sums)

    def examine(self, point: Point, target: float) -> Verdict:
        count, estimate = self.objective.count, self.estimate(point)
        curvature, rest, lost = Curvature(point.x), point, 0.0
        for _ in range(ROUNDS):
            for step in self._steps(curvature, rest, target - lost):
                gap = lost + (np.sqrt(step.fall) + np.sqrt((step.unseen or 0) + step.hidden)) ** 2
                if not gap <= target:
                    better = step.fall > max(lost, min(2 * estimate, target / 2))
                    blind = lost + step.fall <= target < step.hidden
                    return Verdict(gap, step.change if better else None, blind, step.dependent)
                look = self._look(curvature, step.change)
                if look.leavers:
                    break
                if step.unseen is not None:
                    gap = max(gap + look.beyond_quadratic / count, look.heaviest / count)
                    return Verdict(gap, dependent=step.dependent)
            curvature = curvature.without_leavers_of(step.change)
            lost, rest = self._without_leavers(curvature, point, target)
        return Verdict(2 * target)
