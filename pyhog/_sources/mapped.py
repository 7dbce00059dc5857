"""Arrays, above all memory-mapped ones, as a sequence of chunks."""

import mmap
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from pyhog._binding import arrays
from pyhog._files.spool import CHUNK_VALUES
from pyhog._machine import limits

BYTES_PER_ROW = 100
"""About what a fit in memory keeps for each row."""
FAULT_AROUND = 2 << 20
"""The kernel may map this much around a page that is read."""


def _mapping(array: Any) -> "np.memmap[Any, Any] | None":
    """The whole of the file's mapping that an array looks into."""
    while isinstance(array, np.ndarray):
        if isinstance(array, np.memmap) and isinstance(array.base, mmap.mmap):
            return array
        array = array.base
    return None


def _storage(X: Any) -> list[Any]:
    is_csr = scipy.sparse.issparse(X) and X.format == "csr"
    return [X.data, X.indices] if is_csr else [X]


def outgrows_memory(X: Any) -> bool:
    """Whether X is mapped from a file that could not stay in memory beside what a fit needs."""
    mapped = sum(array.nbytes for array in _storage(X) if _mapping(array) is not None)
    return mapped > 0 and mapped + BYTES_PER_ROW * X.shape[0] > limits.usable_memory() / 2


def _release(view: NDArray[Any]) -> None:
    """Unmaps the pages under a view. The file keeps what is in them, unless it is copy-on-write."""
    whole = _mapping(view)
    if whole is None or whole.mode == "c" or not view.flags.c_contiguous:
        return
    file: Any = whole.base
    start = view.ctypes.data - whole.ctypes.data
    first = max(0, start - FAULT_AROUND) // mmap.PAGESIZE * mmap.PAGESIZE
    file.madvise(mmap.MADV_DONTNEED, first, view.nbytes + 3 * FAULT_AROUND)


class ArrayChunks(Sequence[Any]):
    same_on_every_pass = True

    def __init__(self, X: Any, y: Any, weights: Any, offset: Any) -> None:
        if not scipy.sparse.issparse(X) and not isinstance(X, np.ndarray):
            raise TypeError("stream=True needs X as a NumPy array or a sparse one")
        arrays.require_rows_and_columns(X.shape)
        if getattr(X, "format", "csr") != "csr":
            X = arrays.to_csr(X)
        self._X, self._rows = X, int(X.shape[0])
        self._columns = [
            None if column is None else arrays.as_column(column, name, self._rows)
            for name, column in {"y": y, "sample_weight": weights, "offset": offset}.items()
        ]
        self._chunk_rows = max(1, CHUNK_VALUES * self._rows // max(int(X.size), self._rows))
        self._last_views: list[Any] = []

    def __len__(self) -> int:
        return -(-self._rows // self._chunk_rows)

    def __iter__(self) -> Iterator[Any]:
        return map(self.__getitem__, range(len(self)))

    def __getitem__(self, number: Any) -> Any:
        for view in self._last_views:
            _release(view)
        rows = slice(number * self._chunk_rows, (number + 1) * self._chunk_rows)
        columns = [None if column is None else column[rows] for column in self._columns]
        if isinstance(self._X, np.ndarray):
            self._last_views = [self._X[rows], *columns]
            return tuple(self._last_views)
        offsets = self._X.indptr[rows.start : rows.stop + 1]
        entries = [array[offsets[0] : offsets[-1]] for array in _storage(self._X)]
        self._last_views = [offsets, *entries, *columns]
        # Built by hand, since SciPy's own slicing would trust the offsets.
        shape = len(offsets) - 1, self._X.shape[1]
        return scipy.sparse.csr_array((*entries, offsets - offsets[0]), shape), *columns
