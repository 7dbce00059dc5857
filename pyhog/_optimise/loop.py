"""The loop around the epochs: judge, step, and keep the result only if it is better."""

from functools import cached_property

import numpy as np

from pyhog._binding.arrays import Vector
from pyhog._machine import limits
from pyhog._optimise import salvage
from pyhog._optimise.algebra import ignoring_float_errors
from pyhog._optimise.certificate.bound import Verdict
from pyhog._optimise.certificate.wide import WideCertificate
from pyhog._optimise.conjugate import Conjugate
from pyhog._optimise.descent import PRODUCTS_PER_EPOCH, Descent, Report, Stop
from pyhog._optimise.objective import Objective, Point
from pyhog._optimise.products import Products
from pyhog._optimise.scaled import Scaled
from pyhog._optimise.whitened import Whitened, sample_size
from pyhog._settings import MATRICES, MOST_MATRIX_COLUMNS, Settings
from pyhog._sources.source import Source

ALWAYS_WHITEN, NEVER_WHITEN = 1024, MOST_MATRIX_COLUMNS
"""Numbers of columns. Between them, whitening starts once the epochs have cost as much as it."""

LEAST_TRUST = 1e-9
"""Once failures have shrunk the step by this much, the fit has stalled."""
GUESSES = 3
"""Interpolations, at a costly pass each, before a bad step is cut back by a search."""

MOST_GRAM_BYTES = 512e6
"""What csrc/fit/gram.c allows its threads."""
FEW_ROWS = 400
"""With no more, exact steps in the span of the rows cost less than finding that epochs are slow."""
SLOW_EPOCHS, SLOW_GAIN = 10, 10
"""Wide data goes on by conjugate gradients once that many epochs gain less than this factor."""
NEAR = 30
"""Products gain this factor for about what the dual method costs in all."""
PASS_OVERHEAD = 3e5
"""What Python costs a pass, in values read."""


def dual_suits(objective: Objective, source: Source) -> bool:
    """It is the fastest method for wide sparse rows. Its proof needs a penalty."""
    wide = objective.size - 1 > ALWAYS_WHITEN and objective.count > FEW_ROWS
    plain = objective.l2 > 0 and not (objective.l1 or objective.loss.margin_shape)
    return wide and plain and objective.sparse and not source.costly_passes


class Optimiser(Descent):
    def __init__(
        self,
        objective: Objective,
        source: Source,
        settings: Settings,
        report: Report,
        *,
        after_dual: bool = False,
    ) -> None:
        super().__init__(objective, source, settings, report)
        self.products = Products(objective, source)
        self.method = self._first_method(after_dual=after_dual)
        self.begin_at(self.method.start())
        self._estimates: list[float] = []
        self._misleadings = self._distrusted_until = 0

    def at(self, x: Vector) -> Point:
        return self.method.at(x)

    def _first_method(self, *, after_dual: bool) -> Whitened | Scaled | Conjugate:
        if self.objective.size - 1 <= ALWAYS_WHITEN:
            return self._whitened()
        if after_dual or (self.objective.count <= FEW_ROWS and self.products.row_space):
            return Conjugate(self.products)
        return Scaled(self.products)

    def _whitened(self) -> Whitened:
        threads = self.settings.threads_for(self.objective.size - 1)
        return Whitened(self.objective, self.source, self.random, threads)

    @property
    def spent_products(self) -> int:
        return self.products.spent

    def sharpen(self) -> None:
        self.whiten().sharpen(np.inf)

    def products_would_do(self, tol: float) -> bool:
        """Whether the point is so near that a few of them cost less than starting again."""
        return WideCertificate(self.products).estimate(self.point) < NEAR * self.target(tol)

    def whiten(self) -> Whitened:
        if not isinstance(self.method, Whitened):
            self.method = self._whitened()
        return self.method

    @cached_property
    def _may_whiten(self) -> bool:
        columns = self.objective.size - 1
        if not ALWAYS_WHITEN < columns <= NEVER_WHITEN:
            return columns <= ALWAYS_WHITEN
        fits = 8 * MATRICES * columns**2 + MOST_GRAM_BYTES < limits.usable_memory()
        return fits and 2 * self.objective.count > columns  # or else the rows' span is cheaper

    def _products_before_whitening(self) -> float:
        """Until they and the epochs have cost as much as a Hessian, in values read from memory."""
        count, size = self.objective.count, self.objective.size
        if not self._may_whiten:
            return np.inf
        values = self.objective.values_per_row
        hessian = (min(sample_size(self.objective), count) * values**2 + size**3) / 10
        by_cost = hessian / (count * values + PASS_OVERHEAD) - 3 * self.steps
        return min(by_cost, (self.max_epochs / 2 - self.steps) * PRODUCTS_PER_EPOCH)

    def _choose_method(self) -> None:
        if self.products.spent + 1 >= (affordable := self._products_before_whitening()):
            self.whiten()
        elif isinstance(self.method, Scaled):
            earlier, recent = self._estimates[:-SLOW_EPOCHS], self._estimates[-SLOW_EPOCHS:]
            slow = min(recent, default=0) * SLOW_GAIN > min(earlier, default=np.inf)
            if slow or self.products.spent or self.method.trust < 1 / SLOW_GAIN**3:
                self.method = Conjugate(self.products)
        allowed = (self.max_epochs - self.steps + 1) * PRODUCTS_PER_EPOCH
        self.products.most = int(min(affordable, allowed))

    @ignoring_float_errors()  # a wild step is caught by its objective
    def run(self, tol: float, most_gap: float = np.inf) -> Stop:
        while True:
            if self.point.separates and self.objective.l2 == 0:
                return "separable"
            self._choose_method()
            target = self.target(tol, most_gap)
            if self.point.value <= target:  # no loss is negative
                self.judged(Verdict(self.point.value))
                return "converged"
            self.certificate = self.method.prepare(self.point, target)
            stalled = self.method.trust < LEAST_TRUST
            self._judge(target, last=stalled or self.epochs >= self.max_epochs)
            if self.verdict.gap <= target:
                return "converged"
            if self.epochs >= self.max_epochs:
                return "max_epochs"
            if stalled or self.verdict.blind:
                if isinstance(self.method, Whitened) or not self._may_whiten:
                    return "stalled" if stalled else "blind"
                self.whiten()
            else:
                self._epoch()

    def _judge(self, target: float, *, last: bool) -> None:
        estimate = self.certificate.estimate(self.point)
        slow = bool(self._estimates) and not estimate < self._estimates[-1] / 2
        self._estimates.append(estimate)
        examine = last or self.certificate.worth_examining(self.point, target, slow=slow)
        # Only an examination can end the fit.
        unexamined = Verdict(max(estimate, np.nextafter(target, np.inf)))
        self.judged(self.certificate.examine(self.point, target) if examine else unexamined)

    @ignoring_float_errors()
    def proven_gap(self) -> float | None:
        self.products.most += PRODUCTS_PER_EPOCH
        looser = min(4 * self.verdict.gap, self.point.value / 2)
        gap = self.certificate.examine(self.point, looser).gap
        return self.relative(gap) if gap <= looser else None

    def _epoch(self) -> None:
        self.steps += 1
        if self._followed_certificate():
            return
        change = self.method.step(self.point, int(self.random.integers(2**63)))
        tried = self.method.at(self.point.x + change)
        if self._improves(tried):
            self.method.succeeded(self.point, tried, min(self._estimates[-1], self.point.value))
            self.point = tried
            return
        shorter = self._salvaged(tried)
        self.method.failed(salvaged=self._improves(shorter))
        if self._improves(shorter):
            self.point = shorter

    def _followed_certificate(self) -> bool:
        """Its step ignores the rows that it left out, which may bar the way. Each time that it
        gains less than the method expects to, it waits longer for its next turn."""
        if self.verdict.way_down is None or self.steps < self._distrusted_until:
            return False
        tried = self.method.at(self.point.x + self.verdict.way_down)
        tried = tried if self._improves(tried) else self._salvaged(tried)
        if self._improves(tried) and self.point.value - tried.value > min(
            self._estimates[-1], self.verdict.gap / 100
        ):
            self.point, self._misleadings = tried, 0
            return True
        self._misleadings += 1
        self._distrusted_until = self.steps + self._misleadings
        return False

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
        return self.objective.improves(self.point, tried)
