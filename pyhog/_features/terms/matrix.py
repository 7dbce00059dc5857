"""Blocks side by side, as the rows of a model."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse

from pyhog._features.coded import Coded
from pyhog._features.terms.cross import Cross

SLAB_VALUES = 1 << 17
"""Rows are put together this many entries at a time, which then stay in cache."""


def _slabs(crosses: Sequence[Cross], coded: Coded) -> list[slice]:
    step = max(SLAB_VALUES // max(1, sum(each.entries for each in crosses)), 4096)
    return [slice(first, first + step) for first in range(0, coded.rows, step)]


def dense(crosses: Sequence[Cross], coded: Coded) -> Any:
    found = np.zeros((coded.rows, width := sum(each.width for each in crosses)))
    for rows in _slabs(crosses, coded):
        some, slab, start = coded[rows], found[rows], 0
        firsts = np.arange(some.rows)[:, None] * width
        for cross in crosses:
            values, columns = cross.block(some)
            if columns is None:
                slab[:, start : start + cross.width] = values
            else:
                # An entry of 0 may name the same column as another.
                np.add.at(slab.reshape(-1), (firsts + start + columns).ravel(), values.ravel())
            start += cross.width
    return found


def sparse(crosses: Sequence[Cross], coded: Coded) -> Any:
    shape = coded.rows, sum(each.entries for each in crosses)
    index_type = np.int32 if shape[0] * shape[1] < 2**31 else np.int64
    values, indices, start = np.empty(shape), np.empty(shape, index_type), 0
    for rows in _slabs(crosses, coded):
        some, start, entry = coded[rows], 0, 0
        for cross in crosses:
            places, (its_values, columns) = slice(entry, entry + cross.entries), cross.block(some)
            values[rows, places] = its_values
            indices[rows, places] = start + (np.arange(cross.width) if columns is None else columns)
            start, entry = start + cross.width, places.stop
    offsets = np.arange(coded.rows + 1, dtype=index_type) * shape[1]
    found = scipy.sparse.csr_array((values.ravel(), indices.ravel(), offsets), (coded.rows, start))
    if not values.all():
        found.eliminate_zeros()
    return found
