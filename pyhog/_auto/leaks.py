"""Columns that by themselves all but give the target away."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from pyhog._auto.terms import Axis
from pyhog._binding.arrays import Vector

OF_CLASSES, OF_NUMBERS = 0.9, 0.97
"""How much of the target a column must explain to be suspect."""
MOST_ROWS, KNOTS = 50_000, (16, 128)


def _of_ranks(cells: NDArray[np.int32], y: Vector) -> float:
    """The share of the variance that goes if each row gets the mean of the others in its cell."""
    _, places, counts = np.unique(y, return_inverse=True, return_counts=True)
    ranks = (counts.cumsum() - counts / 2)[places] - len(y) / 2
    others = np.bincount(cells)[cells] - 1
    means = (np.bincount(cells, ranks)[cells] - ranks) / np.maximum(others, 1)
    return float(1 - np.square(ranks - means).sum() / max(np.square(ranks).sum(), 1))


def _of_classes(cells: NDArray[np.int32], y: Vector) -> float:
    """The same for the chance that another row of the cell has a different class."""
    _, classes, totals = np.unique(y, return_inverse=True, return_counts=True)
    keys = cells.astype(np.int64) * len(totals) + classes
    _, places, alike = np.unique(keys, return_inverse=True, return_counts=True)
    others, by_chance = np.bincount(cells)[cells] - 1, 1 - totals[classes] / len(y)
    differing = np.where(others, 1 - (alike[places] - 1) / np.maximum(others, 1), by_chance)
    return float(1 - differing.sum() / max(by_chance.sum(), 1))


def leaks(axes: Iterable[Axis], y: Vector, *, classifies: bool) -> set[str]:
    """As a formula has them."""
    rows = slice(None, None, -(-len(y) // MOST_ROWS))
    explained, enough = (_of_classes, OF_CLASSES) if classifies else (_of_ranks, OF_NUMBERS)
    return {
        axis.value
        for axis in axes
        for knots in (KNOTS if axis.numbers else KNOTS[:1])
        if explained(axis.cells(knots)[0][rows], y[rows]) >= enough
    }
