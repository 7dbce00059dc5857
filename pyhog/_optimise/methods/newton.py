"""Newton's method: x <- x - H^-1 g, with H^-1 g solved for only as closely as pays (Dembo and
Steihaug, 1983). The plan says how it is solved for."""

from pyhog._optimise.certificates.certificate import Verdict
from pyhog._optimise.hessian.conjugate import NewtonSteps
from pyhog._optimise.methods.method import Method
from pyhog._optimise.objective import Point
from pyhog._optimise.problem import Problem

MOST_FAILURES = 2


class Newton(Method):
    def __init__(self, problem: Problem, steps: NewtonSteps) -> None:
        super().__init__(problem)
        self.name, self._steps = f"Newton's method with {steps.name}", steps
        self._consecutive_failures = 0

    def propose(self, point: Point, verdict: Verdict, target: float) -> Point:
        change = self._steps.change(point, target)
        self.problem.budget.steps += 1
        return self.at(point.x + change)

    @property
    def is_stalled(self) -> bool:  # type: ignore[override]
        return self._consecutive_failures >= MOST_FAILURES or self._steps.is_idle

    def accepted(self, before: Point, after: Point) -> None:
        self._steps.note_outcome(accepted=True)
        self._consecutive_failures = 0

    def rejected(self, *, shortened: bool) -> None:
        self._steps.note_outcome(accepted=False)
        self._consecutive_failures = 0 if shortened else self._consecutive_failures + 1
