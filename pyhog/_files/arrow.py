"""Arrow's columns as typed columns."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from pyhog._files import dates, numbers
from pyhog._files.table import Heading, Meaning, Table, Text, decode

COLUMNS_AT_ONCE = 16
"""Enough to write whole cache lines of each row."""
_TICKS = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
_NUMBERS = (pa.types.is_integer, pa.types.is_floating, pa.types.is_decimal, pa.types.is_null)

Numbers = tuple[NDArray[Any], Meaning | None]


def _values(column: Any, dtype: Any) -> tuple[NDArray[Any], NDArray[np.bool_] | None]:
    """And which are null. pyarrow's own to_numpy would import pandas."""
    start, stop = column.offset, column.offset + len(column)
    validity, data = column.buffers()[:2]
    values = np.frombuffer(data or b"", dtype, stop)[start:]
    if not column.null_count:
        return values, None
    return values, np.unpackbits(np.frombuffer(validity, np.uint8), bitorder="little")[
        start:stop
    ] == 0


def _floats(column: Any) -> NDArray[np.float64]:
    if pa.types.is_decimal(column.type):  # the direct cast is not correctly rounded
        column = column.cast(pa.string())
    values, nulls = _values(column.cast(pa.float64(), safe=False), np.float64)
    return values if nulls is None else np.where(nulls, np.nan, values)


def _days(column: Any) -> NDArray[np.float64]:
    """To the same bits in any unit."""
    kind = column.type
    ticks, nulls = _values(column, f"i{kind.bit_width // 8}")
    if pa.types.is_date32(kind):
        days = ticks.astype(np.float64)
    else:
        per_second = _TICKS[getattr(kind, "unit", "ms")]
        whole, part = np.divmod(ticks, per_second)
        days = (whole + part / per_second) / dates.SECONDS
    return days if nulls is None else np.where(nulls, np.nan, days)


def word(value: Any) -> str:
    if isinstance(value, str):
        return value.strip(" \t")
    if isinstance(value, bytes):
        return decode(value).strip(" \t")
    if isinstance(value, float):
        return numbers.spelled(value)
    return "" if value is None else str(value).removesuffix(" 00:00:00")


def _text(column: Any) -> Text:
    if not pa.types.is_dictionary(column.type):
        is_view = str(column.type).endswith("_view")
        column = pc.dictionary_encode(column.cast(pa.large_binary()) if is_view else column)
    codes, nulls = _values(column.indices.cast(pa.int32()), np.int32)
    values = column.dictionary
    if len(values) > len(codes):  # a slice keeps the words of the whole
        present = codes if nulls is None else codes[~nulls]
        used = np.unique(present).astype(np.int32)
        values = values.take(
            pa.Array.from_buffers(pa.int32(), len(used), [None, pa.py_buffer(used)])
        )
        codes = used.searchsorted(codes).astype(np.int32)
    if pa.types.is_temporal(values.type):
        words = list(map(dates.spelled, _days(values).tolist()))
    else:
        words = list(map(word, values.to_pylist()))
    if nulls is None:
        return Text(codes, words)
    return Text(np.where(nulls, np.int32(len(words)), codes), [*words, ""])


def typed(column: Any, *, spelled: bool) -> Numbers | Text | None:
    """None for a type that is neither."""
    if isinstance(column, pa.ChunkedArray):
        if pa.types.is_string(column.type):  # whose offsets may overflow once joined
            column = column.cast(pa.large_string())
        column = column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()
    if isinstance(column, pa.ExtensionArray):
        column = column.storage
    kind = column.type
    if pa.types.is_nested(kind) or pa.types.is_interval(kind):
        return None
    if pa.types.is_dictionary(kind):
        return replace(_text(column), declared=True)
    if pa.types.is_boolean(kind):
        return _floats(column), "truth"
    if pa.types.is_temporal(kind):
        return _days(column), "date"
    if spelled and pa.types.is_integer(kind):  # as floats, long ones would merge
        return _text(column)
    return (_floats(column), None) if any(is_kind(kind) for is_kind in _NUMBERS) else _text(column)


def unusable(heading: Heading, column: int, kind: Any) -> ValueError:
    return ValueError(
        f"{heading.describe(column)} holds {kind!s:.60}, which is not numbers, text or dates; "
        "leave it out (--ignore)"
    )


class Builder:
    """Takes a table's columns one at a time, so that it holds only a few of them twice."""

    def __init__(self, rows: int, most_numbers: int) -> None:
        self._rows, self._left = rows, most_numbers
        self._block: NDArray[np.float64] | None = None
        self._waiting: list[NDArray[Any]] = []
        self._columns: list[int] = []
        self._texts: dict[int, Text] = {}
        self._meanings: dict[int, Meaning] = {}

    def add(self, column: int, values: Numbers | Text) -> None:
        self._left -= 1
        if isinstance(values, Text):
            self._texts[column] = values
            return
        self._waiting.append(values[0])
        self._columns.append(column)
        if values[1]:
            self._meanings[column] = values[1]
        if len(self._waiting) == COLUMNS_AT_ONCE:
            self._write()

    def _write(self) -> NDArray[np.float64]:
        end = len(self._columns)
        if self._block is None:
            self._block = np.empty((self._rows, end + self._left))
        if self._waiting:
            self._block[:, end - len(self._waiting) : end] = np.array(self._waiting, np.float64).T
        self._waiting = []
        return self._block[:, :end]

    def table(self, first: int = 0) -> Table:
        return Table(self._write(), self._columns, self._texts, self._meanings, first=first)


def table_of(
    columns: Mapping[int, Any], rows: int, spelled: Collection[int], heading: Heading
) -> Table:
    builder = Builder(rows, len(columns))
    for column, values in columns.items():
        if (found := typed(values, spelled=column in spelled)) is None:
            raise unusable(heading, column, values.type)
        builder.add(column, found)
    return builder.table()
