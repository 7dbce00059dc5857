"""What `read` returns, and how a model remembers the shape of its file."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, Protocol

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
    weights: NDArray[np.float64] | None = field(default=None, repr=False)
    offset: NDArray[np.float64] | None = field(default=None, repr=False)
    """Tables: these two are the columns that `read` was told of."""
    _roles: dict[str, str | int] | None = field(default=None, repr=False)
    """For each of those, its name or position, like `target`."""


Piece = list[NDArray[Any]]
"""Some rows, as arrays that those of later rows could be appended to. The first is their labels."""


class Reader(Protocol):
    """A file in one of the formats."""

    def pieces(self) -> Iterator[Piece]:
        """Each is valid until the next is asked for."""

    def expected_bytes(self, so_far: int) -> float:
        """Of all the pieces, judging by those so far."""

    def data(self, piece: Piece) -> Data:
        """For any piece or joined pieces, once all have been seen."""


def pieces_with_rows(reader: Reader) -> Iterator[Piece]:
    """Refuses a file that has none."""
    empty = True
    for piece in reader.pieces():
        if any(map(len, piece)):
            empty = False
            yield piece
    if empty:
        raise ValueError("has no rows")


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
