"""Data frames, a column at a time. As a whole, one of mixed types would become Python objects."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

TIMES = ("date", "time", "duration", "period")
LEVELS = ("categor", "dictionary", "enum")
"""How pandas, Polars and Arrow begin the names of such types."""
COLUMNS_AT_ONCE = 16
"""Enough to write whole cache lines of each row."""


def _labels(X: Any) -> tuple[Any, ...]:
    return tuple(getattr(X, "column_names" if hasattr(X, "num_rows") else "columns", ()))


def column_names(X: Any) -> tuple[str, ...] | None:
    """Those of a data frame or Arrow table, as text; None if none of them is text."""
    labels = _labels(X)
    return tuple(map(str, labels)) if any(isinstance(each, str) for each in labels) else None


def check_types(X: Any) -> None:
    """Dates would be numbers in whatever unit they happen to have, and levels would be numbers."""
    if not (labels := _labels(X)):
        return
    types = list(X.schema.types if hasattr(X, "num_rows") else getattr(X, "dtypes", ()))
    kinds = {kind: str(kind).lower() for kind in set(types)}
    for label, kind in zip(labels, types, strict=False):
        if kinds[kind].startswith(TIMES):
            raise TypeError(
                f"X must hold real numbers, and its column {label!r} is {kind}; convert it to "
                "days or seconds"
            )
        if kinds[kind].startswith(LEVELS):
            warnings.warn(
                f"X's column {label!r} is a category, and its levels are taken as plain numbers; "
                "one-hot encode it, or make it numeric if that is meant",
                stacklevel=2,
            )


def is_mixed(X: Any) -> bool:
    """Whether it is a pandas frame that NumPy cannot take as it is."""
    if not hasattr(X, "iloc") or X.ndim != 2 or 0 in X.shape:
        return False
    first, *others = set(X.dtypes)
    return bool(others) or not isinstance(first, np.dtype) or first.kind not in "biuf"


def converted(X: Any, as_floats: Callable[[NDArray[Any], str], NDArray[Any]]) -> Any:
    """A pandas frame as dense rows, or as CSR if any of its columns is sparse."""
    columns = [(column.array, f"X's column {label!r}") for label, column in X.items()]
    if any(hasattr(column, "sp_index") for column, _ in columns):
        rows, values = zip(*(_stored(*each, as_floats) for each in columns), strict=True)
        offsets = np.cumsum([0, *map(len, rows)])
        parts = np.concatenate(values), np.concatenate(rows), offsets
        return scipy.sparse.csc_array(parts, X.shape).tocsr()
    found = np.empty(X.shape)
    for first in range(0, len(columns), COLUMNS_AT_ONCE):
        some = slice(first, first + COLUMNS_AT_ONCE)
        found[:, some] = np.array(
            [as_floats(np.asarray(each), name) for each, name in columns[some]]
        ).T
    return found


def _stored(
    column: Any, name: str, as_floats: Callable[[NDArray[Any], str], NDArray[Any]]
) -> tuple[NDArray[Any], NDArray[Any]]:
    fill = getattr(column, "fill_value", None)
    if isinstance(fill, int | float | np.number | np.bool_) and fill == 0:
        return column.sp_index.to_int_index().indices, as_floats(column.sp_values, name)
    values = as_floats(np.asarray(column), name)
    return (rows := np.flatnonzero(values)), values[rows]
