"""Rows without their columns: what a loss needs to know of them."""

from typing import NamedTuple, Self

import numpy as np

from pyhog._binding.arrays import Vector


class Targets(NamedTuple):
    y: Vector
    offsets: Vector
    """All of each row's margin but the intercept that is being sought."""
    weights: Vector

    @classmethod
    def joined(cls, parts: list[Self]) -> Self:
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def mean(self, values: Vector) -> float:
        return float(np.average(values, weights=self.weights))

    def quantile(self, values: Vector, share: float) -> float:
        order = values.argsort()
        below = self.weights[order].cumsum()
        return float(values[order[below.searchsorted(share * below[-1])]])
