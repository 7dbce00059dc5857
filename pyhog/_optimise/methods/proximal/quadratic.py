"""The least of a quadratic plus sum_j thresholds_j |v_j| in a box, roughly, with exact corners."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from pyhog._binding import passes
from pyhog._binding.arrays import Matrix, Vector
from pyhog._optimise.algebra import dot, inverse_times, reciprocal, times, whitener
from pyhog._optimise.bounds import Bounds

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
    box: Bounds
    added: Vector
    """To the Hessian's diagonal."""
    classes: int

    @cached_property
    def limits(self) -> Vector:
        """As C takes them."""
        return np.column_stack([self.thresholds, *self.box])

    def _held(self) -> NDArray[np.bool_]:
        """Those at a corner: at a bound, or at 0 with a threshold."""
        return np.less(*self.box.subgradients(self.v, self.thresholds))

    def _descent(self) -> Vector:
        """The steepest way down, which is 0 where a corner holds a coefficient."""
        pull = -self.gradient
        return np.asarray(pull - pull.clip(*self.box.subgradients(self.v, self.thresholds)))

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
        """As far as pays, with no coefficient passing a corner. True if none would have."""
        signs, (low, high) = signs * (self.thresholds > 0), self.box
        low = np.where(signs > 0, np.maximum(low, 0), low)
        high = np.where(signs < 0, np.minimum(high, 0), high)
        room = np.where(step < 0, low, high) - self.v
        step = step * (room != 0)

        def stopped(share: float) -> Vector:
            return np.asarray((self.v + share * step).clip(low, high))

        crossing = np.abs(step) > np.abs(room)
        first = (room[crossing] / step[crossing]).min(initial=1) * (1 + 1e-12)
        shares = (0.5**k for k in range(HALVINGS) if 0.5**k > first)
        if not any(self._try(stopped(share), product) for share in shares):
            turn = product(step) + self.added * step
            if (curvature := dot(step, turn)) > 0 < (slope := dot(step, self._descent())):
                share = min(first, slope / curvature)
                self.v, self.gradient = stopped(share), self.gradient + share * turn
        return not crossing.any()

    def _sweep(self, hessian: Vector) -> bool:
        """True if the sweeps settled."""
        fields = {name: getattr(self, name) for name in ("v", "gradient", "limits", "added")}
        fields |= {"enough": SWEEP_GAIN, "sweeps": MOST_SWEEPS}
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
            free = np.flatnonzero(~self._held())
            if not len(free):
                return
            white = whitener(hessian[np.ix_(free, free)], self.added[free], threads)
            step = np.zeros_like(self.v)
            step[free] = inverse_times(white, self._descent()[free], threads)
            whole = self._step_within(np.sign(self.v), step, lambda change: times(hessian, change))
            if whole and not self._descent()[self._held()].any():
                return

    def _conjugate_step(
        self, product: Callable[[Vector], Vector], steps: Vector, free: NDArray[np.bool_], most: int
    ) -> Vector:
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
        """Conjugate gradients on the coefficients that no corner holds. Sweeps find those better
        than the gradient does, and the true diagonal with them."""
        first = self._descent()
        for _ in range(FACES):
            if sweeps:
                moved, diagonal = sweeps(self)
                self._try(moved, product)
            self._centre_classes()
            steps = reciprocal(diagonal + self.added)
            leaving = np.zeros_like(self.v) if sweeps else self._descent()
            free = ~self._held() | (leaving != 0)
            step = self._conjugate_step(product, steps, free, FACE_PRODUCTS * (1 + 3 * exactly))
            self._step_within(np.sign(np.where(self.v, self.v, leaving)), step, product)
            if dot(left := self._descent(), steps * left) < 4 * FACE_GAIN * dot(
                first, steps * first
            ):
                return
