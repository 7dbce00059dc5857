"""The one gate through which arrays pass on their way to C.

It settles types and shapes, and copies only what C cannot read in place. C checks the values.
"""

import copy
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from pyhog._binding import frames

Vector = NDArray[np.float64]


@dataclass(frozen=True)
class Matrix:
    """Contiguous, aligned arrays in native byte order: dense rows, or CSR if there are offsets."""

    rows: int
    columns: int
    values: NDArray[np.float32 | np.float64]
    offsets: NDArray[np.int32 | np.int64] | None = None
    indices: NDArray[np.int32 | np.int64] | None = None

    @property
    def sparse(self) -> bool:
        return self.offsets is not None

    @property
    def nbytes(self) -> int:
        return sum(a.nbytes for a in (self.values, self.offsets, self.indices) if a is not None)

    def without_repeats(self) -> "Matrix":
        """A copy of valid sparse rows in which each index is stored once."""
        X = self.view().astype(np.float64, copy=True)
        X.sum_duplicates()
        return _from_csr(X)

    def view(self) -> Any:
        """As a NumPy or SciPy array."""
        if not self.sparse:
            return self.values
        X = scipy.sparse.csr_array((self.rows, self.columns), dtype=self.values.dtype)
        # The constructor would copy indices that fit in a narrower type.
        X.data, X.indices, X.indptr = self.values, self.indices, self.offsets
        return X


def require_rows_and_columns(shape: tuple[int, ...]) -> None:
    if len(shape) != 2:
        hint = "; for a single column, use X.reshape(-1, 1)" if len(shape) == 1 else ""
        raise ValueError(f"X must have two dimensions, not shape {shape}{hint}")
    if 0 in shape:
        raise ValueError(f"X has no {'rows' if shape[0] == 0 else 'columns'}")


def screened(values: Any, name: str) -> Any:
    """Refuses what NumPy would turn into wrong numbers, and converts what it would make too large.
    Anything else is returned as it is."""
    if isinstance(values, np.ma.MaskedArray) and np.ma.is_masked(values):
        raise ValueError(f"{name} has a masked value in row {np.nonzero(values.mask)[0][0]}")
    if name == "X":
        frames.check_types(values)
        return frames.converted(values, _as_floats) if frames.is_mixed(values) else values
    if hasattr(values, "null_count") and hasattr(getattr(values, "type", None), "index_type"):
        # For a null in Arrow's dictionary, NumPy would get the last of the other values.
        return np.array(values.to_pylist(), object) if values.null_count else values
    return values


def refuse_times(array: NDArray[Any], name: str) -> None:
    types = set(map(type, array.flat)) if array.dtype.kind == "O" else {array.dtype.type}
    if times := types & {np.datetime64, np.timedelta64}:
        raise TypeError(f"{name} must hold real numbers, not {times.pop().__name__}")


def as_matrix(X: Any) -> Matrix:
    if not scipy.sparse.issparse(X := screened(X, "X")):
        X = _as_array(X, "X")
    require_rows_and_columns(X.shape)
    if scipy.sparse.issparse(X):
        return _from_csr(X if X.format == "csr" else to_csr(X))
    return Matrix(X.shape[0], X.shape[1], _as_floats(X, "X"))


def as_column(values: Any, name: str, rows: int) -> NDArray[Any]:
    """One entry per row, of any type."""
    if scipy.sparse.issparse(values):
        raise TypeError(f"{name} must be dense")
    column = _as_array(screened(values, name), name)
    if column.ndim == 2 and column.shape[1] == 1:
        column = column[:, 0]
    if column.ndim != 1:
        raise ValueError(f"{name} must have one entry per row, not shape {column.shape}")
    if len(column) != rows:
        raise ValueError(f"X has {rows} rows but {name} has {len(column)}")
    return column


def as_vector(values: Any, name: str, rows: int) -> Vector:
    return _readable(_as_floats(as_column(values, name, rows), name), np.float64)


def as_weights(values: Any, rows: int) -> Vector:
    weights = as_vector(values, "sample_weight", rows)
    if not (valid := np.isfinite(weights) & (weights >= 0)).all():
        row = int(valid.argmin())
        raise ValueError(
            f"sample_weight has {weights[row]} in row {row}; it must be finite and not negative"
        )
    return weights


def as_offsets(values: Any, rows: int) -> Vector:
    offsets = as_vector(values, "offset", rows)
    if not (valid := np.abs(offsets) < 1e150).all():
        row = int(valid.argmin())
        raise ValueError(f"offset has {offsets[row]} in row {row}; it must be finite")
    return offsets


def _as_array(values: Any, name: str) -> NDArray[Any]:
    try:
        return np.asarray(values)
    except ValueError as error:
        raise ValueError(f"{name} is not rectangular: {error}") from None


def _readable(array: NDArray[Any], dtype: type) -> NDArray[Any]:
    return np.require(array, dtype, ["C_CONTIGUOUS", "ALIGNED"])


def _as_floats(array: NDArray[Any], name: str) -> NDArray[Any]:
    if array.dtype.kind == "O":
        refuse_times(array, name)
        return _objects_as_floats(array, name)
    if array.dtype.kind not in "biuf":
        raise TypeError(f"{name} must hold real numbers, not {array.dtype}")
    single = array.dtype.kind == "f" and array.dtype.itemsize <= 4
    return _readable(array, np.float32 if single else np.float64)


def _objects_as_floats(array: NDArray[Any], name: str) -> Vector:
    try:
        return _readable(array, np.float64)
    except (TypeError, ValueError, OverflowError):
        for position, value in np.ndenumerate(array):
            try:
                float(value)
            except (TypeError, ValueError, OverflowError):
                message = f"{name} has {value!r:.40} in row {position[0]}, which is not a number"
                raise ValueError(message) from None
        raise


def to_csr(X: Any) -> Any:
    """SciPy's converters trust the indices, so a damaged matrix must be caught first."""
    try:
        if X.format == "coo":
            X = scipy.sparse.coo_array((X.data, (X.row, X.col)), shape=X.shape)
        elif X.format in ("csc", "bsr"):
            X = copy.copy(X)  # the check may replace the arrays that it looks at
            X.check_format(full_check=True)
    except ValueError as error:
        raise ValueError(f"X is not valid {X.format.upper()}: {error}") from None
    # Repeats add up as numbers, which booleans and small integers would not.
    if X.dtype.kind in "biu":
        X = X.astype(np.float64)
    return X.tocsr()


def _from_csr(X: Any) -> Matrix:
    rows, columns = X.shape
    if X.indptr.shape != (rows + 1,) or X.indices.ndim != 1 or X.indices.shape != X.data.shape:
        raise ValueError(
            f"X is not valid CSR: {rows} rows with {X.indptr.size} offsets, "
            f"{X.indices.size} indices and {X.data.size} values"
        )
    if X.indices.dtype.kind not in "iu" or X.indptr.dtype.kind not in "iu":
        raise TypeError("X is not valid CSR: its indices and offsets must be integers")
    # The offsets are the short array, so they take the type of the indices where they fit in it.
    narrow = np.can_cast(X.indices.dtype, np.int32) and (
        np.can_cast(X.indptr.dtype, np.int32) or 0 <= X.indptr.min() <= X.indptr.max() < 2**31
    )
    index_type = np.int32 if narrow else np.int64
    offsets, indices = _readable(X.indptr, index_type), _readable(X.indices, index_type)
    return Matrix(rows, columns, _as_floats(X.data, "X"), offsets, indices)
