"""log(1 + exp(-yz)), for y of -1 or +1."""

from typing import Any

import numpy as np

from pyhog._binding.arrays import Vector, as_column
from pyhog._losses.loss import Labels, Loss

FARTHEST = 300
"""Margins are clamped here, as in C, which keeps overflow and slow subnormal numbers out."""


class Logistic(Loss):
    name = "logistic"
    classifies = has_tail = True

    def column(self, y: Any, rows: int) -> Labels:
        return as_column(y, "y", rows)

    def values(self, z: Vector, y: Vector) -> Vector:
        return np.logaddexp(0, -y * z)

    def slopes(self, z: Vector, y: Vector) -> Vector:
        return np.asarray(-y / (1 + np.exp(np.minimum(y * z, FARTHEST))))

    def curvatures(self, z: Vector, y: Vector) -> Vector:
        small = np.exp(-np.minimum(np.abs(z), FARTHEST))
        return np.asarray(small / (1 + small) ** 2)

    def conjugates(self, slopes: Vector, y: Vector) -> Vector:
        from scipy.special import xlog1py, xlogy  # slow to import

        wrong = np.clip(-y * slopes, 0, 1)
        return np.asarray(xlogy(wrong, wrong) + xlog1py(1 - wrong, -wrong))

    def overshoots(self, z: Vector, y: Vector, moves: Vector) -> Vector:
        wrong, towards = np.abs(self.slopes(z, y)), y * moves
        return np.asarray(np.maximum(towards * (1 - wrong), -towards * wrong))

    def link(self, mean: float) -> float:
        return float(2 * np.arctanh(mean * (1 - 1e-16)))

    def typical_curvature(self, intercept: float) -> float:
        """Half that of the intercept alone."""
        return float(0.125 / np.cosh(intercept / 2) ** 2)

    def predictions(self, z: Vector, classes: Labels | None) -> Labels:
        assert classes is not None
        return classes[(z > 0).astype(np.intp)]

    def probabilities(self, z: Vector) -> Vector:
        from scipy.special import expit  # slow to import

        return np.column_stack([expit(-z), expit(z)])

    def score(self, predicted: Labels, y: Labels) -> dict[str, float]:
        return {"accuracy": float(np.mean(predicted == y))}
