"""Rows from which to estimate a Hessian."""

from dataclasses import dataclass

import numpy as np

from pyhog._binding.arrays import Vector
from pyhog._sources.rows import RowNumbers


@dataclass(frozen=True)
class Sample:
    heavy: RowNumbers
    """Rows that matter too much to be left to chance."""
    light: RowNumbers
    multiplicity: Vector
    """How many rows each light one stands for."""


def every_row(count: int) -> Sample:
    return Sample(np.arange(count), np.empty(0, np.int64), np.empty(0))


def draw(importance: Vector, size: int, random: np.random.Generator) -> Sample:
    """About `size` light rows, with chances in proportion to `importance`, which is overwritten."""
    heavy = [np.empty(0, np.int64)]
    for _ in range(8):
        total = importance.sum()
        heavy.append(np.flatnonzero(importance > total / size))
        taken = importance[heavy[-1]].sum()
        importance[heavy[-1]] = 0
        if taken <= total / 2:
            break
    running = importance.cumsum()
    spacing = running[-1] / size
    marks = (np.arange(size) + random.random(size)) * spacing
    light, hits = np.unique(
        running.searchsorted(marks[marks < running[-1]], "right"), return_counts=True
    )
    return Sample(np.sort(np.concatenate(heavy)), light, hits * spacing / importance[light])
