"""The argument that narrow and wide data share.

Newton's step predicts a new slope for every row. If each is a slope that the loss can have, they
are a feasible point of the dual problem, and the step's decrease is a duality gap. A row for which
that fails is bounded below by a tangent, or by zero, and the step is solved for again without it.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from pyhog._binding.arrays import Vector
from pyhog._optimise.certificates.certificate import Verdict
from pyhog._optimise.hessian.curvature import Curvature, Look
from pyhog._optimise.objective import Point
from pyhog._optimise.problem import Problem
from pyhog._sources.rows import Sums

ROUNDS = 8
"""Of leaving rows out. More would settle more doubtful points, at the cost of a solve each."""


@dataclass(frozen=True)
class Step:
    """Newton's, as far as it has been solved for."""

    change: Vector
    decrease: float
    unseen: float | None
    """How much more the quadratic model may fall. None while a better answer is to come."""
    hidden: float = 0.0
    """How much rounding could hide, which no step will lessen."""
    dependent: tuple[int, ...] = ()
    """Columns that are nearly dependent."""


class NewtonCertificate(ABC):
    def __init__(self, problem: Problem) -> None:
        self.objective, self.source = problem.objective, problem.source
        self._last_estimate = np.inf

    @abstractmethod
    def _estimate(self, point: Point, target: float) -> float:
        """A guess at the gap, which only says when to look closer."""

    @abstractmethod
    def _worth_examining(self, point: Point, estimate: float, target: float, *, slow: bool) -> bool:
        """`slow` says that the last step did not halve the estimate."""

    @abstractmethod
    def _steps(self, curvature: Curvature, point: Point, target: float) -> Iterator[Step]:
        """Better and better ones, for that curvature and the point's gradient."""

    @abstractmethod
    def _look(self, curvature: Curvature, change: Vector) -> Look: ...

    def _without_infeasible(
        self, curvature: Curvature, point: Point, target: float
    ) -> tuple[float, Point]:
        """How far the infeasible rows' losses are above the lines that take their place, and the
        point's gradient with those lines."""
        return self._dropped(point, *self.source.total(curvature.apart))

    def _dropped(self, point: Point, lost: float, sums: Sums) -> tuple[float, Point]:
        return lost / self.objective.count, self.objective.point(point.x, sums)

    def judge(self, point: Point, target: float, *, last: bool) -> Verdict:
        estimate = self._estimate(point, target)
        slow, self._last_estimate = not estimate < self._last_estimate / 2, estimate
        if last or self._worth_examining(point, estimate, target, slow=slow):
            return replace(self._examine(point, estimate, target), estimate=estimate)
        return Verdict(max(estimate, np.nextafter(target, np.inf)), estimate=estimate)

    def _examine(self, point: Point, estimate: float, target: float) -> Verdict:
        count = self.objective.count
        curvature, rest, lost = Curvature(point.x), point, 0.0
        for _ in range(ROUNDS):
            for step in self._steps(curvature, rest, target - lost):
                gap = (
                    lost + (np.sqrt(step.decrease) + np.sqrt((step.unseen or 0) + step.hidden)) ** 2
                )
                if not gap <= target:
                    better = step.decrease > max(lost, min(2 * estimate, target / 2))
                    limited = lost + step.decrease <= target < step.hidden
                    return Verdict(gap, step.change if better else None, limited, step.dependent)
                look = self._look(curvature, step.change)
                if look.infeasible:
                    break
                if step.unseen is not None:
                    gap = max(gap + look.beyond_quadratic / count, look.heaviest / count)
                    return Verdict(gap, dependent=step.dependent)
            curvature = curvature.without_infeasible_of(step.change)
            lost, rest = self._without_infeasible(curvature, point, target)
        return Verdict(2 * target)
