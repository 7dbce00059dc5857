"""Epochs with a step for each column, for data too wide for a full Hessian."""

from functools import partial

import numpy as np

from pyhog._binding.arrays import Vector
from pyhog._optimise.algebra import dot, reciprocal, times
from pyhog._optimise.certificate.wide import WideCertificate
from pyhog._optimise.epochs import SPARSE_BATCH, ScaledEpoch
from pyhog._optimise.objective import Point
from pyhog._optimise.products import Products
from pyhog._sources.rows import Rows

LONGEST_TIME = 8
"""What an epoch's steps add up to on a frequent column, in units of its own curvature."""
SPARSE_BOLDNESS = 8
"""Sparse rows take this many times the step that suit a typical row, as theirs is clipped."""
QUICK_INTERCEPT = 40
"""The intercept's step over a column's. A quick one centres the columns in effect, but is noisy."""
HISTORY = 5
"""Past steps to extrapolate from. Each takes two vectors of the model's length."""


class Scaled:
    def __init__(self, products: Products) -> None:
        self.objective, self.source = products.objective, products.source
        self.scale = np.sqrt(self._column_steps())
        self.trust, self.certificate = 1.0, WideCertificate(products)
        self.secants, self.secant_count = np.empty((2, HISTORY, self.objective.size)), 0
        self.bends = np.empty((HISTORY, HISTORY))

    def start(self) -> Point:
        x, centre = self.objective.null_model(), self.objective.centre
        task = partial(Rows.sums_and_lengths, x=x, centre=centre, metric=self.scale[:-1] ** 2)
        return self.objective.point(x, self.source.total(task))

    def at(self, x: Vector) -> Point:
        return self.objective.at(self.source, x)

    def _column_steps(self) -> Vector:
        """The step on one row's gradient. Three things limit it: a row's columns together must not
        overshoot; a frequent column needs only so much; and an epoch must not overshoot on the
        penalty, whose gradient it may hold fixed."""
        objective, count = self.objective, self.source.epoch_rows
        curvature = objective.typical_curvature
        crowding = objective.values_per_row / (SPARSE_BOLDNESS if objective.sparse else 1)
        spread = np.append(objective.spread, float(objective.intercept))
        frequency = np.append(np.maximum(objective.frequency, 1e-300), 1)
        limits = curvature * spread * (crowding / frequency + count / LONGEST_TIME)
        limits[-1] = max(limits[-1] / QUICK_INTERCEPT, curvature * SPARSE_BATCH * 8)
        limits[:-1] += count * objective.ridges
        return reciprocal(limits) * (spread > 0)

    def prepare(self, point: Point, target: float) -> WideCertificate:
        return self.certificate

    def _extrapolation(self, gradient: Vector) -> Vector:
        """The best u along the last few steps, by the curvature that they met. This speeds up the
        flat directions as conjugate gradients would."""
        count = min(self.secant_count, HISTORY)
        if not count:
            return np.zeros_like(gradient)
        steps, turns = self.secants[:, :count]
        curvature, newest = self.bends[:count, :count], (self.secant_count - 1) % HISTORY
        curvature[newest] = times(turns, steps[newest])
        curvature[:, newest] = times(steps, turns[newest])
        values, vectors = np.linalg.eigh((curvature + curvature.T) / 2)
        # On a quadratic it would be symmetric, so its asymmetry is the size of its errors.
        kept = values > np.abs(curvature - curvature.T).max() / 10 + 1e-10
        shares = vectors[:, kept] @ (vectors[:, kept].T @ times(steps, gradient) / -values[kept])
        return np.asarray(np.einsum("i,ij->j", shares, steps))

    def step(self, point: Point, seed: int) -> Vector:
        """The change to x from one epoch."""
        objective = self.objective
        gradient = objective.gradient_in(self.scale, point.gradient)
        epoch = ScaledEpoch(
            objective, self.scale, point.x, gradient, seed, point.curvature, self.trust
        )
        self.u = self.source.sweep(epoch, self._extrapolation(gradient))
        return objective.change_from(self.scale, self.u)

    def succeeded(self, before: Point, after: Point, gap: float) -> None:
        self.trust = min(1, 1.5 * self.trust)
        turn = self.objective.gradient_in(self.scale, after.gradient - before.gradient)
        if (bend := dot(self.u, turn)) > 0:
            for vector, history in zip((self.u, turn), self.secants, strict=True):
                np.multiply(vector, bend**-0.5, out=history[self.secant_count % HISTORY])
            self.secant_count += 1

    def failed(self, *, salvaged: bool) -> None:
        self.trust /= 1 if self.secant_count else 3
        self.secant_count = 0
