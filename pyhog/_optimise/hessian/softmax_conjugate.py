"""Newton's step by conjugate gradients on exact products, with a bound on what is left."""

from collections.abc import Callable
from functools import partial

import numpy as np

from pyhog._binding.arrays import Vector
from pyhog._optimise.algebra import EPSILON, dot, reciprocal
from pyhog._optimise.hessian.classes import ClassPreconditioner
from pyhog._optimise.hessian.conjugate import FLATTEST, NewtonSteps, rounding_share
from pyhog._optimise.hessian.mixing import Mixing
from pyhog._optimise.objective import Objective, Point
from pyhog._optimise.problem import Problem
from pyhog._sources.source import Source

MOST_CURVATURE = 0.25
"""Of a row, in one class's margin."""
FLAT_CLASSES = 1e-14
"""Of the intercepts' largest curvature. A direction with less is taken to have none."""
LOOSEST, TIGHTEST = 0.25, 0.1
"""A step is settled once the residual has fallen to the relative gap, within these shares of where
it began. A closer step would be wasted on a model that is not quadratic."""
STALE_PRODUCTS, STALE_DECREASE = 6, 3e-3
"""The preconditioner costs about that many products. It is made again after a step that took more,
if the step gained this share of f and so changed the curvatures."""
SLOW_PRODUCTS = 60
"""After this many in one step, its samples are made larger."""


class Solver:
    """It works in the coordinates of the objective's scale, where each column has a spread of 1."""

    def __init__(self, objective: Objective, source: Source, mixing: Mixing, point: Point) -> None:
        self.objective, self.source, self.mixing = objective, source, mixing
        self.scale = scale = objective.scale
        self.by_class = by_class = source.total(mixing.by_class) / objective.count
        curvatures = by_class.diagonal()
        self._class_inverse = np.linalg.pinv(by_class, FLAT_CLASSES, hermitian=True)
        sizes = np.sqrt(np.append(objective.spread + objective.centre**2, 1)) * scale
        self._least = objective.penalty_in(scale) + FLATTEST * sizes**2 * curvatures.max()
        self._noise = np.append(rounding_share(objective), rounding_share(objective).max()) * sizes
        self._noise *= np.sqrt(min(1, 2 * point.value))
        terms = np.abs(point.x) @ (sizes * reciprocal(scale))
        self.hidden = float(np.square(EPSILON * terms) @ curvatures) / 2
        """What rounding in the margins adds to f."""

        self.residual = -objective.gradient_in(scale, point.gradient)
        self.step = np.zeros_like(self.residual)
        self.decrease, self.products = 0.0, 0
        self.alignments = [np.inf]
        """The residual's squared length by the preconditioner, before each product."""
        self._direction = np.zeros_like(self.residual)

    @property
    def change(self) -> Vector:
        return self.objective.change_from(self.scale, self.step)

    def unseen(self) -> float:
        """A bound on the rest of the decrease. Solving for the intercepts would change a column's
        residual by no more than Cauchy and Schwarz allow."""
        residual = self.residual - self.residual.mean(axis=0)
        excess = np.maximum(np.abs(residual) - self._noise * (self.products > 0), 0)
        intercepts = np.copysign(excess[:, -1], residual[:, -1])
        decrease = max(float(intercepts @ self._class_inverse @ intercepts), 0)
        excess = excess[:, :-1] + np.sqrt(MOST_CURVATURE * decrease) * (self.scale[:-1] > 0)
        return (decrease + dot(excess, excess * reciprocal(self._least[:-1]))) / 2

    def bound(self) -> float:
        """On the whole decrease of the quadratic model."""
        return float(np.sqrt(self.decrease) + np.sqrt(self.unseen() + self.hidden)) ** 2

    def advance(self, inverse: Callable[[Vector], Vector]) -> bool:
        """One more product. False if there is nothing for it to gain."""
        wanted = inverse(self.residual)
        alignment = dot(self.residual, wanted)
        if not 0 < alignment < np.inf:
            return False
        direction = wanted + alignment / self.alignments[-1] * self._direction
        change = self.objective.change_from(self.scale, direction)
        product = self.source.total(partial(self.mixing.product, direction=change))[0]
        product = self.objective.gradient_in(self.scale, product / self.objective.count)
        product += self._least * direction
        self.products += 1
        if not 0 < (curvature := dot(direction, product)) < np.inf:
            return False
        self.step += alignment / curvature * direction
        self.residual -= alignment / curvature * product
        self.decrease += alignment**2 / curvature / 2
        self._direction = direction
        self.alignments.append(alignment)
        return True


class SoftmaxSteps(NewtonSteps):
    name = "conjugate gradients"

    def __init__(self, problem: Problem) -> None:
        self._problem, self._sharpness = problem, 1.0
        self._inverse: ClassPreconditioner | None = None

    def _preconditioner(self, solver: Solver) -> ClassPreconditioner:
        problem = self._problem
        self._inverse = self._inverse or ClassPreconditioner(
            problem.objective,
            problem.source,
            solver.mixing,
            solver.by_class,
            sharpness=self._sharpness,
            seed=problem.seed(),
            threads=problem.threads,
        )
        return self._inverse

    def solved(self, mixing: Mixing, point: Point, target: float) -> Solver:
        """Until it has proven the target, or is good enough as a step."""
        budget = self._problem.budget
        solver = Solver(self._problem.objective, self._problem.source, mixing, point)
        self._inverse = None if mixing.changes else self._inverse
        while not solver.bound() <= target and solver.products < budget.products_left:
            share = np.clip(solver.decrease / point.value, TIGHTEST, LOOSEST)
            left = solver.alignments[-1] / solver.alignments[min(1, solver.products)]
            if solver.decrease > target / 4 and left < share:
                break
            if not solver.advance(self._preconditioner(solver)) or left < 1e-30:
                break
        budget.products += solver.products
        slow = solver.products > SLOW_PRODUCTS
        self._sharpness *= 1 + slow
        stale = solver.products > STALE_PRODUCTS and solver.decrease > STALE_DECREASE * point.value
        # That of the model with no coefficients is cheap, and serves one more step.
        if (
            slow
            or stale
            or mixing.changes
            or budget.steps == 1
            or (self._inverse and self._inverse.whole)
        ):
            self._inverse = None
        return solver

    def _solve(self, point: Point, target: float) -> tuple[Vector, float]:
        self._solver = self.solved(Mixing(point.x), point, target)
        return self._solver.change, self._solver.decrease

    def solver_at(self, point: Point, target: float) -> Solver:
        """Afresh, since the target may have changed."""
        self._kept = None
        self._at(point, target)
        return self._solver

    def note_outcome(self, *, accepted: bool) -> None:
        if not accepted and self._kept and self._kept[2] < STALE_DECREASE * self._kept[0].value:
            self._inverse, self._sharpness = None, 4 * self._sharpness
        super().note_outcome(accepted=accepted)
