"""The loop around the epochs: judge, step, and keep the result only if it is better."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from pyhog._optimise import salvage
from pyhog._optimise.algebra import dot
from pyhog._optimise.objective import Objective, Point
from pyhog._optimise.scaled import Scaled
from pyhog._optimise.whitened import Whitened, sample_size
from pyhog._settings import MOST_MATRIX_COLUMNS
from pyhog._sources.source import Source

ALWAYS_WHITEN, NEVER_WHITEN = 1024, MOST_MATRIX_COLUMNS
"""Numbers of columns. Between them, whitening starts once the epochs have cost as much as it."""

LEAST_TRUST = 1e-9
"""Once failures have shrunk the step by this much, the fit has stalled."""
GUESSES = 3
"""Interpolations, at a costly pass each, before a bad step is cut back by a search."""

Stop = Literal["converged", "separable", "stalled", "max_epochs"]


@dataclass
class Optimiser:
    objective: Objective
    source: Source
    seed: int
    max_epochs: int
    report: Callable[[int, float], None]

    def __post_init__(self) -> None:
        self.random = np.random.default_rng(self.seed)
        narrow = self.objective.size - 1 <= ALWAYS_WHITEN
        self.method: Whitened | Scaled = (
            Whitened(self.objective, self.source, self.random)
            if narrow
            else Scaled(self.objective, self.source)
        )
        self.point: Point = self.method.start()
        self.floor = self.objective.floor(self.point)
        self.epochs, self.gap = 0, np.inf

    def whiten(self) -> Whitened:
        if not isinstance(self.method, Whitened):
            self.method = Whitened(self.objective, self.source, self.random)
        return self.method

    def _whitening_pays(self) -> bool:
        """Costs are in values read from memory."""
        count, size = self.objective.count, self.objective.size
        values = self.objective.values_per_row
        hessian = min(sample_size(self.objective), count) * values**2 + size**3
        return size - 1 <= NEVER_WHITEN and self.epochs * 3 * count * values > hessian / 10

    @np.errstate(all="ignore")  # a wild step is caught by its objective
    def run(self, tol: float, most_gap: float = np.inf) -> Stop:
        """Until the gap is under `most_gap` as well as relatively under `tol`."""
        while True:
            if self.point.separates and self.objective.l2 == 0:
                return "separable"
            if self._whitening_pays():
                self.whiten()
            certificate = self.method.prepare(self.point)
            target = max(min(tol * self.point.value / (1 + tol), most_gap), tol * self.floor)
            verdict = certificate.judge(self.point, target)
            self.method.heed(self.point, verdict, target)
            # No loss is negative, so f itself bounds the gap.
            self.gap = float(np.fmin(verdict.gap, self.point.value))
            self.report(self.epochs, self.gap / max(self.point.value, self.floor, 1e-300))
            if self.gap <= target:
                return "converged"
            if self.method.trust < LEAST_TRUST:
                return "stalled"
            if self.epochs >= self.max_epochs:
                return "max_epochs"
            self._epoch()

    def _epoch(self) -> None:
        self.epochs += 1
        change = self.method.step(self.point, int(self.random.integers(2**63)))
        tried = self.method.at(self.point.x + change)
        if self._improves(tried):
            self.method.succeeded(self.point, tried, self.gap)
            self.point = tried
            return
        shorter = self._salvaged(tried)
        self.method.failed(salvaged=self._improves(shorter))
        if self._improves(shorter):
            self.point = shorter

    def _salvaged(self, tried: Point) -> Point:
        start = self.point.x
        # The search takes some twenty passes, which are cheap only in memory.
        for _ in range(GUESSES if self.source.costly_passes else 0):
            if not (share := salvage.guessed_share(self.point, tried)):
                break
            tried = self.method.at(start + share * (tried.x - start))
            if self._improves(tried):
                return tried
        share = salvage.best_share(self.objective, self.source, start, tried.x)
        return self.method.at(start + share * (tried.x - start)) if share else tried

    def _improves(self, tried: Point) -> bool:
        point, rise = self.point, tried.value - self.point.value
        if self.objective.loss.quadratic and abs(rise) < 1e-6 * point.value:
            # Exact on a quadratic, and it keeps the digits that f loses when y is far from zero.
            rise = dot(point.gradient + tried.gradient, tried.x - point.x) / 2
        return rise < 0 and bool(np.isfinite(tried.gradient).all())
