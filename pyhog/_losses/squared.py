"""(z - y)^2 / 2"""

import math

import numpy as np

from pyhog._binding.arrays import Vector
from pyhog._losses.loss import Labels, Loss
from pyhog._losses.targets import Targets


class Squared(Loss):
    name = "squared"
    quadratic = True

    def values(self, z: Vector, y: Vector) -> Vector:
        return (z - y) ** 2 / 2

    def slopes(self, z: Vector, y: Vector) -> Vector:
        return z - y

    def curvatures(self, z: Vector, y: Vector) -> Vector:
        return np.ones_like(z)

    def heights(self, z: Vector, y: Vector, slopes: Vector) -> Vector:
        return (z - y - slopes) ** 2 / 2

    def steadying(self, z: Vector, y: Vector) -> Vector:
        return np.ones_like(z)

    def link(self, mean: float) -> float:
        return mean

    def intercept_sums(self, rows: Targets) -> list[Vector]:
        return [np.array([rows.mean(rows.y - rows.offsets), rows.weights.sum()])]

    def best_intercept(self, sums: list[Vector], sample: Targets) -> float:
        means, weights = np.transpose(sums)
        return float(np.average(means, weights=weights))

    def typical_curvature(self, mean: float) -> float:
        return 1.0

    def score(self, predicted: Labels, y: Labels, weights: Vector | None) -> dict[str, float]:
        return {"rmse": math.sqrt(np.average((predicted - y) ** 2, weights=weights))}
