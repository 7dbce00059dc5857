"""What one pass learns of the rows. The statistics of two sets of rows add up to those of both."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from pyhog._binding.arrays import Vector
from pyhog._sources.rows import Rows


class Columns(NamedTuple):
    mean: Vector
    variance: Vector
    frequency: Vector
    """The share of the weight on rows that store a value."""


@dataclass(frozen=True)
class Statistics:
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


LARGEST_TARGET = 1e150


class IrregularRowsError(Exception):
    """Sparse rows that were not checked may be unsorted, or worse."""


def _measured(rows: Rows, targets: Vector | None, *, checked: bool) -> tuple[Any, Columns]:
    columns = Columns(*np.empty((3, rows.matrix.columns)))
    found = rows.run(
        "statistics",
        rows.options(rows.matrix.values.size),
        weights=rows.weights,
        targets=targets,
        origin=0 if rows.weights is None else int(rows.weights.argmax()),
        checked=checked,
        **columns._asdict(),
    )
    if found.irregular:
        raise IrregularRowsError
    return found, columns


def moments(rows: Rows) -> tuple[Vector, Vector, float]:
    """The weighted sums of each column's values and of their squares, and that of the weights."""
    found, (mean, variance, _) = _measured(rows, None, checked=True)
    return mean * found.weight, (variance + mean**2) * found.weight, found.weight


def statistics_of(rows: Rows, *, checked: bool, with_targets: bool) -> Statistics:
    """Values are checked here, by their moments."""
    found, columns = _measured(rows, rows.targets if with_targets else None, checked=checked)
    if found.overflows or not found.largest_target < LARGEST_TARGET or np.isnan(found.target_mean):
        rows.checked()
        raise ValueError(
            f"{'X' if found.overflows else 'y'} has values whose squares overflow; rescale it"
        )
    return Statistics(
        rows=rows.count,
        weighted_rows=found.weighted_rows,
        weight=found.weight,
        stored=rows.matrix.values.size,
        sparse=rows.matrix.sparse,
        target_mean=found.target_mean if found.weight else 0.0,
        columns=columns,
    )
