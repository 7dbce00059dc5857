"""Half the unit deviance of a share y of successes, at the chance 1 / (1 + exp(-z))."""

from typing import Any

import numpy as np

from pyhog._binding.arrays import Vector
from pyhog._losses.loss import Labels, Loss

FARTHEST = 300
"""Margins are clamped here, as in C, which keeps overflow and slow subnormal numbers out."""
SMALLEST = 1e-100


def _chances(z: Vector) -> Vector:
    return np.asarray(1 / (1 + np.exp(np.clip(-z, -FARTHEST, FARTHEST))))


def _divergence(successes: Vector, failures: Vector, log_chances: tuple[Vector, Vector]) -> Vector:
    """As a Poisson deviance for each outcome, in which no terms cancel."""
    found = np.zeros_like(log_chances[0])
    for share, log_chance in zip((successes, failures), log_chances, strict=True):
        u = log_chance - np.log(share := np.maximum(share, SMALLEST))
        found += share * (np.expm1(u) - u)
    return found


def _log_chances(z: Vector) -> tuple[Vector, Vector]:
    return -np.logaddexp(0, -z), -np.logaddexp(0, z)


class Binomial(Loss):
    name = "binomial"
    has_tail = has_link = separable = has_unit_dispersion = True
    ratios = "odds ratio"

    def column(self, y: Any, rows: int) -> Labels:
        shares = super().column(y, rows)
        if not (valid := (shares >= 0) & (shares <= 1)).all():
            value = shares[row := int(valid.argmin())]
            raise ValueError(
                f"y has {'NaN' if np.isnan(value) else f'{value:g}'} in row {row}, and the "
                "binomial loss needs a share from 0 to 1. For counts, give successes / trials as "
                "y, and the trials as the weights"
            )
        return shares

    def values(self, z: Vector, y: Vector) -> Vector:
        return _divergence(y, 1 - y, _log_chances(z))

    def slopes(self, z: Vector, y: Vector) -> Vector:
        return (1 - y) * _chances(z) - y * _chances(-z)

    def curvatures(self, z: Vector, y: Vector) -> Vector:
        return _chances(z) * _chances(-z)

    def heights(self, z: Vector, y: Vector, slopes: Vector) -> Vector:
        return _divergence(y + slopes, (1 - y) - slopes, _log_chances(z))

    def overshoots(self, z: Vector, y: Vector, moves: Vector) -> Vector:
        return np.asarray(np.maximum(moves * _chances(z), -moves * _chances(-z)))

    def link(self, mean: float) -> float:
        if not 0 < mean < 1:
            raise ValueError(f"y is all {mean:g}, so the binomial loss has no finite optimum")
        return float(np.log(mean) - np.log1p(-mean))

    def typical_curvature(self, mean: float) -> float:
        """Half that of the intercept alone."""
        return mean * (1 - mean) / 2 or 1.0

    def predictions(self, z: Vector, classes: Labels | None) -> Labels:
        return _chances(z)

    def score(self, predicted: Labels, y: Labels, weights: Vector | None) -> dict[str, float]:
        if not ((y >= 0) & (y <= 1)).all():
            return {}
        successes, failures = np.log(np.maximum([predicted, 1 - predicted], SMALLEST))
        losses = _divergence(y, 1 - y, (successes, failures))
        return {"deviance": 2 * float(np.average(losses, weights=weights))}
