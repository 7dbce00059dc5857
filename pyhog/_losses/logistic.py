"""log(1 + exp(-yz)), for y of -1 or +1."""

import numpy as np

from pyhog._binding.arrays import Vector
from pyhog._losses.classifier import Classifier
from pyhog._losses.loss import Loss
from pyhog._losses.multinomial import Multinomial

FARTHEST = 300
"""Margins are clamped here, as in C, which keeps overflow and slow subnormal numbers out."""


class Logistic(Classifier):
    name = "logistic"
    has_tail = has_link = separable = has_unit_dispersion = True
    ratios = "odds ratio"

    def for_classes(self, count: int) -> Loss:
        return Multinomial(count) if count > 2 else self

    def values(self, z: Vector, y: Vector) -> Vector:
        return np.logaddexp(0, -y * z)

    def slopes(self, z: Vector, y: Vector) -> Vector:
        return np.asarray(-y / (1 + np.exp(np.minimum(y * z, FARTHEST))))

    def curvatures(self, z: Vector, y: Vector) -> Vector:
        small = np.exp(-np.minimum(np.abs(z), FARTHEST))
        return np.asarray(small / (1 + small) ** 2)

    def heights(self, z: Vector, y: Vector, slopes: Vector) -> Vector:
        from scipy.special import xlog1py, xlogy  # slow to import

        wrong = np.clip(-y * slopes, 0, 1)
        conjugates = xlogy(wrong, wrong) + xlog1py(1 - wrong, -wrong)
        return np.asarray(self.values(z, y) + conjugates - slopes * z)

    def overshoots(self, z: Vector, y: Vector, moves: Vector) -> Vector:
        wrong, towards = np.abs(self.slopes(z, y)), y * moves
        return np.asarray(np.maximum(towards * (1 - wrong), -towards * wrong))

    def link(self, mean: float) -> float:
        return float(2 * np.arctanh(mean * (1 - 1e-16)))

    def typical_curvature(self, mean: float) -> float:
        """Half that of the intercept alone."""
        return (1 - mean**2 * (1 - 2e-16)) / 8

    def probabilities(self, z: Vector) -> Vector:
        from scipy.special import expit  # slow to import

        return np.column_stack([expit(-z), expit(z)])
