"""Works out a text table's syntax, titles and header from its first lines."""

import re
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice, pairwise

from pyhog._binding.table import Syntax
from pyhog._files import lines, numbers
from pyhog._files.header import has_header, words_over_values
from pyhog._files.sample import Row, best_delimiter, commonest, first_rows, is_value, later_half
from pyhog._files.table import Heading, Note, counted

SNIFFED_LINES, MOST_SNIFFED_BYTES = 100, 1 << 22
SKIPPED = {
    "titles": "title line",
    "comment_lines": "comment line",
    "blank_lines": "blank line",
    "header_lines": "repeated header",
}


@dataclass(frozen=True, kw_only=True)
class Hints:
    """What the caller knows of a file. The first few are as in `read`."""

    header: bool | None = None
    delimiter: str | None = None
    quote: str | None = None
    gaps: Collection[str] = ()
    encoding: str | None = None
    sheet: str | None = None
    threads: int = 1
    names: Collection[str] = ()
    """Some that a header would have."""
    presumes_header: bool = True

    def __post_init__(self) -> None:
        if self.quote not in (None, '"', "'", ""):
            raise ValueError(f"quote must be a quotation mark or empty, not {self.quote!r}")
        mark = self.delimiter
        if mark is not None and (len(mark.encode()) != 1 or mark in f'"\r\n\0{self.quote or ""}'):
            raise ValueError(f"delimiter must be one plain character, not {mark!r}")


@dataclass(frozen=True)
class Dialect:
    syntax: Syntax
    heading: Heading
    padded_width: int
    start: int
    """The offset of the first row in the first block."""
    lines_before: int
    titles: int
    """How many of those are neither blank nor the header."""
    header: bytes | None
    sampled_bytes: int
    """Of the rows in the heading's sample."""

    def skipped(self, counts: Counter[str]) -> list[Note]:
        """`counts` are of the lines after the first row."""
        counts = counts + Counter(titles=self.titles)
        found = [counted(counts[name], noun) for name, noun in SKIPPED.items() if counts[name]]
        return [Note(f"Skipped {', '.join(found)}.")] * bool(found)


def _syntax(block: bytes, hints: Hints) -> Syntax:
    syntax = Syntax(",", '"' if hints.quote is None else hints.quote, wary=hints.quote is None)
    if hints.delimiter:
        return replace(syntax, delimiter=hints.delimiter)
    if said := re.match(rb'"?sep=([\t;|,])', block):
        return replace(syntax, delimiter=said[1].decode())
    if len(hints.names) == 1 and [row.cells for row in first_rows(block, syntax)[:1]] == [
        list(hints.names)
    ]:
        return replace(syntax, delimiter="\t")  # one column, whatever marks its cells have
    return replace(syntax, delimiter=best_delimiter(block, syntax))


def _in_single_quotes(block: bytes, syntax: Syntax, rows: list[Row]) -> bool:
    """Whether whole cells are, and no other cell begins with one."""
    if not any(cell.startswith("'") for row in rows for cell in row.cells):
        return False
    single = first_rows(block, replace(syntax, quotes="'"))
    cells = [cell for row in single for cell in row.cells]
    return (
        len(single) == len(rows)
        and len({len(row.cells) for row in later_half(single)}) == 1
        and not any(cell.startswith(("'", '"')) for cell in cells)
        and b'"' not in block[: rows[-1].end]
    )


def _first_full_row(rows: list[Row], width: int) -> int:
    """The place of the one that may be the header: all before it are narrow, or comments."""
    body = later_half([row for row in rows if not row.is_comment] or rows)
    filled, used = commonest(row.filled for row in body), max(row.used for row in body)
    for place, (row, after) in enumerate(pairwise(rows)):
        if row.is_comment:  # unless it is the last and names every column, as NumPy's header does
            fits = len(row.cells) in (width, width + (row.cells[0] == "#")) and width > 1
            if fits and not after.is_comment and not _is_header(after, rows[place + 2 :]):
                return place
            continue
        narrow = row.filled <= filled / 2 or not used - 1 <= len(row.cells) or row.used > width + 1
        outdone = row.filled < after.filled and _is_header(after, rows[place + 2 :])
        is_title = narrow or outdone or row.cells[0] == "sep="
        if not (is_title and numbers.is_text(next(filter(None, row.cells)))):
            return place
    return len(rows) - 1


def _is_header(row: Row, following: Sequence[Row]) -> bool:
    return not any(map(is_value, row.cells)) and bool(words_over_values(row, following))


def _first_of_data(rows: list[Row], full: int, width: int, *, told: bool) -> int:
    """With no header, a row that is mostly gaps is still a row."""
    labels = {row.cells[0] for row in rows[full:]}
    for place, row in enumerate(rows[:full]):
        could_be = len(row.cells) == width and not words_over_values(row, rows[full:])
        if not row.is_comment and (
            row.cells[0] in labels
            or any(map(numbers.is_number, row.cells))
            or (could_be and (told or row.filled > 1 or not row.cells[0]))
        ):
            return place
    return full


def _has_row_names(following: Sequence[Row], block: bytes, delimiter: str) -> bool:
    """R leaves out their heading. A delimiter in a cell of every row would look much the same."""
    firsts = [row.cells[0] for row in following]
    fractions = any(numbers.is_number(cell) and not cell.isdecimal() for cell in firsts)
    if fractions or len(set(firsts)) < len(firsts):
        return False
    words = [not is_value(cell) for cell in following[0].cells]
    could_be_split = delimiter != "\t" and any(map(all, pairwise(words)))
    return b'"' in block[following[0].begin : following[0].end] or not could_be_split


def _end_in_delimiters(rows: Sequence[Row], width: int, delimiter: str) -> bool:
    """Rather than in a last column that is often empty."""
    filled = sum(row.used == width for row in rows)
    return delimiter != " " and filled <= (len(rows) > 2)


def _names(head: Row, following: Sequence[Row], block: bytes, syntax: Syntax) -> list[str]:
    """One for each column."""
    names, body = list(head.cells), later_half(following)
    width, used = commonest(len(row.cells) for row in body), max(row.used for row in following)
    if 2 * sum(len(row.cells) == len(names) for row in following) > len(following):
        width = len(names)
    if (
        any(syntax.delimiter in name and re.search("[\r\n]", name) for name in names)
        and syntax.wary
    ):
        raise ValueError(
            f"line {head.line}: a quote in the header takes in later lines; if that is meant, say "
            "so with quote (--quote double)"
        )
    if head.has_stray_quote:
        raise ValueError(
            f"line {head.line}: a quote is out of place; if quotes are only text here, say so with "
            "quote (--quote none)"
        )
    # NumPy writes "# y,a,b", and people write "# of rooms".
    if names[0] == "#" and len(names) == width + 1:
        del names[0]
    elif not re.match("# (of|in|per|on|at|with) ", names[0], re.IGNORECASE):
        names[0] = names[0].removeprefix("# ")
    if len(names) == width - 1 and not _end_in_delimiters(following, width, syntax.delimiter):
        names = ["", *names] if _has_row_names(following, block, syntax.delimiter) else []
    while len(names) > min(used, width) and not names[-1]:
        names.pop()
    if not max(1, min(width, commonest(row.used for row in body))) <= len(names) <= width:
        raise ValueError(
            f"line {head.line}: the header has {len(head.cells)} cells and the rows have {width}"
        )
    return names


def enough_to_sniff(blocks: Iterator[bytes]) -> bytes:
    """The first block, and more if its lines are few."""
    start = b""
    for block in blocks:
        start += block
        ends = islice(re.finditer(b"[\r\n]+", start), SNIFFED_LINES)
        if len(list(ends)) == SNIFFED_LINES or len(start) > MOST_SNIFFED_BYTES:
            break
    return start


def sniff(block: bytes, hints: Hints) -> Dialect:
    syntax = _syntax(block, hints)
    if not (rows := first_rows(block, syntax)):
        raise ValueError("has no rows")
    if hints.quote is None and _in_single_quotes(block, syntax, rows):
        rows = first_rows(block, syntax := replace(syntax, quotes="'"))
    body = [row for row in rows if not row.is_comment] or rows
    width, delimiter = commonest(len(row.cells) for row in later_half(body)), syntax.delimiter
    full = _first_full_row(rows, width)
    head, following = rows[full], [row for row in rows[full + 1 :] if not row.is_comment]
    following = following or rows[full + 1 :]
    headed = hints.header
    if headed is None:
        first, *others = (row.with_gaps(hints.gaps) for row in (head, *following))
        headed = has_header(first, others, hints.names, presumed=hints.presumes_header)
    if headed:
        if not following:
            raise ValueError("has a header and no rows")
        names = _names(head, following, block, syntax)
        heading = Heading(
            names,
            len(names),
            row_names=[] if names[0] else [0],
            sample=[row.cells for row in following],
            delimiter=delimiter,
        )
        header = block[head.begin : head.end].rstrip(b"\r\n")
        before = lines.count_ends(block[: head.end])
        return Dialect(
            syntax, heading, width, head.end, before, full, header, following[-1].end - head.end
        )
    titles = _first_of_data(rows, full + head.is_comment, width, told=hints.header is not None)
    sample = [row for row in rows[titles:] if not row.is_comment] or rows
    spare = max(0, width - max(row.used for row in sample))
    heading = Heading(
        None, width, spare=spare, sample=[row.cells for row in sample], delimiter=delimiter
    )
    start = rows[titles - 1].end if titles else 0
    before = lines.count_ends(block[:start])
    return Dialect(syntax, heading, width, start, before, titles, None, sample[-1].end - start)
