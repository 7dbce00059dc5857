"""The argument of newton.py, for three or more classes."""

from functools import partial

import numpy as np

from pyhog._optimise.certificates.certificate import Verdict
from pyhog._optimise.certificates.newton import ROUNDS
from pyhog._optimise.hessian.softmax_conjugate import SoftmaxSteps
from pyhog._optimise.objective import Point
from pyhog._optimise.problem import Problem


class SoftmaxCertificate:
    def __init__(self, problem: Problem, steps: SoftmaxSteps) -> None:
        self._objective, self._source, self._steps = problem.objective, problem.source, steps
        # With a penalty, the next step is nearly always short enough to keep every row feasible.
        self._expects_infeasible = not problem.objective.l2

    def judge(self, point: Point, target: float, *, last: bool) -> Verdict:
        objective, source = self._objective, self._source
        solver, lost = self._steps.solver_at(point, target), 0.0
        estimate = solver.decrease
        for _ in range(ROUNDS):
            if not lost + solver.bound() <= target:
                estimate = max(estimate, lost + solver.decrease)
                break
            look = source.total(partial(solver.mixing.look, change=solver.change))
            if not look.infeasible:
                return Verdict(lost + solver.bound() + look.beyond_quadratic / objective.count)
            if not (self._expects_infeasible or last):
                self._expects_infeasible = True
                break
            mixing = solver.mixing.without_infeasible_of(solver.change)
            total, sums = source.total(mixing.apart)
            lost, rest = total / objective.count, objective.point(point.x, sums)
            solver = self._steps.solved(mixing, rest, target - lost)
        return Verdict(max(estimate, np.nextafter(target, np.inf)))
