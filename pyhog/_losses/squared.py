"""(z - y)^2 / 2"""

import math
from typing import Any

import numpy as np

from pyhog._binding.arrays import Vector, as_vector
from pyhog._losses.loss import Labels, Loss


class Squared(Loss):
    name = "squared"
    quadratic = True

    def column(self, y: Any, rows: int) -> Labels:
        return as_vector(y, "y", rows)

    def values(self, z: Vector, y: Vector) -> Vector:
        return (z - y) ** 2 / 2

    def slopes(self, z: Vector, y: Vector) -> Vector:
        return z - y

    def curvatures(self, z: Vector, y: Vector) -> Vector:
        return np.ones_like(z)

    def conjugates(self, slopes: Vector, y: Vector) -> Vector:
        return slopes * (slopes / 2 + y)

    def link(self, mean: float) -> float:
        return mean

    def typical_curvature(self, intercept: float) -> float:
        return 1.0

    def dispersion(self, mean_loss: float) -> float:
        return 2 * mean_loss

    def predictions(self, z: Vector, classes: Labels | None) -> Labels:
        return z

    def score(self, predicted: Labels, y: Labels) -> dict[str, float]:
        return {"rmse": math.sqrt(np.mean((predicted - y) ** 2))} if y.dtype.kind in "fb" else {}
