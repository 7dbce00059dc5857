"""Parquet files, through pyarrow."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyhog._files.columns import Selection
from pyhog._files.data import Data, Piece
from pyhog._files.opening import OpenFile
from pyhog._files.table import by_row, import_pyarrow

BATCH_VALUES = 1 << 20


@contextmanager
def opened(
    file: OpenFile, select: Callable[[list[str], int, list[int]], Selection]
) -> Iterator["ParquetReader"]:
    arrow = import_pyarrow()
    from pyarrow import parquet

    whole = file.path or arrow.BufferReader(file.stream.read())
    try:
        with parquet.ParquetFile(whole, pre_buffer=False, buffer_size=1 << 16) as table:
            names = table.schema_arrow.names
            row_names = (table.schema_arrow.pandas_metadata or {}).get("index_columns", [])
            blank = [number for number, name in enumerate(names) if name in row_names]
            selection = select(names, len(names), blank)
            if table.metadata.num_rows == 0:
                raise ValueError("has no rows")
            yield ParquetReader(table, selection)
    except arrow.ArrowException as error:
        raise ValueError(f"is damaged or truncated: {str(error).splitlines()[0]}") from None


@dataclass(frozen=True)
class ParquetReader:
    file: Any
    selection: Selection

    def pieces(self) -> Iterator[Piece]:
        selection, done = self.selection, 0
        for batch in self.file.iter_batches(max(1024, BATCH_VALUES // len(selection.features))):
            X = by_row([_column(batch, n, selection, done) for n in selection.features])
            target = selection.target
            yield [np.empty(0) if target is None else _column(batch, target, selection, done), X]
            done += len(batch)

    def expected_bytes(self, so_far: int) -> float:
        return 8.0 * int(self.file.metadata.num_rows) * len(self.selection.features)

    def data(self, piece: Piece) -> Data:
        return self.selection.data(piece)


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
