"""Means and ratios with their standard errors."""

import math
import statistics
from collections.abc import Iterable
from dataclasses import dataclass


@dataclass(frozen=True)
class Estimate:
    value: float
    error: float | None
    """None if there was only one sample."""

    def __mul__(self, factor: float) -> "Estimate":
        return Estimate(self.value * factor, None if self.error is None else self.error * factor)

    def __format__(self, spec: str) -> str:
        return f"{self.value:{spec}}" + ("" if self.error is None else f" ± {self.error:{spec}}")


def mean(samples: Iterable[float]) -> Estimate:
    values = list(samples)
    error = statistics.stdev(values) / math.sqrt(len(values)) if len(values) > 1 else None
    return Estimate(statistics.fmean(values), error)


def ratio(above: Estimate, below: Estimate) -> Estimate:
    """Of independent estimates, by the delta method."""
    value = above.value / below.value
    if above.error is None or below.error is None:
        return Estimate(value, None)
    return Estimate(value, math.hypot(above.error, value * below.error) / abs(below.value))
