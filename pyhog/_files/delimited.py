"""Delimited text, through the C parser. Each line is part of a row, the header, or counted."""

from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain
from typing import Any

from pyhog._binding import table as parsing
from pyhog._binding.table import Parsed, TableParser
from pyhog._files import lines, numbers
from pyhog._files.dialect import SKIPPED, Dialect, Hints
from pyhog._files.table import Heading, Note, Table, Text, counted, unpacked

BLOCKS_IN_PIECE = 4
BYTES_PER_TEXT_COLUMN, MOST_PIECE_BYTES = 1 << 14, 1 << 26
"""Each column of text costs a piece some microseconds of Python, so many call for larger pieces."""
MOST_QUOTED_BYTES = 1 << 25
_SAY_NO_QUOTES = "if quotes are only text here, say so with quote (--quote none)"


@dataclass(frozen=True)
class _Piece:
    content: bytes
    counts: Any
    table: Table


@dataclass
class DelimitedFile:
    blocks: Iterable[bytes]
    """From the first row on."""
    dialect: Dialect
    hints: Hints
    share_read: Callable[[], float | None]
    declared: Collection[int] = ()
    """Columns whose words are levels, whatever they look like."""
    _counts: Counter[str] = field(default_factory=Counter)
    _last_row = b""

    @property
    def heading(self) -> Heading:
        return self.dialect.heading

    def pieces(
        self, columns: Sequence[int], spelled: Collection[int], *, keep_empty_rows: bool
    ) -> Iterator[Table]:
        dialect, texts = self.dialect, {*spelled, *self.declared}.intersection(columns)
        parser = TableParser(
            dialect.syntax,
            self.heading.width,
            max(self.heading.width, dialect.padded_width),
            dialect.header,
            numbers.GAPS,
            keep_empty_rows,
        )
        blocks = iter(self.blocks)
        first = next(blocks, b"")
        if dialect.sampled_bytes > 0:  # a guess, which saves parsing each piece twice
            start = first[: dialect.sampled_bytes]
            texts = set(self._read(parser, columns, texts, start).table.texts)
        size = max(BLOCKS_IN_PIECE * lines.BLOCK_BYTES, BYTES_PER_TEXT_COLUMN * len(texts))
        contents = lines.joined(chain([first], blocks), min(size, MOST_PIECE_BYTES) - 100)
        read = partial(self._read, parser, columns, texts)
        yield from self._in_order(lines.in_parallel(read, contents, self.hints.threads), read)

    def _read(
        self, parser: TableParser, columns: Sequence[int], texts: set[int], content: bytes
    ) -> _Piece:
        def parse(texts: set[int]) -> tuple[list[int], Parsed]:
            plain = [column for column in columns if column not in texts]
            return plain, parser.parse(content, plain, sorted(texts))

        plain, parsed = parse(texts)
        if parsed.worded.any():
            texts = texts | {plain[place] for place in parsed.worded.nonzero()[0]}
            plain, parsed = parse(texts)
        words = {
            column: Text(*text, declared=column in self.declared)
            for column, text in zip(sorted(texts), parsed.texts(), strict=True)
        }
        table = Table(parsed.numbers, plain, words, steps=parsed.row_lines, counted_in="line")
        if parsed.shown.any():
            table = replace(table, marks=parsed.marks, shown=parsed.shown)
        return _Piece(content, parsed.counts, table)

    def _in_order(
        self, pieces: Iterable[_Piece], read: Callable[[bytes], _Piece]
    ) -> Iterator[Table]:
        """Each piece was parsed as if a row began with it. If none did, it is parsed again."""
        line, unfinished, padded_line = self.dialect.lines_before + 1, b"", 0
        for piece in pieces:
            piece = read(unfinished + piece.content) if unfinished else piece
            content, counts = piece.content, piece.counts
            if (at := content.find(b"\0")) >= 0:
                line += lines.count_ends(content[:at])
                raise ValueError(f"line {line} has a NUL byte, so the file is damaged")
            unfinished = content[counts.consumed :]
            if unfinished.strip() == b"```":  # the end of a table pasted from Markdown
                counts.comment_lines, counts.lines, unfinished = (
                    counts.comment_lines + 1,
                    counts.lines + 1,
                    b"",
                )
            elif counts.faulty.fault not in (0, parsing.OPEN_QUOTE):
                raise self._fault(line + counts.lines, counts.faulty)
            if counts.padded_line and not padded_line:
                padded_line = line + counts.padded_line - 1
            for name in ("ends_in_gaps", "continued_lines", *list(SKIPPED)[1:]):
                self._counts[name] += getattr(counts, name)
            # With gaps in the last column, spare delimiters could hide a cell too many or too few.
            if padded_line and self._counts["ends_in_gaps"]:
                raise ValueError(f"line {padded_line}: the row has more or fewer cells than most")
            if counts.rows:
                self._last_row = content[counts.last_row : counts.consumed]
                yield replace(piece.table, first=line)
            line += counts.lines
            if len(unfinished) > MOST_QUOTED_BYTES:
                break
        if unfinished:
            raise ValueError(f"line {line}: a quote is left open; {_SAY_NO_QUOTES}")

    def _fault(self, line: int, row: Any) -> ValueError:
        later = f" on line {line + row.lines - 1}" * (row.lines > 1)
        if row.fault == parsing.STRAY_QUOTE:
            what = f"a quoted cell goes on after its closing quote{later}; {_SAY_NO_QUOTES}"
        elif row.fault == parsing.QUOTED_ROWS:
            what = (
                f"a quote that is closed{later} takes in what look like rows; say whether quotes "
                "are meant with quote (--quote double or --quote none)"
            )
        else:
            cells = counted(row.cells, "cell")
            what = f"the row has {cells}, and the first rows have {self.heading.width}"
            what += f"; its quote is closed only{later}" * bool(later)
        return ValueError(f"line {line}: {what}")

    def notes(self) -> list[Note]:
        notes = self.dialect.skipped(self._counts)
        if more := self._counts["continued_lines"]:
            notes.append(Note(f"Quoted cells go on over {counted(more, 'further line')}."))
        return notes

    def last_row(self) -> Sequence[str]:
        return unpacked(parsing.split_row(self._last_row, self.dialect.syntax, 0)[0])
