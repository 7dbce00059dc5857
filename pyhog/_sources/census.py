"""What one pass learns of the rows. The censuses of two sets of rows add up to that of both."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from pyhog._binding.arrays import Vector
from pyhog._sources.rows import Rows


class Columns(NamedTuple):
    mean: Vector
    variance: Vector
    frequency: Vector
    """The share of the weight on rows that store a value."""


@dataclass(frozen=True)
class Census:
    rows: int
    weighted_rows: int
    """Those with a weight above zero."""
    weight: float
    stored: int
    sparse: bool
    target_mean: float
    columns: Columns

    def __add__(self, other: Self) -> Self:
        weight = self.weight + other.weight
        theirs = other.weight / weight if weight else 0.0
        if theirs > 0.5:  # starting from the heavier side keeps a constant column constant
            return other + self
        first, second = self.columns, other.columns
        apart = second.mean - first.mean
        return replace(
            self,
            rows=self.rows + other.rows,
            weighted_rows=self.weighted_rows + other.weighted_rows,
            weight=weight,
            stored=self.stored + other.stored,
            target_mean=self.target_mean + theirs * (other.target_mean - self.target_mean),
            columns=Columns(
                first.mean + theirs * apart,
                (1 - theirs) * (first.variance + theirs * apart**2) + theirs * second.variance,
                first.frequency + theirs * (second.frequency - first.frequency),
            ),
        )


def take(rows: Rows) -> Census:
    """Sparse rows must have been checked. Dense values are checked here, by their moments."""
    weights = rows.weights
    weight = rows.count if weights is None else float(weights.sum())
    if not -1e150 < rows.targets.min() <= rows.targets.max() < 1e150:
        rows.checked()
        raise ValueError("y has values whose squares overflow; rescale it")
    return Census(
        rows=rows.count,
        weighted_rows=rows.count if weights is None else int(np.count_nonzero(weights)),
        weight=weight,
        stored=rows.matrix.values.size,
        sparse=rows.matrix.sparse,
        target_mean=float(np.average(rows.targets, weights=weights)) if weight else 0.0,
        columns=_columns(rows, weight or 1),
    )


def _columns(rows: Rows, weight: float) -> Columns:
    """Measuring from one of the rows keeps the digits of a column such as a timestamp, and gives a
    constant column no variance at all."""
    shift = rows.matrix.row(0 if rows.weights is None else int(rows.weights.argmax()))
    with np.errstate(all="ignore"):
        first, second, stored = rows.moments(shift) / weight
        absent = np.where(stored < 1 - 1e-11, 1 - stored, 0) if rows.matrix.sparse else 0 * stored
        first, second = first - absent * shift, second + absent * shift**2
        finite = np.isfinite(second + shift**2).all()
    if not finite:
        rows.checked()
        raise ValueError("X has values whose squares overflow; rescale it")
    return Columns(shift + first, np.maximum(second - first**2, 0), 1 - absent)
