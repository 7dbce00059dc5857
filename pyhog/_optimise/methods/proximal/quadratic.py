"""The least of a quadratic plus sum_j thresholds_j |v_j|, roughly, with exact zeros."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from pyhog._binding import passes
from pyhog._binding.arrays import Matrix, Vector
from pyhog._optimise.algebra import dot, inverse_times, reciprocal, times, whitener

SWEEP_GAIN, MOST_SWEEPS = 1e-4, 100
"""Coordinate descent stops once a sweep gains that share of what the first did."""
MOST_FACES = 60
"""Exact steps on the non-zero coefficients, of which each is a factorisation."""
FACES, FACE_PRODUCTS, FACE_GAIN = 4, 25, 0.01
"""With no matrix: that many such steps, each until the residual's square falls to this share."""
HALVINGS = 8


@dataclass
class Quadratic:
    v: Vector
    gradient: Vector
    """At v. The methods move both."""
    thresholds: Vector
    added: Vector
    """To the Hessian's diagonal."""
    classes: int

    def _descent(self) -> Vector:
        """The steepest way down, which is 0 where a threshold holds a coefficient at 0."""
        held = np.clip(-self.gradient, -self.thresholds, self.thresholds)
        return -self.gradient - np.where(self.v, self.thresholds * np.sign(self.v), held)

    def _try(self, moved: Vector, product: Callable[[Vector], Vector]) -> bool:
        change = moved - self.v
        turn = product(change) + self.added * change
        rise = dot(self.gradient + turn / 2, change)
        if not rise + dot(self.thresholds, np.abs(moved) - np.abs(self.v)) < 0:
            return False
        self.v, self.gradient = moved, self.gradient + turn
        return True

    def _step_within(
        self, signs: Vector, step: Vector, product: Callable[[Vector], Vector]
    ) -> bool:
        """As far as pays, with no coefficient passing 0. True if none would have."""
        signs = signs * (self.thresholds > 0)
        step = np.where((self.v == 0) & (step * signs < 0), 0, step)

        def stopped_at_zero(share: float) -> Vector:
            moved = self.v + share * step
            return np.where(moved * signs < 0, 0, moved)

        crossing = (self.v + step) * signs < 0
        first = (-self.v[crossing] / step[crossing]).min(initial=1) * (1 + 1e-12)
        shares = (0.5**k for k in range(HALVINGS) if 0.5**k > first)
        if not any(self._try(stopped_at_zero(share), product) for share in shares):
            turn = product(step) + self.added * step
            if (curvature := dot(step, turn)) > 0 < (slope := dot(step, self._descent())):
                share = min(first, slope / curvature)
                self.v, self.gradient = stopped_at_zero(share), self.gradient + share * turn
        return not crossing.any()

    def _sweep(self, hessian: Vector) -> bool:
        """True if the sweeps settled."""
        fields = vars(self) | {"enough": SWEEP_GAIN, "sweeps": MOST_SWEEPS}
        del fields["classes"]
        matrix = Matrix(len(hessian), len(hessian), hessian)
        return bool(passes.fit_pass("shrinkage", matrix, self.v, {}, fields).sweeps)

    def solve_with(self, hessian: Vector, threads: int, *, exactly: bool) -> None:
        """Coordinate descent finds the zeros, but is slow along correlated columns. After
        a step that was cut short, it would only bring back what the step had removed."""
        whole = True
        for _ in range(MOST_FACES):
            if whole and self._sweep(hessian) and not exactly:
                return
            self._centre_classes()
            free = np.flatnonzero((self.v != 0) | (self.thresholds == 0))
            if not len(free):
                return
            white = whitener(hessian[np.ix_(free, free)], self.added[free], threads)
            step = np.zeros_like(self.v)
            step[free] = inverse_times(white, self._descent()[free], threads)
            whole = self._step_within(np.sign(self.v), step, lambda change: times(hessian, change))
            if whole and not self._descent()[self.v == 0].any():
                return

    def _conjugate_step(
        self, product: Callable[[Vector], Vector], steps: Vector, signs: Vector, most: int
    ) -> Vector:
        free = (signs != 0) | (self.thresholds == 0)
        residual = self._descent() * free
        step, direction, alignments = np.zeros(len(residual)), 0 * residual, [np.inf]
        for _ in range(most):
            alignments.append(dot(residual, steps * residual))
            if not alignments[-1] > FACE_GAIN * alignments[1]:
                break
            direction = steps * residual + alignments[-1] / alignments[-2] * direction
            turn = (product(direction) + self.added * direction) * free
            if not (curvature := dot(direction, turn)) > 0:
                break
            step += alignments[-1] / curvature * direction
            residual -= alignments[-1] / curvature * turn
        return step

    def _centre_classes(self) -> None:
        """Moving a column's coefficients together changes only the penalty, least at their median.
        Coordinate descent would creep there, and an exact step would overshoot."""
        if self.classes == 1:
            return
        v, thresholds, added, gradient = (
            each.reshape(self.classes, -1)
            for each in (self.v, self.thresholds, self.added, self.gradient)
        )
        middle = np.sort(v, axis=0)[[(self.classes - 1) // 2, self.classes // 2]]
        shift = np.clip(0, *middle) * (thresholds[0] > 0)
        rises = (
            thresholds * (np.abs(v - shift) - np.abs(v)) + (added * shift / 2 - gradient) * shift
        )
        shift *= rises.sum(axis=0) < 0
        self.v, self.gradient = (v - shift).ravel(), (gradient - added * shift).ravel()

    def solve_by(
        self,
        product: Callable[[Vector], Vector],
        diagonal: Vector,
        sweeps: Callable[[Self], tuple[Vector, Vector]] | None,
        *,
        exactly: bool,
    ) -> None:
        """Conjugate gradients on the coefficients that are not held at 0. Sweeps find those better
        than the gradient does, and the true diagonal with them."""
        first = self._descent()
        for _ in range(FACES):
            if sweeps:
                moved, diagonal = sweeps(self)
                self._try(moved, product)
            self._centre_classes()
            steps = reciprocal(diagonal + self.added)
            signs = np.sign(self.v if sweeps else np.where(self.v, self.v, self._descent()))
            step = self._conjugate_step(product, steps, signs, FACE_PRODUCTS * (1 + 3 * exactly))
            self._step_within(signs, step, product)
            if dot(left := self._descent(), steps * left) < 4 * FACE_GAIN * dot(
                first, steps * first
            ):
                return
