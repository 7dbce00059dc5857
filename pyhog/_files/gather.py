"""A file's pieces, joined in memory."""

import contextlib
import mmap
import sys
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyhog._files.spool import Room

Piece = list[NDArray[Any]]
"""Some rows, as arrays that those of later rows could be appended to."""

HUGE_PAGE = 2 << 20


def gather(pieces: Iterable[Piece], share_read: Callable[[], float | None]) -> Piece:
    grown: list[_Growing | _Listed] = []
    room = Room()
    for piece in pieces:
        grown = grown or [_Growing(a.dtype) if a.dtype.kind in "fi" else _Listed() for a in piece]
        room.take(sum(array.nbytes for array in piece), share_read())
        for each, array in zip(grown, piece, strict=True):
            each.append(array)
    return [each.finish() for each in grown]


class _Listed(list[NDArray[Any]]):
    """For text, whose width is known only at the end."""

    def finish(self) -> NDArray[Any]:
        return np.concatenate(self)


class _Growing:
    """An array that is appended to. On Linux it grows by remapping pages, so never exists twice."""

    def __init__(self, dtype: np.dtype[Any]) -> None:
        self._dtype, self.nbytes = dtype, 0
        self._memory = mmap.mmap(-1, mmap.PAGESIZE, mmap.MAP_PRIVATE)

    def _resize(self, size: int) -> None:
        if sys.platform == "linux":
            try:
                self._memory.resize(size)
            except OSError as error:
                raise MemoryError(f"does not fit in memory: {error.strerror}") from None
        elif size > len(self._memory):
            larger = mmap.mmap(-1, size, mmap.MAP_PRIVATE)
            larger.write(self._memory)
            self._memory = larger

    def append(self, values: NDArray[Any]) -> None:
        end = self.nbytes + values.size * self._dtype.itemsize
        if end > len(self._memory):
            self._resize(-(-(end + end // 4) // HUGE_PAGE) * HUGE_PAGE)
            if end > HUGE_PAGE:  # a fault for each small page would take as long as the copy
                with contextlib.suppress(AttributeError, OSError):
                    self._memory.madvise(mmap.MADV_HUGEPAGE)
        np.ndarray(values.shape, self._dtype, self._memory, self.nbytes)[...] = values
        self.nbytes = end

    def finish(self) -> NDArray[Any]:
        self._resize(max(1, self.nbytes))
        return np.frombuffer(self._memory, self._dtype, self.nbytes // self._dtype.itemsize)
