"""Epochs in coordinates where an estimate of the Hessian is the identity.

There, steps that add up to a time T shrink the error by e^-T in every direction. The same estimate
gives the gap, as half the squared length of the gradient.
"""

import math

import numpy as np

from pyhog._arrays import Vector
from pyhog._fitting import sample
from pyhog._fitting.algebra import (
    RIDGE,
    dot,
    is_nearly_singular,
    reciprocal,
    times,
    truncated_whitener,
    whitener,
)
from pyhog._fitting.objective import Objective, Point, curvatures
from pyhog._fitting.rows import RowNumbers
from pyhog._fitting.tail import TailModel

LONGEST_TIME = 12.0
FEWEST_UPDATES = 100
LONGEST_HEAD_START = 1000
TOP_CURVATURE = 1.5
"""In whitened coordinates it would be 1, were the estimate exact."""


def sample_size(objective: Objective) -> int:
    size = objective.size
    return int(max(16 * size, 1000, min(objective.rows.count / 16, 3e7 / size**2)))


class Whitened:
    def __init__(self, objective: Objective, random: np.random.Generator) -> None:
        self.objective, self.rows, self.random = objective, objective.rows, random
        self.scale = np.append(np.sqrt(reciprocal(objective.spread)), float(objective.intercept))
        self.lengths = np.empty(self.rows.count)
        metric = reciprocal(objective.spread)
        self.null = objective.at(
            objective.null_model(), lengths=self.lengths, centre=objective.centre, metric=metric
        )
        self.size, self.trust = sample_size(objective), 1.0
        self.sample: sample.Sample | None = None
        self.drawn_shares: Vector = np.empty(0)
        self.summed_shares: Vector = np.empty(0)
        self.head_start: Vector | None = None

    @property
    def exact(self) -> bool:
        return 2 * self.size >= self.rows.count

    @property
    def time(self) -> float:
        """With the exact Hessian, the best epoch is a single batch: Newton's step."""
        return 1.0 if self.exact else min(LONGEST_TIME, self.rows.count / self.objective.size / 4)

    def _curvatures(self, point: Point, rows: RowNumbers) -> Vector:
        return self.rows.weights_of(rows) * curvatures(self.rows.loss, point.margins[rows])

    def _draw(self, point: Point) -> sample.Sample:
        """Long rows, as those of a rare category are, get a greater chance."""
        if self.exact:
            return sample.every_row(self.rows.count)
        importance = self.lengths + self.objective.size / 2
        if self.rows.weights is not None:
            importance *= self.rows.weights
        if point is not self.null and self.rows.loss != "squared":
            importance *= curvatures(self.rows.loss, point.margins) + point.curvature / 100
        return sample.draw(importance, self.size, self.random)

    def _light_shares(self, point: Point) -> Vector:
        assert self.sample is not None
        return self._curvatures(point, self.sample.light) * self.sample.multiplicity

    def _update_light_rows(self, point: Point) -> None:
        """Redraws or re-sums them only if their curvatures have changed by much."""
        if self.sample is not None and not self.exact:
            shares = self._light_shares(point)
            # Every row counts here: a small group of them can be all there is to some direction.
            if (np.abs(shares - self.summed_shares) <= 0.4 * self.summed_shares).all():
                return
            if _unevenness(shares, self.drawn_shares) > 1.5:
                self.sample = None
        if self.sample is None:
            self.sample = self._draw(point)
            self.drawn_shares = self._light_shares(point)
        self.summed_shares = self._light_shares(point)
        self.light_sum = self.objective.gram(
            self.sample.light, self.summed_shares[None], self.scale
        )[0]

    def _least_curvatures(self) -> Vector:
        """Where there is less than this, rounding in the gradient would send a coefficient
        anywhere: along a column that separates its rows, or one whose mean dwarfs its spread."""
        offsets = np.append(np.abs(self.objective.centre), 0) * self.scale
        separable = self.rows.loss == "logistic" and self.scale > 0
        return np.asarray(RIDGE * (np.maximum(offsets - 100, 0) + 10 * separable))

    def prepare(self, point: Point) -> None:
        """Estimates the Hessian at the point."""
        if self.sample is not None and self.rows.loss == "squared":
            return
        self._update_light_rows(point)
        assert self.sample is not None
        diagonal = (
            self.objective.penalty_in(self.scale) + point.curvature * self._least_curvatures()
        )
        self.quadratic = self.light_sum + np.diag(diagonal)

        heavy = self.sample.heavy
        factors = self._curvatures(point, heavy)
        # A row with leverage h corrects the model only once an epoch, and would overshoot by h T.
        total = self.rows.count * max(point.curvature, 1e-300)
        leverage = np.minimum(factors * (self.lengths[heavy] + 1) / total, 1)
        damping = np.maximum(1, self.time * leverage)
        sets = np.array([factors, factors * damping] if (damping > 1).any() else [factors])
        hessians = list(self.quadratic + self.objective.gram(heavy, sets, self.scale))
        if self.trust < 0.1:
            # Far out on the logistic loss there is a slope and no curvature; this bounds the step.
            gradient = self.objective.gradient_in(self.scale, point.gradient)
            ridge = math.sqrt(dot(gradient, gradient)) / (1000 * self.trust)
            hessians[1:] = [hessians[-1] + np.diag(ridge * (self.scale > 0))]
        whiteners = [whitener(hessian) for hessian in hessians]
        self.whitener, self.step_whitener = whiteners[0], whiteners[-1]
        if self.exact and is_nearly_singular(hessians[-1], self.step_whitener):
            self.step_whitener = truncated_whitener(hessians[-1])

    def gap(self, point: Point, target: float) -> float:
        """An estimate of f - f*, which is looked into further if it is under the target."""
        gradient = self.objective.gradient_in(self.scale, point.gradient)
        white = times(self.whitener, gradient)
        estimate = dot(white, white) / 2
        if estimate > target or self.rows.loss == "squared":
            return estimate
        return max(estimate, self._gap_beyond_quadratic(point, gradient, target))

    def _gap_beyond_quadratic(self, point: Point, gradient: Vector, target: float) -> float:
        assert self.sample is not None
        model = TailModel(
            self.objective, point, self.sample.heavy, self.scale, gradient, self.quadratic
        )
        gap, v = model.minimise(self.whitener, target)
        useful = gap > target and self.trust == 1 and np.abs(v).max() < LONGEST_HEAD_START
        self.head_start = v if useful else None
        return gap

    def step(self, point: Point, seed: int) -> Vector:
        """The change to x from one epoch."""
        if self.head_start is not None:
            v, self.head_start = self.head_start, None
            return self.objective.change_from(self.scale, v)
        count, size, time = self.rows.count, self.objective.size, self.time * self.trust
        workers, batch_size = 1, count
        if not self.exact:
            # Workers x alpha x curvature must stay under 1/2, so more workers need more batches;
            # and changing coordinates costs each batch as much as size^2 values of data.
            updates_per_worker = 2 * TOP_CURVATURE * time
            cheap_batch = size**2 / self.rows.values_per_row
            workers = self.rows.most_workers()
            if not self.rows.simulate:
                workers = max(1, min(workers, int(2 * count / cheap_batch / updates_per_worker)))
            updates = max(workers * updates_per_worker, min(FEWEST_UPDATES, 4 * time))
            batch_size = max(1, int(min(count / updates, max(512, 8 * cheap_batch))))
        white = self.step_whitener
        u = self.rows.epoch(
            np.zeros(size),
            workers=workers,
            batch_size=batch_size,
            alpha=time * batch_size / count,
            seed=seed,
            average=not self.exact,
            anchor=point.margins,
            centre=self.objective.centre,
            scale=self.scale,
            whitener=white,
            gradient=times(white, self.objective.gradient_in(self.scale, point.gradient)),
            l2=self.objective.l2,
            curvature=TOP_CURVATURE,
        )
        return self.objective.change_from(self.scale, times(white.T, u))

    def succeeded(self, before: Point, after: Point, gap: float) -> None:
        self.trust = min(1, 2 * self.trust)
        if before.value - after.value < gap / 4:
            self.sharpen()

    def failed(self, *, salvaged: bool) -> None:
        self.trust /= 1 if salvaged and self.exact else 4
        self.sharpen()

    def sharpen(self, factor: float = 4) -> None:
        """Estimates the Hessian from more rows from now on."""
        if not self.exact:
            self.size, self.sample = math.ceil(min(factor * self.size, self.rows.count)), None


def _unevenness(shares: Vector, reference: Vector) -> float:
    """The chi-squared divergence between two weightings of the same rows."""
    total, reference_total = shares.sum(), reference.sum()
    if total <= 0 or reference_total <= 0:
        return 0.0
    ratios = shares / total / np.maximum(reference / reference_total, 1e-300)
    return dot(shares / total, ratios) - 1
