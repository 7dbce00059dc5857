"""max(q r, (q - 1) r), for r = y - z and the quantile q."""

from dataclasses import dataclass

import numpy as np

from pyhog._binding.arrays import Vector
from pyhog._losses.kinked import Kinked
from pyhog._losses.loss import Labels
from pyhog._losses.targets import Targets


@dataclass(frozen=True)
class Quantile(Kinked):
    quantile: float
    name = "quantile"
    starts_at_mean = False

    @property
    def curved_width(self) -> float:
        return 0.0

    def box(self, y: Vector) -> tuple[float, float]:
        return -self.quantile, 1 - self.quantile

    def link(self, mean: float) -> float:
        return mean

    def wanted_margins(self, y: Vector, offsets: Vector) -> Vector:
        return y - offsets

    def wanting(self, margins: Vector, y: Vector) -> tuple[Vector, None]:
        return margins, None

    def reach(self, fitted: Targets) -> float:
        """As Huber's."""
        return 8 * fitted.quantile(np.abs(fitted.y - fitted.offsets), 0.25)

    def best_intercept(self, sums: list[Vector], sample: Targets) -> float:
        return sample.quantile(sample.y - sample.offsets, self.quantile)

    def rises(self, start: Vector, z: Vector, y: Vector) -> Vector:
        """A target that is far from both margins would swamp the difference."""
        return super().rises(start, z, y.clip(np.minimum(start, z), np.maximum(start, z)))

    def score(self, predicted: Labels, y: Labels, weights: Vector | None) -> dict[str, float]:
        return {"pinball": float(np.average(self.values(predicted, y), weights=weights))}
