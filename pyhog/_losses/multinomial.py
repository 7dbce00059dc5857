"""logsumexp(z) - z_y, where y is the number of a class."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pyhog._binding.arrays import Vector
from pyhog._losses.classifier import Classifier

FARTHEST = 300
"""A margin counts as no further than this below the largest, as in C."""


def own_class(y: Vector) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """An index of each row's entry for its class."""
    return np.arange(len(y)), y.astype(np.intp)


@dataclass(frozen=True)
class Multinomial(Classifier):
    classes: int
    name = "logistic"
    has_tail = has_link = separable = has_unit_dispersion = True

    @property
    def margin_shape(self) -> tuple[int, ...]:
        return (self.classes,)

    def values(self, z: Vector, y: Vector) -> Vector:
        lower = z - z.max(axis=1, keepdims=True)
        return np.asarray(np.log(np.exp(lower).sum(axis=1)) - lower[own_class(y)])

    def slopes(self, z: Vector, y: Vector) -> Vector:
        found = self.probabilities(z)
        found[own_class(y)] = 0
        found[own_class(y)] = -found.sum(axis=1)
        return found

    def curvatures(self, z: Vector, y: Vector) -> Vector:
        """The diagonal of each row's Hessian."""
        chances = self.probabilities(z)
        return chances * (1 - chances)

    def heights(self, z: Vector, y: Vector, slopes: Vector) -> Vector:
        from scipy.special import xlogy  # slow to import

        chances = slopes.copy()
        chances[own_class(y)] += 1
        leads = z - z[own_class(y)][:, None]
        terms = xlogy(np.maximum(chances, 0), np.maximum(chances, 0)) - chances * leads
        return np.asarray(self.values(z, y) + terms.sum(axis=1))

    def groups(self, y: Vector, slopes: Vector) -> NDArray[np.intp]:
        return y.astype(np.intp)

    def link(self, mean: Vector) -> Vector:
        return np.asarray(np.log(mean) - np.log(mean).mean())

    def typical_curvature(self, mean: Vector) -> float:
        """Half that of the intercept alone."""
        return float(np.mean(mean * (1 - mean)) / 2)

    def probabilities(self, z: Vector) -> Vector:
        odds = np.exp(np.maximum(z - z.max(axis=1, keepdims=True), -FARTHEST))
        return np.asarray(odds / odds.sum(axis=1, keepdims=True))
