"""Newton's step by conjugate gradients on exact Hessian products, with a bound on what is left."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property, partial
from typing import Protocol

import numpy as np

from pyhog._binding.arrays import Vector
from pyhog._optimise.algebra import EPSILON, RIDGE, dot
from pyhog._optimise.hessian.basis import NEGLIGIBLE
from pyhog._optimise.hessian.curvature import Curvature
from pyhog._optimise.objective import Objective, Point
from pyhog._optimise.problem import Problem
from pyhog._sources.rows import Rows
from pyhog._sources.statistics import moments

LEAST_CURVATURE = 0.01
"""As a share of what would steady a row. It keeps one far on the wrong side from asking for a wild
step, and slows the last digits."""
FLATTEST = NEGLIGIBLE**2
"""With no penalty, a direction has at least this share of its columns' curvature, or none."""
ROUNDING, SORTED_ROUNDING = 8 * EPSILON, 0.3 * EPSILON
"""A slope under that share of its terms is rounding, which no step could remove. In rows that are
sorted by label it grows by this much for each root of their number."""
FEWEST_RECENT, RECENT_SHARE = 5, 4
"""Progress is judged over that many products, or one in this many of all so far."""
ROUGH, THOROUGH = 0.03, 1e-9
"""A step is settled once recent products have added this share to its decrease. The second is for
a quadratic, where starting again would only lose what they have learnt."""
NOTHING = 1e-12
"""It is also settled once a product adds this share. More would only follow rounding."""
MOST_REFINEMENTS = 6
NAMED_FLATNESS, NAMED_SHARE = 1e-7, 0.1
"""A warning names the columns with that share in a direction this flat."""


class Preconditioner(Protocol):
    @property
    def is_exact(self) -> bool:
        """If so, it is used for iterative refinement. Conjugate gradients would follow the
        rounding that it magnifies, far out along the null space."""

    def inverse(
        self, curvature: Curvature, diagonal: Vector, target: float
    ) -> Callable[[Vector], Vector]:
        """Over the coefficients. `target` is the gap that its user wants to prove."""


class NewtonSteps(ABC):
    """Newton's step at the current point, found once for both the method and the certificate."""

    name: str
    """How they are solved for."""
    is_idle = False
    """They have long been too small to matter."""
    _kept: tuple[Point, Vector, float] | None = None

    @abstractmethod
    def _solve(self, point: Point, target: float) -> tuple[Vector, float]:
        """The change to x, and the decrease that it promises."""

    def _at(self, point: Point, target: float) -> tuple[Point, Vector, float]:
        if self._kept is None or self._kept[0] is not point:
            self._kept = point, *self._solve(point, target)
        return self._kept

    def change(self, point: Point, target: float) -> Vector:
        return self._at(point, target)[1]

    def decrease(self, point: Point, target: float) -> float:
        return self._at(point, target)[2]

    def note_outcome(self, *, accepted: bool) -> None:
        """Whether the whole step was an improvement."""
        self._kept = None


class ConjugateSteps(NewtonSteps):
    name = "conjugate gradients"

    def __init__(self, problem: Problem, preconditioner: Preconditioner) -> None:
        self._problem, self._preconditioner = problem, preconditioner

    def _solve(self, point: Point, target: float) -> tuple[Vector, float]:
        curvature = Curvature(point.x, least=LEAST_CURVATURE)
        solver = Solver(self._problem, self._preconditioner, curvature, point, target)
        while not solver.settled(target) and solver.unseen() > target / 100 and solver.advance():
            pass
        return solver.change, solver.decrease


def _moments(rows: Rows, curvature: Curvature) -> tuple[Vector, Vector, float]:
    return moments(curvature.quadratic(rows))


def rounding_share(objective: Objective, frequency: float | None = None) -> Vector:
    """For each column, or one of that frequency, the share of its slope's terms that is lost in
    their sum."""
    frequencies = objective.frequency if frequency is None else frequency
    return np.asarray(ROUNDING + SORTED_ROUNDING * np.sqrt(objective.count) * frequencies)


class Solver:
    """The intercept is solved for exactly, which centres the columns on their means by curvature.
    `residual` and the directions are then over the coefficients alone."""

    def __init__(
        self,
        problem: Problem,
        preconditioner: Preconditioner,
        curvature: Curvature,
        point: Point,
        target: float,
    ) -> None:
        self.objective, self.source = objective, source = problem.objective, problem.source
        self.budget, self.curvature, self.free = problem.budget, curvature, objective.spread > 0
        self._preconditioner, self._target = preconditioner, target
        if objective.loss.quadratic:
            total, first = float(objective.count), objective.count * objective.mean
            squares = objective.count * (objective.variance + objective.mean**2)
        else:
            first, squares, total = source.total(partial(_moments, curvature=curvature))
        total = max(total, 1e-300)
        self.centre = first / total * objective.intercept
        self.squares, self.mean_curvature = squares / objective.count, total / objective.count
        self.least = objective.ridges + FLATTEST * self.squares
        self.dispersion = objective.loss.dispersion(point.value)
        self.margin_noise = EPSILON**2 / 2 * dot(self.squares * point.x[:-1], point.x[:-1])
        """What rounding in the margins adds to f."""

        slope = float(point.gradient[-1]) * objective.intercept
        self.residual = (self.centre * slope - point.gradient[:-1]) * self.free
        self.change = np.zeros(objective.size)
        self.change[-1] = -slope / self.mean_curvature
        self.decreases: list[float] = [-slope * float(self.change[-1]) / 2]
        self._direction, self._alignment = np.zeros_like(self.residual), np.inf
        self._flattest = NAMED_FLATNESS, np.zeros(0)

    @property
    def decrease(self) -> float:
        return self.decreases[-1]

    @cached_property
    def _noise(self) -> Vector:
        return np.asarray(rounding_share(self.objective) * np.sqrt(self.squares * self.dispersion))

    def unseen(self) -> float:
        """A bound on the rest of the decrease."""
        excess = np.abs(self.residual)
        if len(self.decreases) > 1:
            excess = np.maximum(excess - self._noise, 0)
        return dot(excess, excess / np.maximum(self.least, 1e-300)) / 2

    def settled(self, target: float) -> bool:
        if self._preconditioner.is_exact:
            return len(self.decreases) > 1
        if (
            len(self.decreases) > 2
            and self.decreases[-1] - self.decreases[-2] < NOTHING * self.decrease
        ):
            return True
        recent = max(FEWEST_RECENT, len(self.decreases) // RECENT_SHARE)
        if len(self.decreases) <= recent:
            return False
        enough: float = ROUGH * self.decrease
        if self.objective.loss.quadratic:
            enough = max(THOROUGH * self.decrease, ROUGH * min(target, self.decrease))
        return self.decrease - self.decreases[-1 - recent] <= enough

    @cached_property
    def _diagonal(self) -> Vector:
        centred = self.squares - self.mean_curvature * self.centre**2
        return np.asarray(np.maximum(centred, RIDGE * self.squares) + self.objective.ridges)

    @cached_property
    def _inverse(self) -> Callable[[Vector], Vector]:
        return self._preconditioner.inverse(self.curvature, self._diagonal, self._target)

    def advance(self) -> bool:
        """One more product. False if there is no budget for it, or nothing for it to gain."""
        is_refined = self._preconditioner.is_exact and len(self.decreases) > MOST_REFINEMENTS
        if self.budget.products_left < 1 or is_refined:
            return False
        self.budget.products += 1
        wanted = self._inverse(self.residual)
        alignment = dot(self.residual, wanted)
        refines = self._preconditioner.is_exact
        direction = wanted if refines else wanted + alignment / self._alignment * self._direction
        change = np.append(direction, -dot(self.centre, direction))
        product, curvature = self.source.total(partial(self.curvature.product, direction=change))
        product = (product[:-1] - self.centre * product[-1]) * (self.free / self.objective.count)
        product += self.least * direction
        curvature = curvature / self.objective.count + dot(direction, self.least * direction)
        if not (0 < curvature < np.inf and 0 < alignment < np.inf):
            return False
        length = 1.0 if refines and curvature < 2 * alignment else alignment / curvature
        self.change = self.change + length * change
        self.residual -= length * product
        self.decreases.append(self.decrease + length * (alignment - length * curvature / 2))
        self._direction, self._alignment = direction, alignment
        shares = direction**2 * self._diagonal
        self._flattest = min(
            self._flattest, (curvature / shares.sum(), shares), key=lambda each: each[0]
        )
        return True

    def dependent(self) -> tuple[int, ...]:
        shares = self._flattest[1]
        return tuple(np.flatnonzero(shares > NAMED_SHARE**2 * shares.max(initial=0)))
