"""The lasso from the Gram matrix H of all the columns, which one pass finds. With g the gradient at
the intercept-only model, whose objective is f,

    minimise  f + g^T v + v^T H v / 2 + l1 |v|_1

exactly, by the active-set method of csrc/lasso/pyhog_lasso.h. The duality gap needs no rows either.
"""

import math
from functools import partial

import numpy as np

from pyhog._binding.arrays import Vector
from pyhog._binding.lasso import Faces
from pyhog._optimise.algebra import EPSILON, dot
from pyhog._optimise.certificates.certificate import Verdict
from pyhog._optimise.certificates.lower_bound import LowerBound
from pyhog._optimise.certificates.shrinking import Penalty, best_shrinking
from pyhog._optimise.hessian.conjugate import rounding_share
from pyhog._optimise.hessian.whole import MOST_LOSS, gram
from pyhog._optimise.methods.method import Method
from pyhog._optimise.objective import Point
from pyhog._optimise.problem import Problem


class _Quadratic:
    """The mean loss in the objective's scaled coordinates, once the intercept is solved for."""

    def __init__(self, problem: Problem, null: Point) -> None:
        objective = problem.objective
        may_have_folds = problem.is_path and not problem.source.costly_passes
        whole = problem.source.total(partial(gram, objective=objective, keep=may_have_folds))
        gradient = objective.gradient_in(objective.scale, null.gradient)
        self.means, self.intercept = whole[-1, :-1], -gradient[-1]
        self.faces = Faces(whole[:-1, :-1] - np.outer(self.means, self.means))
        self.gradient = gradient[:-1] + self.intercept * self.means
        self.v, self.last_gradient = np.zeros(len(self.means)), self.gradient
        self.null_loss = null.value - self.intercept**2 / 2
        sizes = objective.sizes * objective.scale[:-1]
        self._share = MOST_LOSS * rounding_share(objective) * (objective.spread > 0)
        self._first_doubt = self._share * sizes * math.sqrt(2 * null.value)

    def gradient_at(self, v: Vector) -> Vector:
        used = np.flatnonzero(v)
        return np.asarray(self.gradient + np.einsum("i,ij->j", v[used], self.faces.hessian[used]))

    def doubt_at(self, v: Vector) -> Vector:
        """What rounding may have put in the gradient."""
        return np.asarray(self._first_doubt + self._share * np.abs(v).sum())


class GramLasso(Method):
    """For the squared loss."""

    name = "active sets on the Gram matrix"

    def __init__(self, problem: Problem, bound: LowerBound) -> None:
        super().__init__(problem)
        self._bound = bound
        self._quadratic: _Quadratic | None = None

    def start(self) -> Point:
        self._null = super().start()
        return self._null

    def penalise(self) -> bool:
        self._bound.forget()
        self.is_stalled = False
        return True

    def propose(self, point: Point, verdict: Verdict, target: float) -> Point:
        objective, self.is_stalled = self.problem.objective, True
        self._quadratic = model = self._quadratic or _Quadratic(self.problem, self._null)
        scale = np.where(objective.spread > 0, objective.scale[:-1], 1)
        penalty = Penalty(objective.lassos * scale, objective.ridges * scale**2)
        slope = model.last_gradient + penalty.ridges * model.v
        model.v = v = model.faces.solve(model.v, slope, *penalty)
        model.last_gradient = gradient = model.gradient_at(v)

        doubt = model.doubt_at(v)
        loss = model.null_loss + dot(model.gradient + gradient, v) / 2
        factor, gap = best_shrinking(penalty, v, gradient, doubt, loss)
        change = np.append(v, model.intercept - dot(model.means, v))
        x, value = (
            self._null.x + objective.change_from(objective.scale, change),
            loss + penalty.at(v),
        )
        self.problem.budget.steps += int(point.value - value > target)
        rounding = dot(doubt, np.abs(v)) + 8 * EPSILON * model.null_loss
        rounding += math.sqrt(objective.rounding(x) * abs(value))
        if not rounding < self.problem.settings.tol * value / 4:
            return self.at(x)
        self._bound.include(value, max(gap, 0) + (1 - factor) ** 2 * loss + rounding)
        return Point.unevaluated(x, value) if value < point.value else point
