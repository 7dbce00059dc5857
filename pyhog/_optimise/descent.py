"""What the loops share: a point, the gap that it must reach, and a budget."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Literal

import numpy as np

from pyhog._binding.arrays import Vector
from pyhog._optimise.algebra import ignoring_float_errors
from pyhog._optimise.certificate.bound import Verdict
from pyhog._optimise.objective import Objective, Point
from pyhog._settings import Settings
from pyhog._sources.source import Source

PRODUCTS_PER_EPOCH = 20
"""Hessian products count against `max_epochs` at this rate."""
ROUNDING_FLOORS = 100
"""Rounding in the margins may loosen the stop to this many floors. More would let wild coefficients
excuse their own gap."""

Stop = Literal["converged", "separable", "stalled", "blind", "max_epochs"]
Report = Callable[[int, float], None]
"""Is told the epochs so far and the relative gap."""


class Descent(ABC):
    point: Point

    def __init__(
        self, objective: Objective, source: Source, settings: Settings, report: Report
    ) -> None:
        self.objective, self.source, self.report = objective, source, report
        self.settings, self.max_epochs = settings, settings.max_epochs
        self.random = np.random.default_rng(settings.seed)
        self.steps, self.verdict = 0, Verdict(np.inf)

    def begin_at(self, null: Point) -> None:
        self.point, self.floor = null, self.objective.floor(null)

    def at(self, x: Vector) -> Point:
        return self.objective.at(self.source, x)

    @ignoring_float_errors()
    def consider(self, x: Vector, epochs: int = 0) -> None:
        """Goes on from x, which took that many epochs, if it is better."""
        self.steps += epochs
        if self.objective.improves(self.point, reached := self.at(x)):
            self.point = reached

    @property
    @abstractmethod
    def spent_products(self) -> int: ...

    @property
    def epochs(self) -> int:
        return min(self.max_epochs, self.steps + self.spent_products // PRODUCTS_PER_EPOCH)

    def target(self, tol: float, most_gap: float = np.inf) -> float:
        found = max(min(tol * self.point.value / (1 + tol), most_gap), tol * self.floor)
        if found < (most := ROUNDING_FLOORS * self.floor):
            return max(found, min(self.objective.rounding(self.point.x), most))
        return found

    def relative(self, gap: float) -> float:
        return gap / max(self.point.value - gap, self.floor, 1e-300)

    def judged(self, verdict: Verdict) -> None:
        self.verdict, value = verdict, self.point.value
        self.report(self.epochs, np.fmin(verdict.gap, value) / max(value, self.floor, 1e-300))

    @abstractmethod
    def run(self, tol: float, most_gap: float = np.inf) -> Stop:
        """Until the gap is under `most_gap` as well as relatively under `tol`."""

    def sharpen(self) -> None:  # noqa: B027
        """From now on the last digits matter more than the cost."""

    def proven_gap(self) -> float | None:
        """A relative gap that the certificate can vouch for, after a fit that fell short."""
        return None
