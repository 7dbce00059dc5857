"""Works out a text table's delimiter, title lines and header from its first lines."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

from pyhog._files.numbers import is_number, is_text

DELIMITERS = ("\t", ";", "|", ",", " ")
"""In order of preference. A space stands for any run of blanks."""
SAMPLE_ROWS, SAMPLE_CELLS = 60, 20_000

Row = tuple[int, list[str]]
"""The number of its last line, and its cells."""


@dataclass(frozen=True)
class Dialect:
    delimiter: str
    skipped_lines: int
    names: list[str] | None
    sample: list[list[str]]
    """The first rows of data."""

    @property
    def width(self) -> int:
        return Counter(map(len, self.sample)).most_common(1)[0][0]


def decode(text: bytes) -> str:
    """Numbers are the same in every code page, so a wrong guess can only misspell a name."""
    try:
        return text.decode()
    except UnicodeDecodeError:
        return text.decode("cp1252", errors="replace")


def rows(text: str, delimiter: str, lines_before: int = 0) -> Iterator[Row]:
    """Those that are not empty."""
    lines = io.StringIO(text, newline="")
    tidied = (
        (re.sub(r"[ \t]+", " ", line).strip() + "\n" for line in lines)
        if delimiter == " "
        else lines
    )
    reader = csv.reader(tidied, delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            if any(map(str.strip, cells)):
                yield lines_before + reader.line_num, cells
    except csv.Error as error:
        raise ValueError(
            f"line {lines_before + reader.line_num}: {error}; is a quote left open?"
        ) from None


def is_comment(cells: list[str]) -> bool:
    return cells[0].startswith("#") and is_text(cells[0]) and not any(map(is_number, cells[1:]))


def _fit(text: str, delimiter: str) -> float:
    """The share of numbers among the cells, for a delimiter that splits most rows alike."""
    try:
        sample = [
            cells
            for _, cells in islice(rows(text, delimiter), SAMPLE_ROWS)
            if not is_comment(cells)
        ]
    except ValueError:
        return -1
    sample = sample[len(sample) // 2 :]
    width, count = Counter(map(len, sample)).most_common(1)[0] if sample else (0, 0)
    if width < 2 or count < len(sample) / 2:
        return -1
    cells = [cell for row in sample for cell in row[:30] if cell.strip()]
    return sum(map(is_number, cells)) / max(1, len(cells))


def _has_header(line: int, first: list[str], following: list[list[str]]) -> bool:
    def heads_numbers(column: int) -> bool:
        return any(is_number(cell) for row in following[:5] for cell in row[column : column + 1])

    texts = sum(is_text(cell) and heads_numbers(column) for column, cell in enumerate(first))
    numbers = [cell.strip() for cell in first if is_number(cell)]
    if not numbers:
        return any(map(is_text, first))
    counting = (
        len(numbers) > 2
        and numbers[0] in ("0", "1")
        and numbers == [str(int(numbers[0]) + n) for n in range(len(numbers))]
    )
    if texts >= len(numbers) or (texts and counting):
        return True
    alike = all(cell.strip().isdigit() for row in following[:5] for cell in row if is_number(cell))
    if texts or (counting and (not alike or len(numbers) > 4)):
        odd = next(
            (f" (column {n}, {cell!r:.40})" for n, cell in enumerate(first) if is_text(cell)), ""
        )
        raise ValueError(
            f"line {line}{odd} may be a header or a row of data; say which with header "
            "(--header or --no-header)"
        )
    return False


def sniff(block: bytes, delimiter: str | None, header: bool | None) -> Dialect:
    ends = [
        match.end() for match in islice(re.finditer(rb"[^\r\n]\r?\n|\r", block), 4 * SAMPLE_ROWS)
    ]
    text = decode(block[: ends[-1]] if len(ends) == 4 * SAMPLE_ROWS else block)
    if delimiter is None:
        fits = {candidate: _fit(text, candidate) for candidate in DELIMITERS}
        best = max(fits.values())
        delimiter = next(
            each for each, fit in fits.items() if fit >= best - 0.25 * (each in "\t;") * (best > 0)
        )
    found = list(islice(rows(text, delimiter), SAMPLE_ROWS))
    body = [cells for _, cells in found if not is_comment(cells)]
    if not body:
        raise ValueError("has no rows")
    filled = [sum(map(bool, map(str.strip, cells))) for cells in body]
    width, usually_filled = (
        Counter(each[len(each) // 2 :]).most_common(1)[0][0]
        for each in (list(map(len, body)), filled)
    )

    def is_title(cells: list[str]) -> bool:
        words = [cell for cell in cells if cell.strip()]
        narrow = len(words) <= usually_filled / 2 and usually_filled > 1
        return (
            bool(words)
            and is_text(words[0])
            and (narrow or abs(len(cells) - width) > 1 or words[0] == "sep=")
        )

    def is_remark(position: int) -> bool:
        """A comment, unless it is the last one and names every column, as NumPy's header does."""
        cells = found[position][1]
        heads = len(cells) == width > 1 and not all(map(is_text, found[position + 1][1]))
        return is_comment(cells) and not heads

    start = 0
    while start < len(found) - 1 and (is_remark(start) or is_title(found[start][1])):
        start += 1
    (line, first), following = (
        found[start],
        [cells for _, cells in found[start + 1 :] if not is_comment(cells)],
    )
    if not (_has_header(line, first, following) if header is None else header):
        return Dialect(delimiter, line - 1, None, [first, *following][: SAMPLE_CELLS // width + 3])
    if not following:
        raise ValueError("has a header and no rows")
    names = [name.strip() for name in (first[0].removeprefix("# "), *first[1:])]
    if len(names) == width - 1:  # R leaves out the row names' heading; others, a last delimiter
        names = [*names, ""] if not following[0][-1].strip() else ["", *names]
    if len(names) < width or any(names[width:]):
        raise ValueError(
            f"line {line}: the header has {len(names)} cells and the rows have {width}"
        )
    return Dialect(delimiter, line, names[:width], following[: SAMPLE_CELLS // width + 3])
