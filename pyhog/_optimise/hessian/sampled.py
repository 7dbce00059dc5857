"""One part's share of the Hessian, from a sample of its rows."""

import math
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from pyhog._binding.arrays import Vector
from pyhog._optimise.algebra import dot, reciprocal
from pyhog._optimise.hessian.sample import Sample, draw, every_row
from pyhog._optimise.objective import Objective
from pyhog._sources.rows import RowNumbers, Rows, Sums

FEWEST_SAMPLED = 16
"""From one part, however small its share."""
STEADYING = 0.02
"""Of the curvature that would steady such a row. More slows the last digits, and with less a column
that has only such rows asks for a wilder step."""
MOST_DRIFT = 0.4
"""The sample is summed again once a row's curvature has changed by this share."""
MOST_UNEVENNESS = 1.5
"""It is drawn again once the changes have left it as noisy as one 1 + this times as small."""
MORE_IN_PARTS = 2
"""The sample is this many times as large where it can save a costly pass."""
ROWS_PER_COLUMN, FEWEST_ROWS = 16, 1000
"""Of the sample. More rows make an epoch gain more, and cost d^2 each."""
CHEAP_SHARE, CHEAP_PRODUCTS = 16, 3e7
"""It may grow to one row in that many, while it takes no more than this many products."""


def sample_size(objective: Objective, *, costly: bool = False) -> int:
    size, count = objective.size, objective.count
    if objective.loss.quadratic and count * size**2 <= CHEAP_PRODUCTS:  # It is summed only once.
        return count
    least = max(
        ROWS_PER_COLUMN * size, FEWEST_ROWS, min(count / CHEAP_SHARE, CHEAP_PRODUCTS / size**2)
    )
    return int(max(least, min(count / 4, MORE_IN_PARTS * least)) if costly else least)


class Hessians(NamedTuple):
    loss: Vector
    """Of the mean loss, in the coordinates of `Objective.change_from`."""
    damping: Vector | float
    """What to add to it for an epoch's steps."""
    steadying: Vector | float = 0.0
    """What to add to it for any step, for rows that have a slope and no curvature."""


@dataclass
class Drawn:
    """Kept with the rows, for as long as their curvatures change by little."""

    size: int
    rows: Sample
    drawn_shares: Vector
    summed_shares: Vector
    light_sum: Vector


@dataclass(frozen=True)
class HessianTask:
    objective: Objective
    scale: Vector
    size: int
    """Of the sample, over all the parts."""
    step_sum: float
    """What an epoch's steps add up to."""
    seed: int

    @property
    def exact(self) -> bool:
        return 2 * self.size >= self.objective.count

    def __call__(self, rows: Rows, x: Vector, curvature: float) -> Hessians:
        """`curvature` is the loss's mean second derivative at x."""
        gram = partial(self.objective.gram, rows, scale=self.scale)
        drawn = self._light_rows(rows, x)
        heavy = drawn.rows.heavy
        factors = _curvatures(rows, x, heavy)
        loss = drawn.light_sum + gram(heavy, factors[None])[0] if len(heavy) else drawn.light_sum
        steadying = 0.0 if rows.loss.fades else self._steadying(rows, x)
        if self.step_sum <= 1:
            return Hessians(loss, 0.0, steadying)
        # A row with leverage h corrects the model only once an epoch, and would overshoot by h T.
        total = self.objective.count * max(curvature, 1e-300)
        leverage = np.minimum(factors * (self._lengths(rows)[heavy] + 1) / total, 1)
        extra = factors * (self.step_sum * leverage - 1)
        damped = extra > 0
        damping = gram(heavy[damped], extra[None, damped])[0] if damped.any() else 0.0
        return Hessians(loss, damping, steadying)

    def _steadying(self, rows: Rows, x: Vector) -> Vector:
        z, y = rows.margins_at(x), rows.targets
        lacking = np.maximum(STEADYING * rows.loss.steadying(z, y) - rows.loss.curvatures(z, y), 0)
        factors = lacking * rows.weights_of(None)
        chosen, times = self.drawn_by(rows, factors).all_rows()
        return np.asarray(
            self.objective.gram(rows, chosen, (factors[chosen] * times)[None], self.scale)[0]
        )

    def drawn_by(self, rows: Rows, factors: Vector) -> Sample:
        """For a sum of the rows' outer products with those factors."""
        if self.exact:
            return every_row(rows.count)
        lengths, weighted = self._lengths(rows), rows.quadratic(np.ascontiguousarray(factors))
        return draw(weighted, self._share(rows), self.seed, lengths, self.objective.size / 2, None)

    def _share(self, rows: Rows) -> int:
        return max(FEWEST_SAMPLED, math.ceil(self.size * rows.count / self.objective.count))

    def with_sums(self, rows: Rows, x: Vector) -> tuple[Sums, Hessians]:
        sums = rows.sums(x)
        return sums, self(rows, x, sums.curvature / rows.count)

    def sample(self, rows: Rows, x: Vector) -> tuple[RowNumbers | None, Vector | float]:
        """The rows that it summed at x, and how many each stands for."""
        if self.exact:
            return None, 1.0
        kept: Drawn | None = rows.memo.get(Drawn)
        drawn = kept.rows if kept and kept.size == self.size else self._draw(rows, x)
        return drawn.all_rows()

    def _lengths(self, rows: Rows) -> Vector:
        return rows.lengths(self.objective.centre, reciprocal(self.objective.spread))

    def _draw(self, rows: Rows, x: Vector) -> Sample:
        """Long rows, as those of a rare category are, get a greater chance."""
        if self.exact:
            return every_row(rows.count)
        even = rows.loss.quadratic or (rows.loss.classifies and not x[:-1].any())
        margins = None if even and rows.offsets is None else rows.margins_at(x)
        least_length = self.objective.size / 2
        return draw(rows, self._share(rows), self.seed, self._lengths(rows), least_length, margins)

    def _light_rows(self, rows: Rows, x: Vector) -> Drawn:
        """Redraws or re-sums them only if their curvatures have changed by much."""

        def shares_of(chosen: Sample) -> Vector:
            return _curvatures(rows, x, chosen.light) * chosen.multiplicity

        def summed(chosen: Sample, drawn_shares: Vector, shares: Vector) -> Drawn:
            light_sum = self.objective.gram(rows, chosen.light, shares[None], self.scale)[0]
            rows.memo[Drawn] = drawn = Drawn(self.size, chosen, drawn_shares, shares, light_sum)
            return drawn

        old: Drawn | None = rows.memo.get(Drawn)
        if old is not None and old.size == self.size:
            shares = shares_of(old.rows)
            # Every row counts here: a small group of them can be all there is to some direction.
            if (np.abs(shares - old.summed_shares) <= MOST_DRIFT * old.summed_shares).all():
                return old
            if _unevenness(shares, old.drawn_shares) <= MOST_UNEVENNESS:
                return summed(old.rows, old.drawn_shares, shares)
        chosen = self._draw(rows, x)
        shares = shares_of(chosen)
        return summed(chosen, shares, shares)


def _curvatures(rows: Rows, x: Vector, chosen: RowNumbers) -> Vector:
    return rows.weights_of(chosen) * rows.loss.curvatures(
        rows.margins_at(x)[chosen], rows.targets[chosen]
    )


def _unevenness(shares: Vector, reference: Vector) -> float:
    """The chi-squared divergence between two weightings of the same rows."""
    total, reference_total = shares.sum(), reference.sum()
    if total <= 0 or reference_total <= 0:
        return 0.0
    ratios = shares / total / np.maximum(reference / reference_total, 1e-300)
    return dot(shares / total, ratios) - 1
