"""Arrow's columns as typed columns."""

from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from pyhog._files import dates
from pyhog._files.cells import Column, word
from pyhog._files.table import SPELL, Meaning, Text

_TICKS = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
_NUMBERS = (pa.types.is_integer, pa.types.is_floating, pa.types.is_decimal, pa.types.is_null)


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


def _meaning_of_time(kind: Any) -> Meaning:
    return "duration" if pa.types.is_time(kind) or pa.types.is_duration(kind) else "moment"


def _without_views(column: Any) -> Any:
    """Few of Arrow's functions take them."""
    return column.cast(pa.large_binary()) if str(column.type).endswith("_view") else column


def _text(column: Any) -> Text:
    if not pa.types.is_dictionary(column.type):
        column = pc.dictionary_encode(_without_views(column))
    codes, nulls = _values(column.indices.cast(pa.int32()), np.int32)
    values = _without_views(column.dictionary)
    if len(values) > len(codes):  # a slice keeps the words of the whole
        present = codes if nulls is None else codes[~nulls]
        used = np.unique(present).astype(np.int32)
        values = values.take(
            pa.Array.from_buffers(pa.int32(), len(used), [None, pa.py_buffer(used)])
        )
        codes = used.searchsorted(codes).astype(np.int32)
    if pa.types.is_temporal(values.type):
        words = list(map(SPELL[_meaning_of_time(values.type)], _days(values).tolist()))
    else:
        words = list(map(word, values.to_pylist()))
    if nulls is None:
        return Text(codes, words)
    return Text(np.where(nulls, np.int32(len(words)), codes), [*words, ""])


def column_of(column: Any, *, spelled: bool, declared: bool = False) -> Column | None:
    """None for a type that has no meaning here. `declared` makes it levels."""
    if isinstance(column, pa.ChunkedArray):
        if pa.types.is_string(column.type):  # whose offsets may overflow once joined
            column = column.cast(pa.large_string())
        column = column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()
    if isinstance(column, pa.ExtensionArray):
        column = column.storage
    kind = column.type
    if pa.types.is_nested(kind) or pa.types.is_interval(kind):
        return None
    if pa.types.is_dictionary(kind) or (declared and not pa.types.is_null(kind)):
        return replace(_text(column), declared=True), "number"
    if pa.types.is_boolean(kind):
        return _floats(column), "truth"
    if pa.types.is_temporal(kind):
        return _days(column), _meaning_of_time(kind)
    is_number = any(is_kind(kind) for is_kind in _NUMBERS)
    # As floats, long integers would merge.
    is_text = not is_number or (spelled and pa.types.is_integer(kind))
    return _text(column) if is_text else _floats(column), "number"
