"""What `read` returns, and how a model remembers the shape of its file."""

import mmap
import sys
import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import NDArray


@dataclass(frozen=True, eq=False, kw_only=True)
class Data:
    """A file's rows. `fit` and a model's `predict` take it in place of X."""

    X: Any = field(repr=False)
    """float64: a CSR array from LIBSVM, and a dense one from a table."""
    y: NDArray[Any] | None = field(repr=False)
    """Numbers or text. None only for a file read `like` a model, which may have no labels."""
    names: tuple[str, ...] | None = None
    """Of the columns of X, if the file has a header."""
    target: str | int | None = None
    """Tables: the name of the column that y is, or its position if there is no header."""
    index_base: int | None = None
    """LIBSVM: the file's index for column 0 of X."""


def warn_of_unseen(what: str) -> None:
    warnings.warn(f"ignoring {what} that the model never saw", UserWarning, stacklevel=2)


def realigned(X: Any, base: int, wanted_base: int, columns: int) -> Any:
    """LIBSVM rows with their columns numbered, and as many, as in another file."""
    if base != wanted_base or X.shape[1] != columns:
        indices = X.indices + (base - wanted_base)
        known = (indices >= 0) & (indices < columns)
        parts = X.data, indices, X.indptr
        if not known.all():
            warn_of_unseen(f"{len(np.unique(indices[~known])):,} feature(s)")
            parts = X.data[known], indices[known], np.append(0, known.cumsum())[X.indptr]
        X = scipy.sparse.csr_array(parts, shape=(X.shape[0], columns))
    # On the array itself, so that a model fitted to `data.X` knows it too.
    X.index_base = wanted_base
    return X


class Growing:
    """An array that is appended to. On Linux it grows by remapping pages, so never exists twice."""

    def __init__(self, dtype: type) -> None:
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
            self._resize(end + end // 4)
        self._memory[self.nbytes : end] = added.data
        self.nbytes = end

    def finish(self) -> NDArray[Any]:
        self._resize(max(1, self.nbytes))
        return np.frombuffer(
            self._memory, self._dtype, self.nbytes // np.dtype(self._dtype).itemsize
        )
