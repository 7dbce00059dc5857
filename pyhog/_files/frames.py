"""The data frames of pandas, Polars and Arrow, as typed columns."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from operator import methodcaller
from typing import Any

import numpy as np
import scipy.sparse

from pyhog._binding.frames import LEVELS, column_names
from pyhog._files import cells
from pyhog._files.cells import Builder, Column
from pyhog._files.table import Heading, Table, Text

_ONE_TYPE = {"string", "bytes", "floating", "integer", "boolean", "decimal"}
"""Columns of objects, in pandas' words, that Arrow converts faster and with no loss."""


def is_frame(X: Any) -> bool:
    if hasattr(type(X), "iloc"):
        return bool(X.ndim == 2) and not hasattr(type(X), "dask")
    return hasattr(X, "columns") and hasattr(X, "__arrow_c_stream__") and hasattr(X, "shape")


def row_names(names: Sequence[str], schema: Any) -> list[int]:
    """The columns of an Arrow table that were pandas' index."""
    index = (schema.pandas_metadata or {}).get("index_columns", [])
    return [column for column, name in enumerate(names) if name in index]


def heading_of(X: Any) -> Heading:
    names = column_names(X)
    index = row_names(names or (), X.schema) if hasattr(type(X), "num_rows") else []
    return Heading(names, X.shape[1], index, is_typed=True)


def count_levels(X: Any, column: int, *, declared: bool) -> int:
    """Far sooner than they could be spelled. 0 unless it is `declared` or its type says levels."""
    if hasattr(type(X), "iloc"):
        values, count = X.iloc[:, column], methodcaller("nunique")
    elif hasattr(X, "to_series"):
        values, count = X.to_series(column), methodcaller("n_unique")
    else:
        values, count = X.column(column), methodcaller("unique")
    kind = str(values.dtype if hasattr(values, "dtype") else values.type).lower()
    found = count(values) if declared or kind.startswith(LEVELS) else 0
    return found if isinstance(found, int) else len(found)


def table_of(X: Any, columns: Sequence[int], spelled: Collection[int]) -> Table:
    if hasattr(type(X), "iloc"):
        return _from_pandas(X, columns, spelled)
    if hasattr(X, "to_series"):
        found = (_from_polars(X.to_series(column), spelled=column in spelled) for column in columns)
        return _built(len(X), columns, found, heading_of(X))
    import pyarrow  # slow to import, and seldom needed

    whole = pyarrow.table(X)
    stored = {column: whole.column(column) for column in columns}
    return from_arrow(len(whole), stored, spelled, heading_of(X), pandas_types(whole.schema))


def _built(
    rows: int, columns: Collection[int], found: Iterable[Column | None], heading: Heading
) -> Table:
    builder = Builder(rows, len(columns))
    for column, values in zip(columns, found, strict=True):
        if values is None:
            raise ValueError(
                f"{heading.describe(column)} holds lists, records or another type that is not "
                "numbers, text or dates; leave it out (--ignore)"
            )
        builder.add(column, *values)
    return builder.table()


def pandas_types(schema: Any) -> dict[str, str]:
    """Of the columns whose type Arrow or Parquet loses, by their names."""
    return {
        each.get("field_name"): "category" if is_category else kind
        for each in (schema.pandas_metadata or {}).get("columns", ())
        for kind, is_category in [(str(each["numpy_type"]), each["pandas_type"] == "categorical")]
        if is_category or kind.startswith(("period[", "interval["))
    }


def from_arrow(
    rows: int,
    stored: Mapping[int, Any],
    spelled: Collection[int],
    heading: Heading,
    types: Mapping[str, str],
) -> Table:
    """`types` are from `pandas_types`."""
    from pyhog._files import arrow

    ordinals = {}

    def converted(column: int) -> Column | None:
        values, kind = stored[column], types.get(heading.name(column), "") if types else ""
        found = (
            arrow.column_of(values, spelled=False, declared=kind == "category") if kind else None
        )
        if kind.startswith("period") and found and isinstance(found[0], np.ndarray):
            ordinals[column] = found[0]
        elif found:
            return found
        elif not kind:
            return arrow.column_of(values, spelled=column in spelled)
        return _from_series(_restored(values, kind, heading.describe(column)), spelled=False)

    return replace(_built(rows, stored, map(converted, stored), heading), ordinals=ordinals)


def _restored(values: Any, kind: str, described: str) -> Any:
    """Periods, or intervals, which only pandas can make sense of."""
    try:
        import pandas
    except ImportError:
        raise ValueError(f"{described} holds pandas' {kind}; install pandas to read it") from None
    if kind.startswith("period"):
        return pandas.Series(pandas.PeriodDtype(kind).__from_arrow__(values))
    closed = getattr(values.type, "closed", None) or kind.rstrip("]").rpartition(" ")[2]
    sides = getattr(values.type, "storage_type", values.type)
    if [each.name for each in sides] != ["left", "right"]:
        return values.to_pandas()
    dtype = pandas.IntervalDtype(
        sides[0].type.to_pandas_dtype(), closed.replace("category", "right")
    )
    return pandas.Series(dtype.__from_arrow__(values))


def _from_polars(series: Any, *, spelled: bool) -> Column | None:
    from pyhog._files import arrow

    if (kind := str(series.dtype)) == "Object":
        return cells.column_of(series.to_list())
    if kind.endswith("Int128"):  # Arrow has no such type
        series = series.cast(str if spelled else float)
    return arrow.column_of(series.to_arrow(), spelled=spelled)


def _from_pandas(X: Any, columns: Sequence[int], spelled: Collection[int]) -> Table:
    first, *others = set(X.dtypes)
    if not (others or spelled) and isinstance(first, np.dtype) and first.kind in "fiu":
        values = X.to_numpy()
        return Table(values if first.kind == "f" else values.astype(np.float64), range(X.shape[1]))
    series = [column for _, column in X.items()]
    sparse = [c for c in columns if c not in spelled and _is_mostly_zeros(series[c].array)]
    dense = sorted(set(columns).difference(sparse))
    found = (_from_series(series[column], spelled=column in spelled) for column in dense)
    table = _built(len(X), dense, found, heading_of(X))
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


def _from_series(series: Any, *, spelled: bool) -> Column | None:
    if hasattr(series.array, "sp_index"):
        series = series.sparse.to_dense()
    kind = series.dtype
    if isinstance(kind, np.dtype) and kind.kind == "c":
        return None
    if isinstance(kind, np.dtype) and kind.kind in "biuf" and not spelled:
        return series.to_numpy(), "truth" if kind.kind == "b" else "number"
    if str(kind).startswith("interval"):
        series = series.astype("category")
    if hasattr(series.array, "codes"):  # Arrow has no type for some categories, such as intervals
        categories, codes = series.dtype.categories, series.array.codes
        words = list(map(str if categories.dtype.kind in "iu" else cells.word, categories.tolist()))
        if codes.min(initial=0) < 0:
            codes, words = codes.astype(np.int32) % (len(words) + 1), [*words, ""]
        return Text(codes, words, declared=True), "number"
    if hasattr(series.array, "to_timestamp"):  # periods
        series = series.dt.to_timestamp()
    import pandas
    import pyarrow

    from pyhog._files import arrow

    if kind != np.dtype(object) or pandas.api.types.infer_dtype(series) in _ONE_TYPE:
        with suppress(pyarrow.ArrowException, OverflowError, UnicodeError):
            return arrow.column_of(pyarrow.array(series, from_pandas=True), spelled=spelled)
    return cells.column_of(series.astype(object).where(series.notna(), None).tolist())
