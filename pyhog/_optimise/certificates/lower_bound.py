"""The certificate for methods whose own work bounds the optimum from below."""

import math
from dataclasses import dataclass

from pyhog._optimise.algebra import EPSILON
from pyhog._optimise.certificates.certificate import Verdict
from pyhog._optimise.objective import Point
from pyhog._optimise.problem import Problem


@dataclass
class LowerBound:
    problem: Problem
    least: float = -math.inf

    def include(self, value: float, gap: float) -> None:
        """Of a point whose gap has been proven."""
        if gap < math.inf:
            self.least = max(self.least, value - gap - EPSILON * value)

    def forget(self) -> None:
        """The problem has changed."""
        self.least = -math.inf

    def judge(self, point: Point, target: float, *, last: bool) -> Verdict:
        """Standard errors need more digits than these methods have, and a gradient. A loss with a
        kink has no other methods, and no use for one."""
        is_enough = not self.problem.settings.needs_hessian or self.problem.objective.loss.has_kink
        return Verdict(max(point.value - self.least, 0) if is_enough else math.inf)
