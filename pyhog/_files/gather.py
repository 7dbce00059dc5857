"""A file's pieces, joined in memory."""

import contextlib
import mmap
import sys
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyhog._files.data import Data, Reader, pieces_with_rows
from pyhog._machine import limits

HUGE_PAGE = 2 << 20


def gather(reader: Reader) -> Data:
    grown: list[_Growing | _Listed] = []
    held, usable = 0, limits.usable_memory()
    for piece in pieces_with_rows(reader):
        grown = grown or [_Listed() if a.dtype.kind == "U" else _Growing(a.dtype) for a in piece]
        for each, array in zip(grown, piece, strict=True):
            each.append(array)
            held += array.nbytes
        if (needed := reader.expected_bytes(held)) > usable:
            raise MemoryError(
                f"needs about {needed / 1e9:.1f} GB of memory, and only {usable / 1e9:.1f} GB is "
                "available; `pyhog fit --stream` needs little"
            )
    return reader.data([each.finish() for each in grown])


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
        added: NDArray[Any] = np.ascontiguousarray(values, self._dtype).ravel()
        end = self.nbytes + added.nbytes
        if end > len(self._memory):
            self._resize(-(-(end + end // 4) // HUGE_PAGE) * HUGE_PAGE)
            if end > HUGE_PAGE:  # a fault for each small page would take as long as the copy
                with contextlib.suppress(AttributeError, OSError):
                    self._memory.madvise(mmap.MADV_HUGEPAGE)
        self._memory[self.nbytes : end] = added.data
        self.nbytes = end

    def finish(self) -> NDArray[Any]:
        self._resize(max(1, self.nbytes))
        return np.frombuffer(self._memory, self._dtype, self.nbytes // self._dtype.itemsize)
