"""Delimited text. pyarrow reads each block; one that it refuses is gone through cell by cell, which
either copes with an unusual spelling or finds the line and column to complain about."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyhog._binding.arrays import Vector
from pyhog._files import dialect as dialects
from pyhog._files import numbers
from pyhog._files.columns import Selection
from pyhog._files.data import Data, Piece
from pyhog._files.dialect import Dialect
from pyhog._files.opening import OpenFile

LINE_END = re.compile(rb"\r\n?|\n")


def import_pyarrow() -> Any:
    try:
        import pyarrow
        import pyarrow.csv
    except ImportError:
        raise ImportError(
            "CSV, TSV and Parquet need the tables extra: pip install pyarrow"
        ) from None
    return pyarrow


def blank_columns(dialect: Dialect) -> list[int]:
    """Row names, as pandas and R write them; and what a delimiter at a line's end leaves."""
    names, last = dialect.names, dialect.width - 1
    blank = [0] if names and not names[0] else []
    while (
        last > 0
        and not (names and names[last])
        and not any("".join(row[last : last + 1]).strip() for row in dialect.sample)
    ):
        blank.append(last)
        last -= 1
    return blank


def by_row(columns: list[NDArray[Any]]) -> Vector:
    return np.ascontiguousarray(np.array(columns, np.float64).T)


@dataclass
class _BlockParser:
    dialect: Dialect
    selection: Selection
    point: str | None

    def __post_init__(self) -> None:
        target = self.selection.target
        labels = (
            []
            if target is None
            else ["".join(row[target : target + 1]) for row in self.dialect.sample]
        )
        worded = sum(numbers.is_text(cell) or cell.strip().isalpha() for cell in labels)
        self.text_target = target if worded > len(labels) / 2 else None
        self.numeric = self.selection.features + (
            [] if target in (None, self.text_target) else [target]
        )
        self.must_be_empty = [column for column in blank_columns(self.dialect) if column > 0]

    def _settle_decimal_mark(self, block: bytes, lines: int) -> None:
        delimiter = self.dialect.delimiter
        if self.point or (delimiter == "," and b'"' not in block):
            return
        if b"." in block or b"," in block:
            rows = dialects.rows(dialects.decode(block), delimiter, lines)
            cells = (
                (line, row[c])
                for line, row in rows
                for c in self.numeric
                if c < len(row) and ("." in row[c] or "," in row[c])
            )
            self.point = numbers.decimal_mark(islice(cells, 20_000), delimiter)

    def read(self, block: bytes, lines: int) -> tuple[list[NDArray[Any]], list[str]]:
        """The numeric columns, and the labels if they are text."""
        self._settle_decimal_mark(block, lines)
        return self._quickly(block) or self._carefully(block, lines)

    def _quickly(self, block: bytes) -> tuple[list[NDArray[Any]], list[str]] | None:
        arrow, delimiter = import_pyarrow(), self.dialect.delimiter
        types = {str(column): arrow.float64() for column in self.numeric}
        types |= {str(column): arrow.null() for column in self.must_be_empty}
        if self.text_target is not None:
            types[str(self.text_target)] = arrow.string()
        try:
            table = arrow.csv.read_csv(
                arrow.BufferReader(block),
                arrow.csv.ReadOptions(column_names=list(map(str, range(self.dialect.width)))),
                arrow.csv.ParseOptions(delimiter=delimiter, newlines_in_values=b'"' in block),
                arrow.csv.ConvertOptions(
                    column_types=types,
                    include_columns=list(types),
                    null_values=[""],
                    decimal_point=self.point or ".",
                ),
            )
        except arrow.ArrowInvalid:
            return None
        columns = [table[str(column)].to_numpy() for column in self.numeric]
        labels = (
            []
            if self.text_target is None
            else [label.strip() for label in table[str(self.text_target)].to_pylist()]
        )
        sound = all(np.isfinite(column).all() for column in columns) and all(labels)
        return (columns, labels) if sound else None

    def _carefully(self, block: bytes, lines: int) -> tuple[list[NDArray[Any]], list[str]]:
        values, labels, width = [], [], self.dialect.width
        needed = width - len(self.must_be_empty)
        for line, cells in dialects.rows(dialects.decode(block), self.dialect.delimiter, lines):
            if dialects.is_comment(cells):
                continue
            if len(cells) < needed or any(map(str.strip, cells[needed:])):
                raise ValueError(
                    f"line {line}: the row has {len(cells)} cells, and the first rows have {needed}"
                )
            row = [numbers.parse(cells[column], self.point or ".") for column in self.numeric]
            if None in row:
                raise self._bad_cell(line, cells, self.numeric[row.index(None)])
            values.append(row)
            if self.text_target is not None:
                labels.append(cells[self.text_target].strip())
                if not labels[-1]:
                    raise self._bad_cell(line, cells, self.text_target)
        return list(np.array(values, np.float64).reshape(-1, len(self.numeric)).T), labels

    def _bad_cell(self, line: int, cells: list[str], column: int) -> ValueError:
        cell = cells[column].strip()
        fault = f"{cell!r:.40} is not a number" if cell else "the cell is empty"
        if numbers.is_number(cell):
            fault += f" with {self.point or '.'!r} as the decimal mark (--decimal)"
        elif numbers.is_text(cell) and column != self.selection.target:
            fault += "; a column of text must be the target (--target) or be left out (--ignore)"
        return ValueError(f"line {line}, {self.selection.describe(column)}: {fault}")


def _joined(blocks: Iterable[bytes]) -> Iterator[bytes]:
    """Blocks large enough for pyarrow's threads, that do not end inside a quoted cell."""
    held = b""
    for number, block in enumerate(blocks, 1):
        held += block
        if number % 8 == 0 and (held.count(b'"') % 2 == 0 or number % 64 == 0):
            yield held
            held = b""
    if held:
        yield held


@dataclass(frozen=True)
class TableReader:
    file: OpenFile
    blocks: Iterable[bytes]
    dialect: Dialect
    selection: Selection
    point: str | None

    def pieces(self) -> Iterator[Piece]:
        parser = _BlockParser(self.dialect, self.selection, self.point)
        count, skipped_lines, lines = len(self.selection.features), self.dialect.skipped_lines, 0
        for block in _joined(self.blocks):
            if lines < skipped_lines:
                *skipped, block = LINE_END.split(block, skipped_lines - lines)
                lines += len(skipped)
            columns, texts = parser.read(block, lines)
            y = columns[count] if columns[count:] else np.array(texts, str)
            yield [y, by_row(columns[:count])]
            returns = block.count(b"\r") - block.count(b"\r\n") if b"\r" in block else 0
            lines += block.count(b"\n") + returns

    def expected_bytes(self, so_far: int) -> float:
        return so_far / (self.file.share_read() or 1)

    def data(self, piece: Piece) -> Data:
        return self.selection.data(piece)
