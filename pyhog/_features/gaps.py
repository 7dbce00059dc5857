"""The second pass: each numeric column's mean, and how many cells lack a value."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import scipy.sparse

from pyhog._binding.arrays import Vector
from pyhog._features import blocks
from pyhog._features.columns import Wishes
from pyhog._features.encoder import Encoder

ROUNDING = 1e-11
"""Of a long sum."""


@dataclass(frozen=True)
class Gaps:
    counts: Vector
    means: Vector
    weights: Vector
    """Of the cells that are filled."""
    examples: Vector
    """One of each column's values."""

    @classmethod
    def of(cls, block: Any, has_gaps: bool, weights: Vector | None) -> Self:
        rows, width = block.shape
        counts, filled = np.zeros(width), np.full(width, rows if weights is None else weights.sum())
        examples = np.zeros(width)
        if not scipy.sparse.issparse(block) and rows:
            examples = np.fmax.reduce(block if has_gaps else block[:1]).astype(np.float64)
        if has_gaps:
            counts, missing = blocks.gaps(block), np.isnan(values := blocks.stored(block))
            filled = filled - (counts if weights is None else blocks.gaps(block, weights))
            block = blocks.with_values(block, np.where(missing, 0, values))
        with np.errstate(all="ignore"):  # values that overflow are refused by the fit
            means = np.nan_to_num(blocks.totals(block, weights) / filled, posinf=0, neginf=0)
        return cls(counts, means, filled * (counts < rows), examples)

    def __add__(self, other: Self) -> Self:
        weights = self.weights + other.weights
        share = other.weights / np.where(weights > 0, weights, 1)
        means = self.means * (1 - share) + other.means * share
        examples = np.fmax(self.examples, other.examples)
        return type(self)(self.counts + other.counts, means, weights, examples)

    def filling(self, encoder: Encoder, wishes: Wishes) -> Encoder:
        """A column that is constant but for its gaps stays so, to the bit."""
        if wishes.missing == "error":
            return encoder
        constant = np.abs(self.means - self.examples) <= ROUNDING * np.abs(self.examples)
        means = np.where(constant, self.examples, self.means).tolist()
        indicated = [] if encoder.is_coded else self.counts.nonzero()[0].tolist()
        return replace(encoder, means=means, indicated=indicated)
