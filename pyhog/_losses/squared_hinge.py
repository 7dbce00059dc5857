"""max(0, 1 - yz)^2, for y of -1 or +1."""

import numpy as np

from pyhog._binding.arrays import Vector
from pyhog._losses.boxed import Boxed
from pyhog._losses.classifier import Classifier


class SquaredHinge(Classifier, Boxed):
    name = "squared_hinge"
    smooth = False
    softness = 0.5

    def box(self, y: Vector) -> tuple[Vector, Vector]:
        return np.where(y > 0, -np.inf, 0), np.where(y > 0, 0, np.inf)

    def values(self, z: Vector, y: Vector) -> Vector:
        return np.maximum(1 - y * z, 0) ** 2

    def slopes(self, z: Vector, y: Vector) -> Vector:
        return -2 * y * np.maximum(1 - y * z, 0)

    def curvatures(self, z: Vector, y: Vector) -> Vector:
        return np.where(y * z < 1, 2.0, 0.0)

    def heights(self, z: Vector, y: Vector, slopes: Vector) -> Vector:
        return (self.slopes(z, y) - slopes) ** 2 / 4 - y * slopes * np.maximum(y * z - 1, 0)

    def overshoots(self, z: Vector, y: Vector, moves: Vector) -> Vector:
        return np.divide(y * moves, 1 - y * z, out=np.zeros_like(z), where=y * z < 1)

    def steadying(self, z: Vector, y: Vector) -> Vector:
        return self.curvatures(z, y)

    def distances_to_curvature(self, z: Vector, y: Vector) -> Vector:
        return np.maximum(y * z - 1, 0)

    def link(self, mean: float) -> float:
        return mean

    def typical_curvature(self, mean: float) -> float:
        return 1 - mean**2 * (1 - 2e-16)

    def dispersion(self, mean_loss: float) -> float:
        return 2 * mean_loss
