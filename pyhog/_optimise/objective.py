"""The objective, and the coordinates in which its columns are centred and of one size."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from numpy.typing import NDArray

from pyhog._binding.arrays import Vector
from pyhog._losses import Loss
from pyhog._optimise.algebra import dot, reciprocal
from pyhog._sources.census import Census
from pyhog._sources.rows import RowNumbers, Rows, Sums
from pyhog._sources.source import Source

# The relative gap is (f - f*) / max(f*, floor). The floor is the larger of these shares of the
# intercept-only model's objective and of the mean square of y.
NULL_FLOOR, TARGET_FLOOR = 1e-14, 1e-22


@dataclass(frozen=True)
class Point:
    x: Vector
    """The coefficients, and then the intercept."""
    value: float
    gradient: Vector
    curvature: float
    """The loss's mean second derivative."""
    separates: bool


class Objective:
    """The weighted mean loss plus l2 / 2 |coef|^2. It holds no rows, so it can be sent to them."""

    def __init__(
        self, census: Census, loss: Loss, l2: float, intercept: bool, *, weighted: bool = True
    ) -> None:
        self.loss, self.l2, self.intercept = loss, l2, intercept
        self.weighted = weighted
        self.count, self.sparse, self.target_mean = census.rows, census.sparse, census.target_mean
        self.values_per_row = max(1.0, census.stored / census.rows)
        self.mean, self.variance, self.frequency = census.columns

    @cached_property
    def _centred(self) -> NDArray[np.bool_]:
        """Centring a column costs as much as if it were dense. One that is mostly zeros has a mean
        under its standard deviation, and does well enough without."""
        return (self.frequency > 0.5) & self.intercept

    @cached_property
    def centre(self) -> Vector:
        return np.where(self._centred, self.mean, 0.0)

    @cached_property
    def spread(self) -> Vector:
        """Each column's mean square about its centre; 0 if its coefficient should stay 0."""
        spread = np.where(self._centred, self.variance, self.variance + self.mean**2)
        spread[spread < 1e-290] = 0
        return spread

    @property
    def size(self) -> int:
        return len(self.mean) + 1

    @property
    def scale(self) -> Vector:
        """For `change_from`: that of columns with a spread of 1, and 0 for what stays 0."""
        return np.append(np.sqrt(reciprocal(self.spread)), float(self.intercept))

    @property
    def typical_curvature(self) -> float:
        return self.loss.typical_curvature(self.null_model()[-1])

    def null_model(self) -> Vector:
        """The best model with no coefficients."""
        x = np.zeros(self.size)
        if self.intercept:
            x[-1] = self.loss.link(self.target_mean)
        return x

    def point(self, x: Vector, sums: Sums) -> Point:
        gradient, coef = sums.gradient / self.count, x[:-1]
        gradient[:-1] += self.l2 * coef
        value = sums.loss / self.count + (self.l2 / 2 * dot(coef, coef) if self.l2 else 0)
        separates = self.loss.classifies and sums.mistakes == 0
        return Point(x, value, gradient, sums.curvature / self.count, separates)

    def at(self, source: Source, x: Vector) -> Point:
        return self.point(x, source.total(partial(Rows.sums, x=x)))

    def floor(self, null: Point) -> float:
        return max(NULL_FLOOR * null.value, TARGET_FLOOR * float(null.x[-1]) ** 2)

    def gradient_in(self, scale: Vector, gradient: Vector) -> Vector:
        """With respect to the v of `change_from`."""
        centred = gradient.copy()
        centred[:-1] -= self.centre * gradient[-1]
        centred *= scale
        return centred

    def change_from(self, scale: Vector, v: Vector) -> Vector:
        """The change to x that adds scale_j v_j to each centred column's coefficient."""
        change = scale * v
        change[-1] -= dot(self.centre, change[:-1])
        return change

    def gram(self, rows: Rows, chosen: RowNumbers | None, factors: Vector, scale: Vector) -> Vector:
        """Sums of factor b b^T / N, where b is a row in the coordinates v."""
        sums = rows.gram(chosen, factors / self.count, self.centre, scale[:-1])
        sums[:, -1, :] *= scale[-1]
        sums[:, :, -1] *= scale[-1]
        return sums

    def penalty_in(self, scale: Vector) -> Vector:
        """The diagonal that the penalty adds to the Hessian in v."""
        return np.append(self.l2 * scale[:-1] ** 2, 0)
