"""Half the unit deviances of Poisson, gamma and Tweedie, at the mean exp(z).

With a = 2 - power and b = power - 1, the slope is exp(a z) - y exp(-b z).
"""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from pyhog._binding.arrays import Vector
from pyhog._losses.loss import Labels, Loss
from pyhog._losses.targets import Targets

FARTHEST = 240
"""Margins are clamped here, as in C, so that nothing overflows."""
SMALLEST, LARGEST = 1e-100, 1e100
"""Of a target that is not 0."""
NEWTON_STEPS = 40


def _excess(rate: float, u: Vector) -> Vector:
    """(exp(rate u) - 1) / rate - u, or its limit."""
    return np.expm1(rate * u) / rate - u if rate else np.zeros_like(u)


def _log_sum(weights: Vector, exponents: Vector) -> float:
    """log(sum of weight x exp(exponent)), which cannot overflow."""
    if not (used := weights > 0).any():
        return -np.inf
    largest = exponents[used].max()
    return float(largest + np.log((weights[used] * np.exp(exponents[used] - largest)).sum()))


class Deviance(Loss):
    power: float
    takes_zeros: ClassVar[bool] = True
    has_tail = has_link = True
    ratios = "relativity"

    @property
    def _rates(self) -> tuple[float, float]:
        return 2 - self.power, self.power - 1

    def in_domain(self, y: Vector) -> Labels:
        return np.asarray(((y >= SMALLEST) & (y <= LARGEST)) | ((y == 0) & self.takes_zeros))

    def column(self, y: Any, rows: int) -> Labels:
        targets = super().column(y, rows)
        if not (valid := self.in_domain(targets)).all():
            value = targets[row := int(valid.argmin())]
            needs = "0 or more" if self.takes_zeros else "more than 0"
            needs = f"from {SMALLEST:g} to {LARGEST:g}; rescale it" if 0 < value < np.inf else needs
            shown = "NaN" if np.isnan(value) else "infinity" if np.isinf(value) else f"{value:g}"
            raise ValueError(f"y has {shown} in row {row}, and the {self.name} loss needs {needs}")
        return targets

    def _terms(self, z: Vector, y: Vector) -> tuple[Vector, Vector]:
        (a, b), z = self._rates, np.clip(z, -FARTHEST, FARTHEST)
        return np.exp(a * z), y * np.exp(-b * z) if b else y

    def values(self, z: Vector, y: Vector) -> Vector:
        (a, b), z = self._rates, np.clip(z, -FARTHEST, FARTHEST)
        u = z - np.log(np.maximum(y, SMALLEST))
        found = y**a * (_excess(a, u) + _excess(b, -u))
        return np.asarray(np.where(y > 0, found, np.exp(a * z) / a) if a else found)

    def slopes(self, z: Vector, y: Vector) -> Vector:
        rising, falling = self._terms(z, y)
        return rising - falling

    def curvatures(self, z: Vector, y: Vector) -> Vector:
        (a, b), (rising, falling) = self._rates, self._terms(z, y)
        return a * rising + b * falling

    def expected_curvatures(self, z: Vector, y: Vector) -> Vector:
        return self._terms(z, y)[0]

    def overshoots(self, z: Vector, y: Vector, moves: Vector) -> Vector:
        a, b = self._rates
        return np.asarray(np.maximum(-a * moves, b * moves * (y > 0)))

    def link(self, mean: float) -> float:
        if mean <= 0:
            raise ValueError(f"y is all zero, so the {self.name} loss has no finite optimum")
        return float(np.log(mean))

    def intercept_sums(self, rows: Targets) -> list[Vector]:
        (a, b), (y, offsets, weights) = self._rates, rows
        return [np.array([_log_sum(weights, a * offsets), _log_sum(weights * y, -b * offsets)])]

    def best_intercept(self, sums: list[Vector], sample: Targets) -> float:
        """The two terms of the slope balance there, since a + b = 1."""
        rising, falling = np.logaddexp.reduce(sums)
        return float(falling - rising)

    def typical_curvature(self, mean: float) -> float:
        return float((mean or 1) ** (2 - self.power))

    def predictions(self, z: Vector, classes: Labels | None) -> Labels:
        with np.errstate(over="ignore"):
            return np.exp(z)

    def score(self, predicted: Labels, y: Labels, weights: Vector | None) -> dict[str, float]:
        if not self.in_domain(y).all():
            return {}
        losses = self.values(np.log(np.maximum(predicted, 1e-300)), y)
        return {"deviance": 2 * float(np.average(losses, weights=weights))}


def _divergence(wanted: Vector, log_given: Vector) -> Vector:
    from scipy.special import xlogy  # slow to import

    wanted, given = np.maximum(wanted, 0), np.exp(np.minimum(log_given, 2 * FARTHEST))
    return np.asarray(xlogy(wanted, wanted) - wanted * log_given - wanted + given)


class Poisson(Deviance):
    name = "poisson"
    power = 1.0
    has_unit_dispersion = True

    def heights(self, z: Vector, y: Vector, slopes: Vector) -> Vector:
        return _divergence(slopes + y, z)


class Gamma(Deviance):
    name = "gamma"
    power = 2.0
    takes_zeros = has_tail = False

    def heights(self, z: Vector, y: Vector, slopes: Vector) -> Vector:
        return _divergence(1 - slopes, np.log(y) - z)


@dataclass(frozen=True)
class Tweedie(Deviance):
    power: float
    name = "tweedie"

    def _margins_with(self, slopes: Vector, y: Vector) -> Vector:
        """For y > 0, by Newton's method on the logarithm of the larger term, which is concave."""
        a, b = self._rates
        scaled = slopes / y**a
        larger, smaller = np.where(scaled > 0, a, b), np.where(scaled > 0, b, a)
        u = np.zeros_like(scaled)
        for _ in range(NEWTON_STEPS):
            total = np.abs(scaled) + (term := np.exp(-smaller * u))
            step = (np.log(total) - larger * u) / (larger + smaller * term / total)
            u += step
            if not np.abs(step).max(initial=0) > 1e-9:
                break
        return np.asarray(np.log(y) + np.sign(scaled) * u)

    def heights(self, z: Vector, y: Vector, slopes: Vector) -> Vector:
        a, some = 2 - self.power, y > 0
        found = _divergence(slopes, a * z) / a
        z, y, slopes = z[some], y[some], slopes[some]
        touching = self._margins_with(slopes, y)
        found[some] = self.values(z, y) - self.values(touching, y) - slopes * (z - touching)
        return found
