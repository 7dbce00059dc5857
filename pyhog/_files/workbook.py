"""Excel's workbooks, through calamine. Cells keep their types."""

import csv
import io
import threading
import zipfile
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterator, Sequence
from concurrent.futures import Future
from dataclasses import replace
from datetime import date
from itertools import accumulate, islice
from typing import IO, Any

import numpy as np

from pyhog._files import cells, dialect, xlsx
from pyhog._files.dialect import Hints
from pyhog._files.sample import Row
from pyhog._files.table import Note, Table, counted

OLD_MAGIC = b"\xd0\xcf\x11\xe0"
CELLS_IN_PIECE, FEWEST_ROWS = 1 << 16, 100
MOST_LISTED = 8
DAY_ZERO, FIRST_REAL_DATE = np.datetime64("1899-12-31"), date(1900, 3, 1)
"""Excel counts days from the one, and counts them rightly from the other."""


def _interruptibly(call: Callable[..., Any], *arguments: Any) -> Any:
    """calamine does not look for Ctrl-C, so it runs on a thread that can be left behind."""
    result: Future[Any] = Future()

    def run() -> None:
        try:
            result.set_result(call(*arguments))
        except BaseException as error:  # a panic in Rust is no Exception
            result.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return result.result()


def _with_long_times(values: Sequence[Any]) -> Sequence[Any]:
    """A time of 24:00 or more comes from calamine as a date early in 1900."""
    dated = (each for each in values if isinstance(each, date))
    first = next(dated, None)
    if first is None or any(d.toordinal() >= FIRST_REAL_DATE.toordinal() for d in (first, *dated)):
        return values
    return [np.datetime64(each) - DAY_ZERO if isinstance(each, date) else each for each in values]


def _layout(rows: list[list[Any]], hints: Hints) -> tuple[dialect.Dialect, int]:
    """And how many rows come before the data. Titles and headers are found as in a text table."""
    lines = []
    for row in rows:
        csv.writer(line := io.StringIO(), quoting=csv.QUOTE_ALL).writerow(map(cells.word, row))
        lines.append(line.getvalue().encode())
    found = dialect.sniff(b"".join(lines), replace(hints, delimiter=",", quote='"'))
    return found, sum(end <= found.start for end in accumulate(map(len, lines)))


class Sheet:
    def __init__(self, sheet: Any, hints: Hints, notes: list[Note]) -> None:
        self._sheet, self._notes = sheet, notes
        filled = ((at, row) for at, row in enumerate(sheet.iter_rows()) if _has_cells(row))
        sample = dict(islice(filled, dialect.SNIFFED_LINES))
        self._dialect, before = _layout(list(sample.values()), hints)
        self._first = list(sample)[before]
        self.heading = replace(self._dialect.heading, delimiter=None)
        self._header = list(sample.values())[before - 1] if self.heading.names else None
        self._counts: Counter[str] = Counter()
        self._last_row: Sequence[Any] = ()
        self._done = 0

    def _unmerged(self) -> Iterator[tuple[int, list[Any]]]:
        """The data's rows. A cell that is merged down several is in each of them."""
        starts, left = defaultdict(list), self._sheet.start[1]
        for (top, column), (bottom, _) in self._sheet.merged_cell_ranges or ():
            if bottom > top and 0 <= column - left < self._sheet.width:
                starts[top].append((column - left, bottom))
        merging: list[tuple[int, int, Any]] = []
        for at, row in islice(enumerate(self._sheet.iter_rows()), self._first, None):
            merging = [each for each in merging if at <= each[1]]
            for column, _, value in merging:
                row[column] = value
            self._counts["merged"] += len(merging)
            merging += [(column, bottom, row[column]) for column, bottom in starts.get(at, ())]
            yield at, row

    def _rows(self, *, keep_empty_rows: bool) -> Iterator[tuple[int, list[Any]]]:
        width = self.heading.width
        for at, row in self._unmerged():
            if not (keep_empty_rows or _has_cells(row)):
                self._counts["blank_lines"] += 1
            elif row == self._header:
                self._counts["header_lines"] += 1
            elif _is_comment(row):
                self._counts["comment_lines"] += 1
            elif _has_cells(row[width:]):
                raise ValueError(
                    f"row {at + 1} has a cell past the {width} columns of the first rows"
                )
            else:
                self._last_row, self._done = row, at
                yield at, row

    def pieces(
        self, columns: Sequence[int], spelled: Collection[int], *, keep_empty_rows: bool
    ) -> Iterator[Table]:
        rows = self._rows(keep_empty_rows=keep_empty_rows)
        while some := dict(islice(rows, max(FEWEST_ROWS, CELLS_IN_PIECE // self._sheet.width))):
            by_column = list(zip(*some.values(), strict=True))
            builder = cells.Builder(len(some), len(columns))
            for column in columns:
                found = cells.column_of(_with_long_times(by_column[column]))
                assert found is not None
                builder.add(column, *found)
            yield replace(builder.table(), first=1, steps=np.array(list(some)))

    def notes(self) -> list[Note]:
        count = self._counts["merged"]
        merged = Note(f"Repeated merged cells down their rows, into {counted(count, 'more cell')}.")
        return [*self._notes, *self._dialect.skipped(self._counts), *[merged] * bool(count)]

    def last_row(self) -> Sequence[str]:
        return list(map(cells.word, self._last_row))

    def share_read(self) -> float:
        return float((self._done + 1) / (self._sheet.end[0] + 1))


def _has_cells(row: list[Any]) -> bool:
    return any(not isinstance(cell, str) or cell.strip(" \t") for cell in row)


def _is_comment(row: list[Any]) -> bool:
    is_marked = isinstance(row[0], str) and row[0].startswith("# ")
    return is_marked and Row(0, 0, 0, list(map(cells.word, row))).is_comment


def opened(file: IO[bytes], archive: zipfile.ZipFile | None, hints: Hints) -> Sheet:
    """The sheet that the hints name, or else the first that is visible and has cells."""
    import python_calamine as calamine

    wanted = hints.sheet
    file.seek(0)
    try:
        book = _interruptibly(calamine.CalamineWorkbook.from_filelike, file)
        sheets = [s for s in book.sheets_metadata if s.typ == calamine.SheetTypeEnum.WorkSheet]
        shown = [s.name for s in sheets if s.visible == calamine.SheetVisibleEnum.Visible]
        names = [*shown, *(each.name for each in sheets if each.name not in shown)]
        listed = ", ".join(f"{name!r:.40}" for name in names[:MOST_LISTED])
        if wanted is not None and wanted not in names:
            raise ValueError(f"has no sheet named {wanted!r}; it has {listed}")
        for name in names if wanted is None else [wanted]:
            if archive:
                xlsx.require_room(archive, name)
            if (sheet := _interruptibly(book.get_sheet_by_name, name)).width:
                text = f"Read only the sheet {name!r} of {listed}; sheet (--sheet) picks one."
                is_choice = wanted is None and names[-1] != name
                return Sheet(sheet, hints, [Note(text, shown[-1:] != [name])] * is_choice)
    except calamine.CalamineError as error:
        raise ValueError(f"is damaged, encrypted or not a workbook: {error}") from None
    raise ValueError("has no rows")
