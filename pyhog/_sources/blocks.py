"""Chunks of any size, copied into blocks of one size. A source may then reuse its buffers."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyhog._binding.arrays import Matrix, Vector
from pyhog._machine import limits
from pyhog._sources.validation import Chunk, Layout

BLOCK_VALUES = 1 << 21
"""Larger blocks mix the rows better and start fewer threads, for more memory."""
BLOCK_THREADS = 4
"""That many have enough to do in such a block, even if half of it is the rows' overhead."""
BYTES_PER_VALUE = 200
"""Of usable memory, so that the three blocks that are alive at once take a small part of it."""
VALUES_PER_COLUMN = 16
"""A block of a wide model has at least this many, to pay for its model-sized work."""
ROW_OVERHEAD = 10
"""What a pass keeps for each row, in values."""


def blocks(chunks: Iterable[Chunk], threads: int) -> Iterator[Chunk]:
    block = None
    for chunk in chunks:
        block, taken = block or _Block(chunk.layout, threads), 0
        while (taken := block.take(chunk, taken)) < chunk.matrix.rows:
            yield block.finish()
            block = _Block(chunk.layout, threads)
    if block:
        yield block.finish()


def _room_for(threads: int) -> int:
    """Enough to keep them all busy, if memory allows."""
    if threads <= BLOCK_THREADS:
        return BLOCK_VALUES
    affordable = limits.usable_memory() // BYTES_PER_VALUE
    return max(BLOCK_VALUES, min(BLOCK_VALUES * threads // BLOCK_THREADS, affordable))


class _Block:
    def __init__(self, layout: Layout, threads: int) -> None:
        self._layout, self._stored = layout, 0
        self._room = max(_room_for(threads), VALUES_PER_COLUMN * layout.columns)
        self._values = np.empty(self._room)
        self._index_type: Any = np.int32 if self._room < 2**31 else np.int64
        self._indices: NDArray[Any] = np.empty(self._room * layout.sparse, self._index_type)
        self._row_ends: list[NDArray[Any]] = []
        self._labels: list[NDArray[Any]] = []
        self._weights: list[Vector] = []
        self._offsets: list[Vector] = []

    def take(self, chunk: Chunk, begin: int) -> int:
        """Copies as many of the rows from `begin` on as fit, and returns where it stopped."""
        matrix = chunk.matrix
        if matrix.offsets is None or matrix.indices is None:
            end = min(matrix.rows, begin + self._room // (matrix.columns + ROW_OVERHEAD))
            values = matrix.values[begin:end].ravel()
        else:
            offsets = matrix.offsets[begin : begin + self._room // ROW_OVERHEAD + 1]
            ends = offsets[1:] - np.int64(offsets[0])
            costs = ends + ROW_OVERHEAD * np.arange(1, len(offsets))
            end = begin + int(costs.searchsorted(self._room, "right"))
            entries = slice(matrix.offsets[begin], matrix.offsets[end])
            values = matrix.values[entries]
            self._indices[self._stored : self._stored + len(values)] = matrix.indices[entries]
            self._row_ends.append(self._stored + ends[: end - begin])
        self._values[self._stored : self._stored + len(values)] = values
        self._stored += len(values)
        self._room -= len(values) + ROW_OVERHEAD * (end - begin)
        self._labels.append(chunk.y[begin:end].copy())
        if chunk.weights is not None:
            self._weights.append(chunk.weights[begin:end].copy())
        if chunk.offsets is not None:
            self._offsets.append(chunk.offsets[begin:end].copy())
        return end

    def finish(self) -> Chunk:
        layout, y, values = self._layout, np.concatenate(self._labels), self._values[: self._stored]
        if layout.sparse:
            offsets: NDArray[Any] = np.concatenate([[0], *self._row_ends], dtype=self._index_type)
            matrix = Matrix(len(y), layout.columns, values, offsets, self._indices[: self._stored])
        else:
            matrix = Matrix(len(y), layout.columns, values.reshape(len(y), -1))
        weights = np.concatenate(self._weights) if layout.weighted else None
        row_offsets = np.concatenate(self._offsets) if layout.offset else None
        return Chunk(matrix, y, weights, layout.names, row_offsets)
