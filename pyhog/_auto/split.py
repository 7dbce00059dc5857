"""An order of the rows that has those for validation last, with no group or moment cut in two."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

Numbers = NDArray[np.intp]
FEWEST_ROWS = 50
SHARES, ENOUGH_ROWS = (0.05, 0.2), 10_000
"""Validation takes that many rows, within those shares."""
BLOCKS = 30
"""Of the rows for validation, whose scatter gives the interval."""
MOST_FOLDS, TUNING_ROWS = 5, 1000
"""Folds are a fifth each, and as many are used as hold about the last."""


@dataclass(frozen=True)
class Split:
    kind: str
    """As in validation.HELD_OUT."""
    order: Numbers
    rows: int
    """For the search: all of them, if there are too few to validate."""
    blocks: list[slice]
    """Among the others."""
    folds: list[slice]
    """Among those for the search."""
    moved: int = 0
    """Rows that the search has only because it would otherwise lack their class."""

    @classmethod
    def of(cls, kind: str, units: NDArray[Any], classes: NDArray[Any] | None) -> Self:
        """Rows go in the order of their units. One row of each class goes before all."""
        order, count = units.argsort(kind="stable"), len(units)
        firsts = order[:0] if classes is None else np.unique(classes[order], return_index=True)[1]
        others = np.delete(order, firsts)
        order, ordered = np.append(order[firsts], others), units[others]
        starts = len(firsts) + np.flatnonzero(np.append(True, ordered[1:] != ordered[:-1]))
        wanted = np.clip(ENOUGH_ROWS, *np.multiply(SHARES, count))
        cut = min(int(starts.searchsorted(count - wanted)), len(starts) - 2)
        if len(others) < FEWEST_ROWS or cut < 1:
            return cls(kind, order, count, [], [])
        rows = int(starts[cut])
        blocks = _slices(starts[cut:] - rows, count - rows, BLOCKS)
        folds = _slices(starts[:cut], rows, MOST_FOLDS)[::-1]
        used = 0 if cut < 2 else 1 if kind == "latest" else 1 + MOST_FOLDS * TUNING_ROWS // rows
        return cls(kind, order, rows, blocks, folds[:used], int((firsts >= rows).sum()))


def _slices(starts: Numbers, end: int, count: int) -> list[slice]:
    """About that many, with equal numbers of units."""
    chosen = starts[np.unique(np.arange(count) * len(starts) // count)].tolist()
    return [slice(*each) for each in pairwise([*chosen, end])]
