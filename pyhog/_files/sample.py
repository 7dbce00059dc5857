"""A text table's first rows, and the delimiter that splits them best."""

from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace

from pyhog._binding.table import Syntax, split_row
from pyhog._files import dates
from pyhog._files.numbers import is_number, is_text
from pyhog._files.table import unpacked

DELIMITERS = ("\t", ";", "|", ",", " ")
"""In order of preference. A space stands for any run of blanks."""
SAMPLE_ROWS, SAMPLE_CELLS, FEWEST_ROWS = 60, 20_000, 8
MOST_EMPTY_LINES = 10_000
JUDGED_ROWS, JUDGED_CELLS = 10, 30
"""How much of the sample is tested for numbers, under each delimiter."""


@dataclass(frozen=True)
class Row:
    line: int
    """From 1."""
    begin: int
    end: int
    cells: list[str]
    has_stray_quote: bool = False

    @property
    def filled(self) -> int:
        return sum(map(bool, self.cells))

    @property
    def used(self) -> int:
        """Its cells, less empty ones at the end."""
        return next(n for n in range(len(self.cells), -1, -1) if not n or self.cells[n - 1])

    @property
    def is_comment(self) -> bool:
        first, *others = self.cells
        return first.startswith("#") and is_text(first) and not any(map(is_number, others))

    def with_gaps(self, words: Collection[str]) -> "Row":
        """With a usual spelling of a gap in place of those, which are in lower case."""
        return replace(self, cells=["?" if cell.lower() in words else cell for cell in self.cells])


def is_value(cell: str) -> bool:
    return is_number(cell) or dates.is_date(cell)


def commonest(counts: Iterable[int]) -> int:
    return Counter(counts).most_common(1)[0][0]


def later_half(rows: Sequence[Row]) -> Sequence[Row]:
    """Past any titles and header."""
    return rows[len(rows) // 2 :]


def first_rows(block: bytes, syntax: Syntax) -> list[Row]:
    """Those that are not empty. A line with a stray quote is split as if it had none."""
    rows: list[Row] = []
    at, line, cells, comments = 0, 1, 0, 0
    while at < len(block) and line < MOST_EMPTY_LINES:
        words, found = split_row(block, syntax, at)
        if stray := bool(found.fault or (found.lines > 1 and block[at] == ord(syntax.comment))):
            words, found = split_row(block, replace(syntax, quotes=""), at)
            words = words.replace(syntax.quotes.encode(), b"")
        if words.strip(b"\0"):
            rows.append(Row(line, at, found.next, unpacked(words), stray))
            cells, comments = cells + found.cells, comments + rows[-1].is_comment
            if len(rows) - comments >= (FEWEST_ROWS if cells > SAMPLE_CELLS else SAMPLE_ROWS):
                break
        at, line = found.next, line + found.lines
    return rows


def _merit(rows: list[Row], delimiter: str) -> tuple[bool, bool, int, float] | None:
    """Whether quotes are in their places, nearly all rows split alike, how soon they start to, and
    how many cells are values. None if it does not split them."""
    if not (rows := [row for row in rows if not row.is_comment] or rows):
        return None
    later = later_half(rows)
    width = commonest(len(row.cells) for row in later)
    alike = [row for row in later if len(row.cells) == width]
    if width < 2 or len(alike) < len(later) / 2:
        return None
    used = max(row.used for row in alike)
    start = next(
        number
        for number, row in enumerate(rows)
        if len(row.cells) > 1 and used - 1 <= len(row.cells) and row.used <= width
    )
    cells = [cell for row in alike[:JUDGED_ROWS] for cell in row.cells[:JUDGED_CELLS] if cell]
    # Tabs and semicolons are seldom in a cell, and commas and spaces often are.
    share = sum(map(is_value, cells)) / max(1, len(cells)) + 0.25 * (delimiter in "\t;")
    sound = 2 * sum(row.has_stray_quote for row in rows) < len(rows)
    regular = len(later) - len(alike) <= max(len(later) > 2, len(later) / 10)
    return sound, regular, -start, share - 0.25 * (delimiter == " ")


def best_delimiter(block: bytes, syntax: Syntax) -> str:
    merits = {
        each: merit
        for each in DELIMITERS
        if (each.encode() in block or each == " ")
        and (merit := _merit(first_rows(block, replace(syntax, delimiter=each)), each))
    }
    return max(merits, key=merits.__getitem__, default=DELIMITERS[0])
