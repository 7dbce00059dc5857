"""The distinct values of a variable, and how often each comes."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from pyhog._binding.arrays import Vector
from pyhog._features.levels import UNSEEN

MOST_KEPT = 1 << 16
"""Of values that are only wanted for their quantiles, once two parts of the rows are added."""


@dataclass(frozen=True)
class Distinct:
    values: NDArray[Any]
    """Sorted."""
    counts: NDArray[Any]
    may_thin: bool = False

    @classmethod
    def of(cls, values: NDArray[Any], *, may_thin: bool = False) -> Self:
        return cls(*np.unique(values, return_counts=True), may_thin)

    def __add__(self, other: Self) -> Self:
        values, places = np.unique(np.append(self.values, other.values), return_inverse=True)
        counts = np.bincount(places, np.append(self.counts, other.counts))
        if self.may_thin and len(values) > MOST_KEPT:
            below = counts.cumsum()
            kept = np.unique(below.searchsorted(np.linspace(0, below[-1], MOST_KEPT // 2)))
            values, counts = values[kept], np.diff(below[kept], prepend=0)
        return type(self)(values, counts, self.may_thin)

    def quantiles(self, shares: Vector) -> Vector:
        """As NumPy's are by default."""
        below = self.counts.cumsum()
        ranks = shares * (below[-1] - 1)
        low, high = (
            self.values[below.searchsorted(f(ranks), "right")] for f in (np.floor, np.ceil)
        )
        return np.asarray(low + (high - low) * (ranks % 1))


def places_among(known: NDArray[Any], values: NDArray[Any]) -> NDArray[np.int32]:
    """By hashing, which on many levels is far faster than a search. UNSEEN for one that is new."""
    import pyarrow.compute  # slow to import, and seldom needed

    found = pyarrow.compute.index_in(np.ascontiguousarray(values), pyarrow.array(known))
    return np.asarray(found.fill_null(UNSEEN).to_numpy(), np.int32)
