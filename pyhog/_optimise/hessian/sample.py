"""Rows from which to estimate a Hessian."""

from dataclasses import dataclass

import numpy as np

from pyhog._binding.arrays import Vector
from pyhog._binding.passes import HEAVY_SHARE
from pyhog._sources.rows import RowNumbers, Rows

SURE_ROWS = 100
"""A row with no curvature yet is drawn this much less often than an average one, and not never."""
VALUES_PER_ROW = 8
"""What a draw costs, in values read."""


@dataclass(frozen=True)
class Sample:
    heavy: RowNumbers
    """Rows that matter too much to be left to chance."""
    light: RowNumbers
    multiplicity: Vector
    """How many rows each light one stands for."""

    def all_rows(self) -> tuple[RowNumbers, Vector]:
        """And how many each stands for."""
        times = np.append(np.ones(len(self.heavy)), self.multiplicity)
        return np.append(self.heavy, self.light), times


def every_row(count: int) -> Sample:
    return Sample(np.arange(count), np.empty(0, np.int64), np.empty(0))


def draw(
    rows: Rows, size: int, seed: int, lengths: Vector, least_length: float, margins: Vector | None
) -> Sample:
    """About `size` light rows. A row's chance goes with its weight, its length and, if there are
    margins, its curvature."""
    heavy = np.empty(min(rows.count, HEAVY_SHARE * size), np.int64)
    light, multiplicity = np.zeros(size, np.int64), np.zeros(size)
    found = rows.run(
        "draw",
        rows.options(VALUES_PER_ROW * rows.count) | {"seed": seed},
        loss=rows.loss.in_c(),
        lengths=lengths,
        weights=rows.weights,
        margins=margins,
        least_length=least_length,
        least_curvature=1 / SURE_ROWS,
        scratch=None if margins is None else np.empty(rows.count),
        count=size,
        heavy=heavy,
        light=light,
        multiplicity=multiplicity,
    )
    light, multiplicity = light[multiplicity > 0], multiplicity[multiplicity > 0]
    firsts = np.flatnonzero(np.diff(light, prepend=-1))
    return Sample(heavy[: found.heavy_count], light[firsts], np.add.reduceat(multiplicity, firsts))
