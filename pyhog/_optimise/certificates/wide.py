"""The certificate where a Hessian would be too large, and there are only its products."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from pyhog._binding.arrays import Vector
from pyhog._optimise.algebra import dot
from pyhog._optimise.certificates.newton import NewtonCertificate, Step
from pyhog._optimise.hessian.conjugate import NewtonSteps, Preconditioner, Solver
from pyhog._optimise.hessian.curvature import MOST_OVERSHOOT, Curvature, Look
from pyhog._optimise.objective import Objective, Point
from pyhog._optimise.problem import Problem

USUAL_FLATTEST = 1e-4
"""The estimate takes no direction to be flatter than this share of its columns' curvature. With
less, the epochs go on for longer before products take over."""
NEARLY_PROVEN = 100
"""Epochs gain this factor for less than products would cost."""
MOST_DEFERRALS = 30
"""Where rows cross kinks, each round of dropping rows costs as much as a Newton step, and a few
such steps usually let the gradient alone prove the gap."""


def by_gradient(objective: Objective, point: Point, flattest: float = USUAL_FLATTEST) -> float:
    """|g|^2 / (2 mu) bounds the gap where f is mu-strongly convex."""
    curvature = max(point.curvature, 1e-300)
    intercept = point.gradient[..., -1:] * objective.intercept
    gradient = objective.mean * -intercept
    gradient += point.gradient[..., :-1]
    terms = np.where(objective.spread > 0, objective.spread, np.inf)
    terms *= max(flattest * curvature, 1e-300)
    terms += objective.ridges
    return dot(gradient, gradient / terms) / 2 + dot(intercept, intercept) / curvature / 2


class WideCertificate(NewtonCertificate):
    def __init__(
        self, problem: Problem, preconditioner: Preconditioner, steps: NewtonSteps | None = None
    ) -> None:
        """`steps` are the method's, if it works them out anyway."""
        super().__init__(problem)
        self._problem, self._preconditioner, self._known = problem, preconditioner, steps
        self._deferrals = 0

    def _estimate(self, point: Point, target: float) -> float:
        if self._known is None:
            return by_gradient(self.objective, point)
        if self.objective.has_ridges and (bound := by_gradient(self.objective, point, 0)) <= target:
            return bound
        return self._known.decrease(point, target)

    def _worth_examining(self, point: Point, estimate: float, target: float, *, slow: bool) -> bool:
        if estimate > target:
            return False
        bound = by_gradient(self.objective, point, 0)
        if not self._known:
            return not target < bound < NEARLY_PROVEN * target
        self._deferrals += 1
        has_kinks = self.objective.has_ridges and not self.objective.loss.smooth
        return bound <= target or not has_kinks or self._deferrals > MOST_DEFERRALS

    def _steps(self, curvature: Curvature, point: Point, target: float) -> Iterator[Step]:
        solver = Solver(self._problem, self._preconditioner, curvature, point, target)
        looked = False
        while not (np.sqrt(solver.decrease) + np.sqrt(unseen := solver.unseen())) ** 2 <= target:
            if solver.settled(target):
                if solver.decrease > target / 2:
                    unseen = max(target, solver.decrease)
                    break
                if not looked:  # infeasible rows show long before the proof is done
                    looked = True
                    yield Step(solver.change, solver.decrease, None)
            if not solver.advance():
                break
        yield Step(solver.change, solver.decrease, unseen, solver.margin_noise, solver.dependent())

    def _look(self, curvature: Curvature, change: Vector) -> Look:
        loss = self.objective.loss
        if loss.quadratic or (
            loss.smooth and not change[:-1].any() and abs(change[-1]) < MOST_OVERSHOOT
        ):
            return Look.nothing()
        return self.source.total(partial(curvature.look, change=change))
