"""Parquet files, through pyarrow."""

from collections.abc import Callable
from typing import Any

import numpy as np
import psutil
from numpy.typing import NDArray

from pyhog._reading.columns import Selection
from pyhog._reading.data import Data
from pyhog._reading.source import Source
from pyhog._reading.table import by_row, import_pyarrow

BATCH_VALUES = 1 << 20


def read(source: Source, select: Callable[[list[str], int, list[int]], Selection]) -> Data:
    arrow = import_pyarrow()
    from pyarrow import parquet

    try:
        with parquet.ParquetFile(source.path or arrow.BufferReader(source.stream.read())) as file:
            names = file.schema_arrow.names
            row_names = (file.schema_arrow.pandas_metadata or {}).get("index_columns", [])
            return _read(
                file,
                select(names, len(names), [n for n, name in enumerate(names) if name in row_names]),
            )
    except arrow.ArrowException as error:
        raise ValueError(f"is damaged or truncated: {str(error).splitlines()[0]}") from None


def _read(file: Any, selection: Selection) -> Data:
    shape = file.metadata.num_rows, len(selection.features)
    if shape[0] == 0:
        raise ValueError("has no rows")
    if 8 * shape[0] * shape[1] > psutil.virtual_memory().available:
        raise MemoryError(
            f"needs {8 * shape[0] * shape[1] / 1e9:.1f} GB of memory, more than is available"
        )
    X, labels, done = np.empty(shape), [], 0
    for batch in file.iter_batches(max(1024, BATCH_VALUES // shape[1])):
        X[done : done + len(batch)] = by_row(
            [_column(batch, n, selection, done) for n in selection.features]
        )
        if selection.target is not None:
            labels.append(_column(batch, selection.target, selection, done))
        done += len(batch)
    return Data(
        X=X,
        y=np.concatenate(labels) if labels else None,
        names=selection.names,
        target=selection.target_label,
    )


def _column(batch: Any, position: int, selection: Selection, rows_before: int) -> NDArray[Any]:
    types, column = import_pyarrow().types, batch.column(position)
    column = column.dictionary_decode() if types.is_dictionary(column.type) else column
    kinds = (types.is_integer, types.is_floating, types.is_decimal, types.is_boolean)
    numeric = any(is_kind(column.type) for is_kind in kinds)
    if not numeric and position != selection.target:
        raise ValueError(
            f"has {column.type} in {selection.describe(position)}; a column that is not numbers "
            "must be the target (--target) or be left out (--ignore)"
        )
    missing = column.is_null().to_numpy(zero_copy_only=False)
    if not missing.any():
        keeps_type = position == selection.target and types.is_boolean(column.type)
        values = column.to_numpy(zero_copy_only=False).astype(
            bool if keeps_type else np.float64 if numeric else str, copy=False
        )
        if not numeric or not (missing := ~np.isfinite(values)).any():
            return np.asarray(values)
    row = rows_before + int(missing.argmax())
    raise ValueError(
        f"row {row}, {selection.describe(position)}: the value is missing or not finite"
    )
