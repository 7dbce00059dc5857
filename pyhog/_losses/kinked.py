"""Losses of two straight lines that meet at z = y, and the same with the kink rounded off."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pyhog._binding.arrays import Vector
from pyhog._losses.boxed import Boxed
from pyhog._losses.huber import EASING
from pyhog._losses.loss import Labels, Loss

NARROWEST = 1e-140
"""C cannot tell a narrower width from none."""


class Kinked(Boxed):
    """Its greatest slope is 1 more than its least."""

    smooth = fades = False
    has_easier = has_kink = True
    softness = 0.0

    def values(self, z: Vector, y: Vector) -> Vector:
        return self.slopes(z, y) * (z - y)

    def slopes(self, z: Vector, y: Vector) -> Vector:
        low, high = self.box(y)
        return np.asarray(high * (z > y) + low * (z < y))

    def curvatures(self, z: Vector, y: Vector) -> Vector:
        return np.zeros_like(z)

    def heights(self, z: Vector, y: Vector, slopes: Vector) -> Vector:
        return (self.slopes(z, y) - slopes) * (z - y)

    def steadying(self, z: Vector, y: Vector) -> Vector:
        """The kink's, spread over a typical residual."""
        return np.full_like(z, 1 / (np.abs(z - y).mean() or 1))

    def eased(self, mean_loss: float, true: Loss) -> tuple[Loss, float] | None:
        width = max(4 * mean_loss, NARROWEST)
        return Rounded(self, width), width

    def typical_curvature(self, mean: float) -> float:
        return 1.0


@dataclass(frozen=True)
class Rounded(Loss):
    """Its slope is z - y, cut off at the width times those of the sharp loss. Over the width, it is
    under that loss, and tends to it."""

    sharp: Kinked
    width: float
    name = "rounded"
    smooth = fades = False

    def in_c(self) -> tuple[int, float, float]:
        return *self.sharp.in_c()[:2], self.width

    def _box(self, y: Vector) -> tuple[Any, Any]:
        low, high = self.sharp.box(y)
        return self.width * low, self.width * high

    def values(self, z: Vector, y: Vector) -> Vector:
        slopes = self.slopes(z, y)
        return slopes * (z - y - slopes / 2)

    def slopes(self, z: Vector, y: Vector) -> Vector:
        return np.asarray(np.clip(z - y, *self._box(y)))

    def curvatures(self, z: Vector, y: Vector) -> Vector:
        low, high = self._box(y)
        return np.where((low < z - y) & (z - y < high), 1.0, 0.0)

    def heights(self, z: Vector, y: Vector, slopes: Vector) -> Vector:
        own = self.slopes(z, y)
        return np.asarray((own - slopes) * ((own - slopes) / 2 + (z - y - own)))

    def overshoots(self, z: Vector, y: Vector, moves: Vector) -> Vector:
        low, high = self._box(y)
        room = np.where(moves > 0, high, low) - (z - y)
        return np.asarray(np.divide(moves, room, out=0 * z, where=self.curvatures(z, y) > 0))

    def steadying(self, z: Vector, y: Vector) -> Vector:
        reach = self.width / 2
        return np.asarray(reach / (reach + self.distances_to_curvature(z, y)))

    def distances_to_curvature(self, z: Vector, y: Vector) -> Vector:
        return np.asarray(np.abs(z - y - self.slopes(z, y)))

    def eased(self, mean_loss: float, true: Loss) -> tuple[Loss, float] | None:
        residual = max(mean_loss / self.width, np.sqrt(2 * mean_loss))
        width = min(4 * residual, self.width / EASING)
        return (Rounded(self.sharp, width), width) if width > NARROWEST else None

    def link(self, mean: float) -> Any:
        return self.sharp.link(mean)

    def typical_curvature(self, mean: float) -> float:
        return 1.0

    def score(self, predicted: Labels, y: Labels, weights: Vector | None) -> dict[str, float]:
        return self.sharp.score(predicted, y, weights)
