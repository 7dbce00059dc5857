"""The box that the coefficients must stay in."""

from typing import NamedTuple, Self

import numpy as np

from pyhog._binding.arrays import Vector
from pyhog._sources.rows import RowNumbers


class Bounds(NamedTuple):
    lower: Vector
    upper: Vector

    @classmethod
    def none(cls, count: int) -> Self:
        return cls(np.broadcast_to(-np.inf, count), np.broadcast_to(np.inf, count))

    def only(self, columns: RowNumbers) -> Self:
        return type(self)(self.lower[columns], self.upper[columns])

    def subgradients(self, coef: Vector, lassos: Vector) -> tuple[Vector, Vector]:
        """The least and the most, of lassos x |coef| within the box. They differ at a corner."""
        least, most = np.where(coef > 0, lassos, -lassos), np.where(coef < 0, -lassos, lassos)
        return np.where(coef <= self.lower, -np.inf, least), np.where(
            coef >= self.upper, np.inf, most
        )

    def unblocked(self, coef: Vector, gradient: Vector) -> Vector:
        """The gradient, but 0 where the way down is out of the box."""
        return np.where(np.where(gradient > 0, coef <= self.lower, coef >= self.upper), 0, gradient)
