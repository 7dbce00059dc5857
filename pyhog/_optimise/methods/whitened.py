"""Variance-reduced epochs (SVRG; Johnson and Zhang, 2013), in coordinates u where an estimate of
the Hessian is the identity. For a batch B and the anchor a,

    u <- u - alpha (g_B(u) - g_B(a) + g(a)).

There, steps that add up to T shrink the error by e^-T in every direction. With the exact
Hessian, the best epoch is a single batch: Newton's step.
"""

import math
from functools import partial

import numpy as np

from pyhog._binding.arrays import Vector
from pyhog._optimise.algebra import (
    dot,
    is_nearly_singular,
    reciprocal,
    times,
    truncated_whitener,
    whitener,
)
from pyhog._optimise.certificates.certificate import Verdict
from pyhog._optimise.hessian.estimate import HessianEstimate
from pyhog._optimise.methods.epochs import WhitenedEpoch
from pyhog._optimise.methods.method import Method
from pyhog._optimise.objective import Point
from pyhog._optimise.problem import Problem
from pyhog._sources.rows import Rows

MOST_STEP_SUM = 12.0
"""What an epoch's steps add up to. More gains more, until the steps' noise undoes it."""
MOST_STEP_SUM_IN_PARTS = 3.0
"""Along a direction that only some parts have rows for, the others drift for the whole epoch."""
WORTHWHILE_GAIN = 20
"""Newton's step needs no pass of its own. Where passes are costly, it takes over from epochs once
one of them has divided the gap by less than this."""
NEWTON_REACH = 1.3
"""An epoch and the pass after it cost two of Newton's steps, so one of these is taken if about this
many would be enough."""
LEAST_STEP_SCALE = 1e-9
"""Once failures have shrunk the step by this much, the fit has stalled."""


class WhitenedEpochs(Method):
    def __init__(self, problem: Problem, hessian: HessianEstimate) -> None:
        super().__init__(problem)
        self._objective, self._source, self._hessian = problem.objective, problem.source, hessian
        self._costly, self._first_size = problem.source.costly_passes, hessian.size
        self._epochs_pay = not self._costly or self._source.epoch_rows >= 8 * self._objective.size
        self._step_scale, self._estimate, self._gap_before_epoch = 1.0, math.inf, math.inf
        self._set_step_sum()
        self.name = "Newton's method" if self._only_newton else "whitened SVRG"

    @property
    def _only_newton(self) -> bool:
        return self._hessian.exact or not self._epochs_pay

    def _set_step_sum(self) -> None:
        longest = MOST_STEP_SUM_IN_PARTS if self._costly else MOST_STEP_SUM
        step_sum = min(longest, self._source.epoch_rows / self._objective.size / 4)
        self._hessian.step_sum = 1.0 if self._only_newton else step_sum

    def at(self, x: Vector) -> Point:
        return self._hessian.at(x)

    def start(self) -> Point:
        objective, x = self._objective, self._objective.null_model()
        if self._costly or self._hessian.exact:
            return self.at(x)
        metric = reciprocal(objective.spread)
        task = partial(Rows.sums_and_lengths, x=x, centre=objective.centre, metric=metric)
        return objective.point(x, self._source.total(task))

    def _step_whitener(self, gradient: Vector, *, damped: bool) -> Vector:
        estimate = self._hessian
        (hessian, damping, steadying), added = estimate.parts, estimate.added
        if self._step_scale < 0.1:
            # Far out on the logistic loss there is a slope and no curvature; this bounds the step.
            ridge = math.sqrt(dot(gradient, gradient)) / (1000 * self._step_scale)
            added = added + ridge * (self._objective.scale > 0)
        for more in (damping if damped else 0.0, steadying):
            hessian = hessian + more if isinstance(more, np.ndarray) and more.any() else hessian
        white = estimate.whitener
        if hessian is not estimate.parts.loss or added is not estimate.added:
            white = whitener(hessian, added, self.problem.threads)
        if estimate.exact and is_nearly_singular(hessian.diagonal() + added, white):
            return truncated_whitener(hessian + np.diag(added))
        return white

    def propose(self, point: Point, verdict: Verdict, target: float) -> Point:
        objective, hessian, scale = self._objective, self._hessian, self._objective.scale
        self.problem.budget.steps += 1
        self._estimate = verdict.estimate
        if self._costly and self._estimate * WORTHWHILE_GAIN > self._gap_before_epoch > 0:
            self._epochs_pay, self._gap_before_epoch = False, math.inf
            self._set_step_sum()
        # Newton's step leaves a share of the gap, since its Hessian is from a sample, and since the
        # curvatures change on the way.
        sampling_error = objective.size / hessian.size
        drift = 0 if objective.loss.quadratic else min(1, self._estimate / point.value)
        nearly_there = self._estimate * max(sampling_error, drift) ** NEWTON_REACH < target
        newton = self._only_newton or nearly_there
        gradient = objective.gradient_in(scale, point.gradient)
        white = self._step_whitener(gradient, damped=not newton)
        gradient = times(white, gradient)
        u = -self._step_scale * (1 if self._only_newton else 1 - 2 * sampling_error) * gradient
        if not newton:
            step_sum, untroubled = (
                hessian.step_sum * self._step_scale,
                hessian.size == self._first_size,
            )
            seed = self.problem.seed()
            epoch = WhitenedEpoch(
                objective, scale, point.x, gradient, seed, white, step_sum, untroubled
            )
            u = self._source.sweep(epoch, np.zeros_like(u))
            self._gap_before_epoch = self._estimate
        return self.at(point.x + objective.change_from(scale, times(white.T, u)))

    def accepted(self, before: Point, after: Point) -> None:
        self._step_scale = min(1, 2 * self._step_scale)
        is_slow = before.value - after.value < min(self._estimate, before.value) / 4
        if is_slow and (not self._costly or self._only_newton):
            self._hessian.sharpen(4)
        self._set_step_sum()

    def rejected(self, *, shortened: bool) -> None:
        if self._costly and not self._only_newton:
            self._epochs_pay = False
        else:
            self._step_scale /= 1 if shortened and self._hessian.exact else 4
            self._hessian.sharpen(4)
        self.is_stalled = self._step_scale < LEAST_STEP_SCALE
        self._set_step_sum()

    def sharpen(self) -> bool:
        self._hessian.sharpen(math.inf)
        self._set_step_sum()
        return True
