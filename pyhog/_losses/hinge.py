"""max(0, 1 - yz), for y of -1 or +1."""

import numpy as np

from pyhog._binding.arrays import Vector
from pyhog._losses.classifier import Classifier
from pyhog._losses.kinked import Kinked


class Hinge(Classifier, Kinked):
    name = "hinge"
    without_errors = "its slope jumps where the rows that decide the fit lie"

    def box(self, y: Vector) -> tuple[Vector, Vector]:
        return np.minimum(-y, 0), np.maximum(-y, 0)

    @property
    def curved_width(self) -> float:
        return 1.0

    def link(self, mean: float) -> float:
        return float(np.sign(mean))
