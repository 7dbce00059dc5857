"""Python's objects as typed columns: a workbook's cells, or a frame's column of mixed types."""

import math
from collections import Counter
from collections.abc import Sequence
from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyhog._files import dates
from pyhog._files.table import SPELL, Meaning, Table, Text, decode

COLUMNS_AT_ONCE = 16
"""Enough to write whole cache lines of each row."""
EXACT_INTEGERS = 2**53

Column = tuple[NDArray[Any] | Text, Meaning]


def days_of(times: Any) -> Any:
    """Of NumPy's moments or durations."""
    since = times - np.datetime64(0, "D") if times.dtype.kind == "M" else times
    return since / np.timedelta64(1, "s") / dates.SECONDS


def _days(span: timedelta) -> float:
    return (span.days * dates.SECONDS + span.seconds + span.microseconds / 1e6) / dates.SECONDS


def _typed(cell: Any) -> tuple[Meaning | None, float]:
    """None and NaN for a word or a gap."""
    match cell:
        case str() | None:
            pass
        case bool() | np.bool_():
            return "truth", float(cell)
        case np.datetime64() | np.timedelta64():
            return "moment" if cell.dtype.kind == "M" else "duration", float(days_of(cell))
        case Integral() if abs(int(cell)) > EXACT_INTEGERS:  # as floats, long codes would merge
            pass
        case Real() | Decimal():
            return None if math.isnan(cell) else "number", float(cell)
        case datetime():
            epoch = dates.EPOCH.replace(tzinfo=None if cell.utcoffset() is None else UTC)
            return "moment", _days(cell - epoch)
        case date():
            return "moment", _days(cell - dates.EPOCH.date())
        case time():
            return "duration", _days(datetime.combine(dates.EPOCH, cell, None) - dates.EPOCH)
        case timedelta():
            return "duration", _days(cell)
    return None, math.nan


def word(cell: Any) -> str:
    """The same for a value whatever type holds it, so that it is the same level."""
    if isinstance(cell, str | bytes):
        return (decode(cell) if isinstance(cell, bytes) else cell).strip(" \t")
    meaning, value = _typed(cell)
    if isinstance(cell, float | np.floating) or meaning in ("moment", "duration"):
        return SPELL[meaning or "number"](value)
    return "" if cell is None else str(cell)


def column_of(cells: Sequence[Any]) -> Column | None:
    """Its meaning is that of most of its typed cells, and the others become words. None if it holds
    collections."""
    if (types := set(map(type, cells))) == {float}:
        return np.array(cells), "number"
    if any(issubclass(each, list | tuple | dict | set | np.ndarray) for each in types):
        return None
    # With their types, since True and 1 are equal.
    keys = list(zip(map(type, cells), cells, strict=True))
    try:
        places = {key: place for place, key in enumerate(dict.fromkeys(keys))}
    except TypeError:
        return None
    codes = np.fromiter(map(places.__getitem__, keys), np.int32, len(keys))
    distinct = [cell for _, cell in places]
    typed = list(map(_typed, distinct))
    counts = Counter(meaning for meaning, _ in typed if meaning)
    meaning: Meaning = max(sorted(counts), key=counts.__getitem__, default="number")
    alike = {"number", "truth"} if meaning in ("number", "truth") else {meaning}
    meaning = "number" if meaning == "truth" and counts["number"] else meaning
    values = np.array([value if its in alike else math.nan for its, value in typed])
    if not any(word(distinct[place]) for place in np.isnan(values).nonzero()[0].tolist()):
        return values[codes], meaning
    return Text(codes, list(map(word, distinct)), values=values if counts else None), meaning


class Builder:
    """Takes a table's columns one at a time, so that it holds only a few of them twice."""

    def __init__(self, rows: int, most_numbers: int) -> None:
        self._rows, self._left = rows, most_numbers
        self._block: NDArray[np.float64] | None = None
        self._waiting: list[NDArray[Any]] = []
        self._columns: list[int] = []
        self._texts: dict[int, Text] = {}
        self._meanings: dict[int, Meaning] = {}

    def add(self, column: int, values: NDArray[Any] | Text, meaning: Meaning) -> None:
        self._left -= 1
        if meaning != "number":
            self._meanings[column] = meaning
        if isinstance(values, Text):
            self._texts[column] = values
            return
        self._waiting.append(values)
        self._columns.append(column)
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

    def table(self) -> Table:
        return Table(self._write(), self._columns, self._texts, self._meanings)
