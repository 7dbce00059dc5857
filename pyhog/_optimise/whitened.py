"""Epochs in coordinates where an estimate of the Hessian is the identity.

There, steps that add up to a time T shrink the error by e^-T in every direction. The same estimate
gives the gap, as half the squared length of the gradient.
"""

import math
from functools import partial

import numpy as np

from pyhog._binding.arrays import Vector
from pyhog._optimise.algebra import (
    RIDGE,
    dot,
    is_nearly_singular,
    reciprocal,
    times,
    truncated_whitener,
    whitener,
)
from pyhog._optimise.certificate.narrow import NarrowCertificate
from pyhog._optimise.epochs import WhitenedEpoch
from pyhog._optimise.hessian import Hessians, HessianTask
from pyhog._optimise.objective import Objective, Point
from pyhog._sources.rows import Rows
from pyhog._sources.source import Source

LONGEST_TIME = 12.0
"""What an epoch's steps add up to. More gains more, until the steps' noise undoes it."""
LONGEST_TIME_IN_PARTS = 3.0
"""Along a direction that only some parts have rows for, the others drift for the whole time."""
WORTHWHILE_GAIN = 20
"""Newton's step needs no pass of its own. Where passes are costly, it takes over from epochs once
one of them has divided the gap by less than this."""
NEWTON_REACH = 1.3
"""An epoch and the pass after it cost two of Newton's steps, so one of these is taken if about this
many would be enough."""
MORE_IN_PARTS = 2
"""The sample is this many times as large where it can save a costly pass."""
ROWS_PER_COLUMN, FEWEST_ROWS = 16, 1000
"""Of the Hessian's sample. More rows make an epoch gain more, and cost d^2 each."""
CHEAP_SHARE, CHEAP_PRODUCTS = 16, 3e7
"""It may grow to one row in that many, while it takes no more than this many products."""


def sample_size(objective: Objective, *, costly: bool = False) -> int:
    size, count = objective.size, objective.count
    least = max(
        ROWS_PER_COLUMN * size, FEWEST_ROWS, min(count / CHEAP_SHARE, CHEAP_PRODUCTS / size**2)
    )
    return int(max(least, min(count / 4, MORE_IN_PARTS * least)) if costly else least)


class Whitened:
    def __init__(
        self, objective: Objective, source: Source, random: np.random.Generator, threads: int
    ) -> None:
        self.objective, self.source, self.random, self.threads = objective, source, random, threads
        self.costly = source.costly_passes
        self.scale = objective.scale
        self.size, self.trust = sample_size(objective, costly=self.costly), 1.0
        self.epochs_pay = not self.costly or source.epoch_rows >= 8 * objective.size
        self.gap_before_epoch = np.inf
        self.estimate = np.inf
        self.prepared_for: tuple[int, float] | None = None
        self._hessians: Hessians | None = None
        self.ahead: tuple[Point, HessianTask, Hessians] | None = None

    @property
    def exact(self) -> bool:
        return 2 * self.size >= self.objective.count

    @property
    def newton(self) -> bool:
        """With the exact Hessian, the best epoch is a single batch: Newton's step."""
        return self.exact or not self.epochs_pay

    @property
    def _sampling_error(self) -> float:
        """The share of the gap that Newton's step leaves, as its Hessian is from a sample."""
        return self.objective.size / self.size

    @property
    def time(self) -> float:
        longest = LONGEST_TIME_IN_PARTS if self.costly else LONGEST_TIME
        return (
            1.0 if self.newton else min(longest, self.source.epoch_rows / self.objective.size / 4)
        )

    def _task(self) -> HessianTask:
        seed = int(self.random.integers(2**63))
        return HessianTask(self.objective, self.scale, self.size, self.time, seed)

    def start(self) -> Point:
        objective, x = self.objective, self.objective.null_model()
        if self.costly:
            return self.at(x)
        metric = reciprocal(objective.spread)
        task = partial(Rows.sums_and_lengths, x=x, centre=objective.centre, metric=metric)
        return objective.point(x, self.source.total(task))

    def _stale(self) -> bool:
        return not self.objective.loss.quadratic or self.prepared_for != (self.size, self.time)

    def at(self, x: Vector) -> Point:
        """Where a pass is costly, the same one also finds the Hessian."""
        if not self.costly or not self._stale():
            return self.objective.at(self.source, x)
        task = self._task()
        sums, hessians = self.source.total(partial(task.with_sums, x=x))
        self.ahead = self.objective.point(x, sums), task, hessians
        return self.ahead[0]

    def _ridge(self, point: Point) -> Vector:
        """A least curvature. With less, rounding in the gradient would send a
        coefficient anywhere: along a column that separates its rows, or one whose mean dwarfs its
        spread."""
        offsets = np.append(np.abs(self.objective.centre), 0) * self.scale
        separable = not self.objective.loss.quadratic and self.scale > 0
        least = RIDGE * (np.maximum(offsets - 100, 0) + 10 * separable)
        return np.asarray(point.curvature * least)

    def prepare(self, point: Point, target: float) -> NarrowCertificate:
        """Estimates the Hessian at the point, and returns the certificate that rests on it."""
        self._estimate_hessian(point)
        self.estimate = self.certificate.estimate(point)
        # The curvatures change on the way, the more so the longer it is.
        bending = 0 if self.objective.loss.quadratic else min(1, self.estimate / point.value)
        left = max(self._sampling_error, bending) ** NEWTON_REACH
        self.nearly_there = self.estimate * left < target
        if self.costly and self.estimate * WORTHWHILE_GAIN > self.gap_before_epoch > 0:
            self.epochs_pay, self.gap_before_epoch = False, np.inf
            self._estimate_hessian(point)
        return self.certificate

    def _estimate_hessian(self, point: Point) -> None:
        if not self._stale():
            return
        if self.ahead and self.ahead[0] is point and self.ahead[1].size == self.size:
            _, task, found = self.ahead
        else:
            task = self._task()
            found = self.source.total(partial(task, x=point.x, curvature=point.curvature))
        self.prepared_for = self.size, self.time
        if self._hessians is None or found.loss is not self._hessians.loss:
            self._least = self._ridge(point)
            self._added = self.objective.penalty_in(self.scale) + self._least
            self._whitener = whitener(found.loss, self._added, self.threads)
        self._hessians = found
        self.certificate = NarrowCertificate(
            self.source, task, found.loss, self._whitener, self._least
        )

    def _step_whitener(self, gradient: Vector, *, damped: bool) -> Vector:
        assert self._hessians
        (hessian, damping, steadying), added, white = self._hessians, self._added, self._whitener
        if self.trust < 0.1:
            # Far out on the logistic loss there is a slope and no curvature; this bounds the step.
            ridge = math.sqrt(dot(gradient, gradient)) / (1000 * self.trust)
            added = added + ridge * (self.scale > 0)
        if damped and np.any(damping):
            hessian = hessian + damping
        if np.any(steadying):
            hessian = hessian + steadying
        if hessian is not self._hessians.loss or added is not self._added:
            white = whitener(hessian, added, self.threads)
        if self.exact and is_nearly_singular(hessian.diagonal() + added, white):
            return truncated_whitener(hessian + np.diag(added))
        return white

    def step(self, point: Point, seed: int) -> Vector:
        """The change to x from one epoch."""
        newton = self.newton or self.nearly_there
        gradient = self.objective.gradient_in(self.scale, point.gradient)
        white = self._step_whitener(gradient, damped=not newton)
        gradient = times(white, gradient)
        u = -self.trust * (1 if self.newton else 1 - 2 * self._sampling_error) * gradient
        if not newton:
            untroubled = self.size == sample_size(self.objective, costly=self.costly)
            time = self.time * self.trust
            epoch = WhitenedEpoch(
                self.objective, self.scale, point.x, gradient, seed, white, time, untroubled
            )
            u = self.source.sweep(epoch, np.zeros_like(u))
            self.gap_before_epoch = self.estimate
        return self.objective.change_from(self.scale, times(white.T, u))

    def succeeded(self, before: Point, after: Point, gap: float) -> None:
        self.trust = min(1, 2 * self.trust)
        if before.value - after.value < gap / 4 and (not self.costly or self.newton):
            self.sharpen()

    def failed(self, *, salvaged: bool) -> None:
        if self.costly and not self.newton:
            self.epochs_pay = False
            return
        self.trust /= 1 if salvaged and self.exact else 4
        self.sharpen()

    def sharpen(self, factor: float = 4) -> None:
        """Estimates the Hessian from more rows from now on."""
        if not self.exact:
            self.size = math.ceil(min(factor * self.size, self.objective.count))
