"""Newton's step by conjugate gradients on exact Hessian products, with a bound on what is left."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from pyhog._binding.arrays import Vector
from pyhog._optimise import block
from pyhog._optimise.algebra import EPSILON, RIDGE, dot
from pyhog._optimise.basis import NEGLIGIBLE
from pyhog._optimise.curvature import Curvature
from pyhog._optimise.objective import Objective, Point
from pyhog._optimise.row_space import RowSpace, suits
from pyhog._sources import census
from pyhog._sources.rows import Rows
from pyhog._sources.source import Source

FLATTEST = NEGLIGIBLE**2
"""With no penalty, a direction has at least this share of its columns' curvature, or none."""
ROUNDING, SORTED_ROUNDING = 8 * EPSILON, 0.3 * EPSILON
"""A slope under that share of its terms is rounding, which no step could remove. In rows that are
sorted by label it grows by this much for each root of their number."""
FEWEST_RECENT, RECENT_SHARE = 5, 4
"""Progress is judged over that many products, or one in this many of all so far."""
ROUGH, THOROUGH = 0.03, 1e-9
"""A step is settled once recent products have added this share to its fall. The second is for a
quadratic, where starting again would only lose what they have learnt."""
NOTHING = 1e-12
"""It is also settled once a product adds this share. More would only follow rounding."""
NAMED_FLATNESS, NAMED_SHARE = 1e-7, 0.1
"""A warning names the columns with that share in a direction this flat."""


@dataclass
class Products:
    """What one fit's solvers share."""

    objective: Objective
    source: Source
    spent: int = 0
    most: int = 0

    @cached_property
    def row_space(self) -> RowSpace | None:
        return RowSpace(self.objective, self.source) if suits(self.objective) else None


def _moments(rows: Rows, curvature: Curvature) -> tuple[Vector, Vector, float]:
    return census.moments(curvature.quadratic(rows))


def rounding_share(objective: Objective) -> Vector:
    """For each column, the share of its slope's terms that is lost in their sum."""
    return np.asarray(ROUNDING + SORTED_ROUNDING * np.sqrt(objective.count) * objective.frequency)


class Solver:
    """The intercept is solved for exactly, which centres the columns on their means by curvature.
    `residual` and the directions are then over the coefficients alone."""

    def __init__(self, products: Products, curvature: Curvature, point: Point) -> None:
        self.objective, self.source = objective, source = products.objective, products.source
        self.products, self.curvature, self.free = products, curvature, objective.spread > 0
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
        self.falls: list[float] = [-slope * float(self.change[-1]) / 2]
        self._direction, self._alignment = np.zeros_like(self.residual), np.inf
        self._flattest = NAMED_FLATNESS, np.zeros(0)

    @property
    def fall(self) -> float:
        return self.falls[-1]

    @cached_property
    def _noise(self) -> Vector:
        return np.asarray(rounding_share(self.objective) * np.sqrt(self.squares * self.dispersion))

    def unseen(self) -> float:
        """A bound on the rest of the fall."""
        excess = np.abs(self.residual)
        if len(self.falls) > 1:
            excess = np.maximum(excess - self._noise, 0)
        return dot(excess, excess / np.maximum(self.least, 1e-300)) / 2

    def settled(self, target: float) -> bool:
        if len(self.falls) > 2 and self.falls[-1] - self.falls[-2] < NOTHING * self.fall:
            return True
        recent = max(FEWEST_RECENT, len(self.falls) // RECENT_SHARE)
        if len(self.falls) <= recent:
            return False
        enough: float = ROUGH * self.fall
        if self.objective.loss.quadratic:
            enough = max(THOROUGH * self.fall, ROUGH * min(target, self.fall))
        return self.fall - self.falls[-1 - recent] <= enough

    @cached_property
    def _diagonal(self) -> Vector:
        centred = self.squares - self.mean_curvature * self.centre**2
        return np.asarray(np.maximum(centred, RIDGE * self.squares) + self.objective.ridges)

    @cached_property
    def _rough_inverse(self) -> Callable[[Vector], Vector]:
        if self.products.row_space:
            return self.products.row_space.inverse(self.curvature)
        return block.inverse(self.objective, self.source, self.curvature, self._diagonal)

    def advance(self) -> bool:
        """One more product. False if there is no budget for it, or nothing for it to gain."""
        if self.products.spent >= self.products.most:
            return False
        self.products.spent += 1
        wanted = self._rough_inverse(self.residual)
        alignment = dot(self.residual, wanted)
        direction = wanted + alignment / self._alignment * self._direction
        change = np.append(direction, -dot(self.centre, direction))
        product, bend = self.source.total(partial(self.curvature.product, direction=change))
        product = (product[:-1] - self.centre * product[-1]) * (self.free / self.objective.count)
        product += self.least * direction
        bend = bend / self.objective.count + dot(direction, self.least * direction)
        if not (0 < bend < np.inf and 0 < alignment < np.inf):
            return False
        length = alignment / bend
        self.change = self.change + length * change
        self.residual -= length * product
        self.falls.append(self.fall + length * alignment / 2)
        self._direction, self._alignment = direction, alignment
        shares = direction**2 * self._diagonal
        self._flattest = min(
            self._flattest, (bend / shares.sum(), shares), key=lambda each: each[0]
        )
        return True

    def dependent(self) -> tuple[int, ...]:
        shares = self._flattest[1]
        return tuple(np.flatnonzero(shares > NAMED_SHARE**2 * shares.max(initial=0)))
