"""Losses whose slope is (z - y) / softness, cut off at two limits. Their dual is a quadratic in a
box."""

from abc import abstractmethod
from typing import Any, ClassVar

from pyhog._binding.arrays import Vector
from pyhog._losses.loss import Loss


class Boxed(Loss):
    softness: ClassVar[float]
    """At 0, the slope jumps from one limit to the other."""

    @abstractmethod
    def box(self, y: Vector) -> tuple[Any, Any]:
        """The least and the greatest slope. One of them may be infinite."""
