"""Weka's ARFF: declarations, and then delimited text."""

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import chain

from pyhog._binding.table import Syntax
from pyhog._files import lines
from pyhog._files.delimited import DelimitedFile
from pyhog._files.dialect import Dialect, Hints
from pyhog._files.table import Heading, decode

MOST_DECLARED_BYTES = 1 << 26
_WORD = rb"""(?:'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*"|[^\s,{}'"][^\s,{}]*)"""
_ATTRIBUTE = re.compile(rb"@attribute\s+(%s)\s*(\{\s*%s|\w+)" % (_WORD, _WORD), re.IGNORECASE)
_ENTRY = re.compile(rb"\s*(\d{1,10})\s+(%s)\s*(?:,|$)" % _WORD)
_DATA = re.compile(rb"(?:^|[\r\n])[ \t]*@data[ \t]*(?:\r\n?|\n)", re.IGNORECASE)


def looks_like(block: bytes) -> bool:
    return bool(re.match(rb"(?:\s*+%[^\r\n]*+)*+\s*+@relation\b", block, re.IGNORECASE))


@dataclass(frozen=True)
class _Attribute:
    name: str
    is_nominal: bool
    zero: bytes
    """What a sparse row leaves out."""


def _attribute(line: bytes, number: int) -> _Attribute:
    if not (match := _ATTRIBUTE.match(line)) or match[2].lower() == b"relational":
        raise ValueError(
            f"line {number}: {decode(line)!r:.60} is not an attribute that pyhog reads"
        )
    name, kind = match.groups()
    name = re.sub(rb"\\(.)", rb"\1", name[1:-1]) if name[:1] in b"'\"" else name
    is_nominal = kind.startswith(b"{")
    return _Attribute(decode(name), is_nominal, kind[1:].strip() if is_nominal else b"0")


def _written_out(blocks: Iterable[bytes], zeros: list[bytes], line: int) -> Iterator[bytes]:
    """Sparse rows, such as {0 1.5, 7 red}, with all their cells."""
    for row in chain.from_iterable(map(bytes.splitlines, blocks)):
        line, row = line + 1, row.strip()
        if row.startswith(b"{"):
            cells, inner = list(zeros), row[1:-1]
            entries = _ENTRY.findall(inner)
            if _ENTRY.sub(b"", inner).strip() or any(int(at) >= len(cells) for at, _ in entries):
                raise ValueError(f"line {line}: {decode(row)!r:.40} is not a sparse row")
            for at, value in entries:
                cells[int(at)] = value
            row = b",".join(cells)
        yield row + b"\n"


def opened(
    blocks: Iterator[bytes], hints: Hints, share_read: Callable[[], float | None]
) -> DelimitedFile:
    head = b""
    while not (start := _DATA.search(head)):
        if len(head) > MOST_DECLARED_BYTES or not (more := next(blocks, b"")):
            raise ValueError("is ARFF with no @data line")
        head += more
    attributes = [
        _attribute(line.strip(), number)
        for number, line in enumerate(head[: start.start()].splitlines(), 1)
        if line.strip()[:10].lower() == b"@attribute"
    ]
    if not (width := len(attributes)):
        raise ValueError("is ARFF with no @attribute lines")
    before, first = lines.count_ends(head[: start.end()]), head[start.end() :]
    rows: Iterable[bytes] = chain([first], blocks)
    line = (re.findall(rb"(?:^|[\r\n])\s*([^%\s][^\r\n]*)", first[: 1 << 16]) or [b","])[0]
    if line.startswith(b"{"):
        rows, line = _written_out(rows, [each.zero for each in attributes], before), b","
    syntax = Syntax("," if b"," in line else " ", "'\"", backslash=True, comment="%")
    heading = Heading(
        [each.name for each in attributes], width, target=width - 1, delimiter=syntax.delimiter
    )
    dialect = Dialect(syntax, heading, width, 0, before, 0, None, 0)
    nominal = {column for column, each in enumerate(attributes) if each.is_nominal}
    return DelimitedFile(rows, dialect, hints, share_read, nominal)
