"""The data frames of pandas, Polars and Arrow, as typed columns."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse

from pyhog._binding.frames import column_names
from pyhog._files.table import Heading, Table, Text


def is_frame(X: Any) -> bool:
    if hasattr(type(X), "iloc"):
        return bool(X.ndim == 2) and not hasattr(type(X), "dask")
    return hasattr(X, "columns") and hasattr(X, "__arrow_c_stream__") and hasattr(X, "shape")


def heading_of(X: Any) -> Heading:
    names = column_names(X)
    from_pandas = X.schema.pandas_metadata if hasattr(type(X), "num_rows") else None
    index = (from_pandas or {}).get("index_columns", [])
    row_names = [column for column, name in enumerate(names or ()) if name in index]
    return Heading(names, X.shape[1], row_names, is_typed=True)


def table_of(X: Any, columns: Sequence[int], spelled: Collection[int]) -> Table:
    if hasattr(type(X), "iloc"):
        return _from_pandas(X, columns, spelled)
    import pyarrow  # slow to import, and seldom needed

    from pyhog._files import arrow

    whole = X.to_arrow() if hasattr(X, "to_arrow") else pyarrow.table(X)
    found = {column: whole.column(column) for column in columns}
    return arrow.table_of(found, len(whole), spelled, heading_of(X))


def _from_pandas(X: Any, columns: Sequence[int], spelled: Collection[int]) -> Table:
    first, *others = set(X.dtypes)
    if not (others or spelled) and isinstance(first, np.dtype) and first.kind in "fiu":
        values = X.to_numpy()
        return Table(values if first.kind == "f" else values.astype(np.float64), range(X.shape[1]))
    from pyhog._files import arrow

    series, heading = [column for _, column in X.items()], heading_of(X)
    sparse = [c for c in columns if c not in spelled and _is_mostly_zeros(series[c].array)]
    builder = arrow.Builder(len(X), len(columns) - len(sparse))
    for column in sorted(set(columns).difference(sparse)):
        if (found := _typed(series[column], spelled=column in spelled)) is None:
            raise arrow.unusable(heading, column, series[column].dtype)
        builder.add(column, found)
    table = builder.table()
    if not sparse:
        return table
    stored = [series[column].array for column in sparse]
    parts = (
        np.concatenate([each.sp_values for each in stored], dtype=np.float64),
        np.concatenate([each.sp_index.to_int_index().indices for each in stored]),
        np.cumsum([0, *(len(each.sp_values) for each in stored)]),
    )
    blocks = [scipy.sparse.csc_array(parts, (len(X), len(sparse))), table.numbers]
    numbers = scipy.sparse.hstack(list(map(scipy.sparse.csc_array, blocks)), "csc").tocsr()
    return replace(table, numbers=numbers, columns=[*sparse, *table.columns])


def _is_mostly_zeros(array: Any) -> bool:
    fill = getattr(array, "fill_value", None)
    is_zero = isinstance(fill, int | float | np.number | np.bool_) and fill == 0
    return hasattr(array, "sp_index") and is_zero and array.sp_values.dtype.kind in "biuf"


def _typed(series: Any, *, spelled: bool) -> Any:
    import pyarrow

    from pyhog._files import arrow

    if hasattr(series.array, "sp_index"):
        series = series.sparse.to_dense()
    kind = series.dtype
    if isinstance(kind, np.dtype) and kind.kind in "biufc" and not spelled:
        return (
            None if kind.kind == "c" else (series.to_numpy(), "truth" * (kind.kind == "b") or None)
        )
    if hasattr(series.array, "codes"):  # Arrow has no type for some categories, such as intervals
        words = [*map(arrow.word, kind.categories.tolist()), ""]
        return Text(series.array.codes.astype(np.int32) % len(words), words, declared=True)
    if hasattr(series.array, "to_timestamp"):  # periods
        series = series.dt.to_timestamp()
    if str(kind).startswith("interval"):
        return _typed(series.astype("category"), spelled=spelled)
    try:
        column = pyarrow.array(series, from_pandas=True)
    except (pyarrow.ArrowException, OverflowError):  # objects of several types
        column = pyarrow.array(map(arrow.word, series.astype(object).where(series.notna(), None)))
    return arrow.typed(column, spelled=spelled)
