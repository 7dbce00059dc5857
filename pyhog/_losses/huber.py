"""r^2 / 2 up to |r| = delta, and then delta (|r| - delta / 2), for r = z - y."""

import math
from dataclasses import dataclass

import numpy as np

from pyhog._binding.arrays import Vector
from pyhog._losses.boxed import Boxed
from pyhog._losses.loss import Labels, Loss
from pyhog._losses.targets import Targets

EASING = 5
"""Each easier loss has a delta at least this many times the next one's. With more there are fewer
of them, and more rows leave the quadratic part at once."""


@dataclass(frozen=True)
class Huber(Boxed):
    delta: float
    name = "huber"
    smooth = fades = starts_at_mean = False
    has_easier = True
    softness = 1.0

    def box(self, y: Vector) -> tuple[float, float]:
        return -self.delta, self.delta

    @property
    def curved_width(self) -> float:
        return self.delta

    def values(self, z: Vector, y: Vector) -> Vector:
        slopes = self.slopes(z, y)
        return slopes * (z - y - slopes / 2)

    def slopes(self, z: Vector, y: Vector) -> Vector:
        return np.clip(z - y, -self.delta, self.delta)

    def curvatures(self, z: Vector, y: Vector) -> Vector:
        return np.where(np.abs(z - y) < self.delta, 1.0, 0.0)

    def heights(self, z: Vector, y: Vector, slopes: Vector) -> Vector:
        own = self.slopes(z, y)
        return (own - slopes) * ((own - slopes) / 2 + (z - y - own))

    def overshoots(self, z: Vector, y: Vector, moves: Vector) -> Vector:
        room = np.copysign(self.delta, moves) - (z - y)
        return np.divide(moves, room, out=np.zeros_like(z), where=np.abs(z - y) < self.delta)

    def steadying(self, z: Vector, y: Vector) -> Vector:
        return np.asarray(self.delta / np.maximum(np.abs(z - y), self.delta))

    def distances_to_curvature(self, z: Vector, y: Vector) -> Vector:
        return np.maximum(np.abs(z - y) - self.delta, 0)

    def eased(self, mean_loss: float, true: Loss) -> tuple[Loss, float] | None:
        """Where few residuals are under delta, a Hessian says little."""
        assert isinstance(true, Huber)
        residual = max(mean_loss / self.delta, math.sqrt(2 * mean_loss))
        delta = residual if self == true else min(residual, self.delta / EASING)
        return (Huber(delta), delta / true.delta) if EASING * true.delta < delta < 1e150 else None

    def link(self, mean: float) -> float:
        return mean

    def wanted_margins(self, y: Vector, offsets: Vector) -> Vector:
        return y - offsets

    def wanting(self, margins: Vector, y: Vector) -> tuple[Vector, None]:
        return margins, None

    def reach(self, fitted: Targets) -> float:
        """For normal noise, 2.5 standard deviations, even if most of the rows are wild."""
        return 8 * max(self.delta, fitted.quantile(np.abs(fitted.y - fitted.offsets), 0.25))

    def rises(self, start: Vector, z: Vector, y: Vector) -> Vector:
        """A target that is far from both margins would swamp the difference."""
        near = y.clip(np.minimum(start, z) - self.delta, np.maximum(start, z) + self.delta)
        return super().rises(start, z, near)

    def typical_curvature(self, mean: float) -> float:
        return 1.0

    def score(self, predicted: Labels, y: Labels, weights: Vector | None) -> dict[str, float]:
        return {"mae": float(np.average(np.abs(predicted - y), weights=weights))}
