"""Typed columns: what every format of table, and every data frame, is read into."""

import math
import unicodedata
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal, NamedTuple, Protocol, Self

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from pyhog._files import dates, numbers

MOST_LISTED = 12
"""Names in one message."""

Meaning = Literal["number", "moment", "duration", "truth"]
"""With words and gaps, these are all the types that a cell can have. Times are in days."""
SPELL: dict[Meaning, Callable[[float], str]] = {
    "number": numbers.spelled,
    "moment": dates.spelled_moment,
    "duration": dates.spelled_duration,
    "truth": lambda value: "" if math.isnan(value) else str(bool(value)),
}


class Note(NamedTuple):
    """Something that the user should know was done to the data."""

    text: str
    warns: bool = False


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def printable(name: str) -> str:
    return name if name.isprintable() else repr(name)


def listed(names: Sequence[str]) -> str:
    more = f" and {len(names) - MOST_LISTED:,} more" * (len(names) > MOST_LISTED)
    return ", ".join(map(printable, names[:MOST_LISTED])) + more


def decode(text: bytes) -> str:
    """Numbers are the same in every code page, so a wrong guess can only misspell a word."""
    try:
        return text.decode()
    except UnicodeDecodeError:
        return text.decode("cp1252", errors="replace")


def unpacked(words: bytes) -> list[str]:
    """From bytes with NULs between the words."""
    try:
        return words.decode().split("\0")
    except UnicodeDecodeError:
        return list(map(decode, words.split(b"\0")))


@dataclass(frozen=True)
class Text:
    """A column as its distinct words, and each row's place among them. A null is an empty word.
    Words may repeat, or be in no row."""

    codes: NDArray[np.integer]
    stored: bytes | list[str]
    declared: bool = False
    """Its type says that they are levels."""
    values: NDArray[np.float64] | None = None
    """For each word that only spells a typed cell, its value; NaN for the others."""

    def used(self) -> NDArray[np.bool_]:
        """Which words are in some row."""
        count = self.stored.count(0) + 1 if isinstance(self.stored, bytes) else len(self.stored)
        return np.bincount(self.codes, minlength=count) > 0

    def words(self) -> list[str]:
        return unpacked(self.stored) if isinstance(self.stored, bytes) else self.stored

    def levels(self) -> list[str]:
        """The words, with an accent the same whether or not it is a character of its own."""
        words = self.words()
        is_ascii = (self.stored if isinstance(self.stored, bytes) else "".join(words)).isascii()
        return words if is_ascii else [unicodedata.normalize("NFC", word) for word in words]

    @classmethod
    def of(cls, values: NDArray[Any], spell: Callable[[Any], str]) -> Self:
        distinct, codes = np.unique(values, return_inverse=True)
        return cls(codes.astype(np.int32), list(map(spell, distinct.tolist())))


@dataclass(frozen=True)
class Heading:
    """What is known of a table before its rows are read."""

    names: Sequence[str] | None
    width: int
    row_names: Collection[int] = ()
    """Columns that the format marks as such."""
    spare: int = 0
    """How many columns at the end may be only what a delimiter at each line's end leaves."""
    target: int | None = None
    """The format's own choice."""
    is_typed: bool = False
    """Its text is text by type, and not for want of types."""
    sample: Sequence[Sequence[str]] = ()
    """The first rows, if it is not typed."""
    delimiter: str | None = None
    """If its numbers are written as text."""

    def require_same(self, other: Self) -> None:
        if self.width != other.width:
            raise ValueError(
                f"X has {self.width} columns in one part, and {other.width} in another"
            )
        if list(self.names or ()) != list(other.names or ()):
            raise ValueError("X's columns have other names, or another order, in one of its parts")

    def label(self, column: int) -> str | int:
        return column if self.names is None else self.names[column]

    def name(self, column: int) -> str:
        return self.names[column] if self.names and self.names[column] else f"column {column}"

    def describe(self, column: int) -> str:
        return f"column {column}" + (f" ({self.names[column]!r:.40})" if self.names else "")


@dataclass(frozen=True)
class Table:
    """Some rows of some columns. A column may be numbers in one such piece and text in the next."""

    numbers: Any
    """Dense or CSR, with NaN for a gap."""
    columns: Sequence[int]
    """Which column of the table each of those is."""
    texts: dict[int, Text] = field(default_factory=dict)
    meanings: dict[int, Meaning] = field(default_factory=dict)
    """Of the typed cells in each column where they are not plain numbers."""
    marks: NDArray[np.uint8] | None = None
    """The pyhog_mark of each of the numbers, if they were written as text."""
    shown: NDArray[np.uint8] | None = None
    """For each of those columns, the union of its marks; None if there are none."""
    ordinals: dict[int, NDArray[Any]] = field(default_factory=dict)
    """pandas' periods as Arrow stores them, which models of version 2 took for plain numbers."""
    first: int = 0
    steps: NDArray[Any] | None = None
    """Each row's number is `first` plus its step, which by default is its place."""
    counted_in: str = "row"

    @property
    def rows(self) -> int:
        return int(self.numbers.shape[0])

    @property
    def _stored(self) -> Any:
        return self.numbers.data if scipy.sparse.issparse(self.numbers) else self.numbers

    @cached_property
    def is_complete(self) -> bool:
        """If so, its numbers are all finite."""
        with np.errstate(all="ignore"):
            return bool(np.isfinite(self._stored.sum()))

    @property
    def nbytes(self) -> int:
        words = sum(each.codes.nbytes + len(each.stored) for each in self.texts.values())
        return int(self._stored.nbytes) + words + (0 if self.marks is None else self.marks.nbytes)

    def where(self, row: int) -> str:
        step = row if self.steps is None else int(self.steps[row])
        return f"{self.counted_in} {self.first + step}"

    def block(self, columns: Sequence[int]) -> Any:
        """Those columns of numbers. Neighbours in order are not copied."""
        if not columns:
            return self.numbers[:, :0]
        start = self.columns.index(columns[0])
        if list(self.columns[start : start + len(columns)]) == list(columns):
            whole = len(columns) == len(self.columns)
            return self.numbers if whole else self.numbers[:, start : start + len(columns)]
        places = {column: place for place, column in enumerate(self.columns)}
        return self.numbers[:, [places[column] for column in columns]]

    def column(self, column: int) -> NDArray[np.float64]:
        """Its typed cells, with NaN for the others."""
        if text := self.texts.get(column):
            return np.full(self.rows, np.nan) if text.values is None else text.values[text.codes]
        block = self.block([column])
        return np.array(block.toarray() if scipy.sparse.issparse(block) else block, float)[:, 0]

    def text(self, column: int) -> Text:
        """Numbers are spelled in the shortest way."""
        if column in self.texts:
            return self.texts[column]
        return Text.of(self.column(column), SPELL[self.meanings.get(column, "number")])

    def only(self, kept: NDArray[np.bool_]) -> Self:
        if kept.all():
            return self
        rows = np.flatnonzero(kept)
        texts = {at: replace(text, codes=text.codes.take(rows)) for at, text in self.texts.items()}
        steps = rows if self.steps is None else self.steps[rows]
        marks = None if self.marks is None else self.marks[rows]
        found = replace(self, numbers=self.numbers[rows], texts=texts, marks=marks, steps=steps)
        return replace(found, ordinals={at: each[rows] for at, each in self.ordinals.items()})


class TableFile(Protocol):
    """A table in one of the formats."""

    @property
    def heading(self) -> Heading: ...

    def pieces(
        self, columns: Sequence[int], spelled: Collection[int], *, keep_empty_rows: bool
    ) -> Iterator[Table]:
        """Only once. The `spelled` columns are text, if the format keeps their spelling."""

    def notes(self) -> list[Note]:
        """Once the pieces have been read."""

    def last_row(self) -> Sequence[str]:
        """Likewise: all its cells, in the formats whose tables may end in a row of totals."""

    def share_read(self) -> float | None: ...
