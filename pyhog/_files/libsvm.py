"""LIBSVM files, through the C parser."""

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import cycle, islice
from typing import Any

import numpy as np
import scipy.sparse

from pyhog._binding.text import LibsvmParser
from pyhog._files import lines
from pyhog._files.gather import Piece

# Loose enough that the parser gets to say what is wrong with a label or a value.
_LABEL = re.compile(rb"[+-]?[\d.]+(?:[eE][+-]?\d+)?(?:,[+-]?[\d.]+)*|[a-zA-Z_]+")
_ENTRY = re.compile(rb"-?\w+:(?:[^:,;|]*|[+-]?\d+,\d+)")
_CLOCK = re.compile(rb"\d\d:[0-5]\d")


def _vote(tokens: list[bytes]) -> bool:
    first, *rest = tokens[:50]
    if b":" in first:
        return all(map(_ENTRY.fullmatch, tokens[:2]))
    is_entry = _ENTRY.fullmatch(rest[0]) and all(b":" in token for token in rest[:-1])
    return bool(_LABEL.fullmatch(first) and is_entry)


def looks_like(block: bytes) -> bool:
    """Whether most of the first lines with more than a label have index:value for the rest. So has
    a table with times of day, but its header or its neat digits give it away."""
    every = (line.partition(b"#")[0].split() for line in block[: 1 << 18].splitlines())
    rows = list(islice(filter(None, every), 1000))
    if rows and not any(b":" in token for token in rows[0]) and len(rows[0]) > 1:
        return False
    telling = [tokens for tokens in rows if tokens[1:] or b":" in tokens[0]][:50]
    entries = [token for tokens in telling for token in tokens[:50] if b":" in token]
    if len(entries) > 2 and all(map(_CLOCK.fullmatch, entries)):
        return False
    return sum(map(_vote, telling)) > len(telling) / 3


def _parse(job: tuple[bytes, LibsvmParser]) -> tuple[LibsvmParser, str | None]:
    block, parser = job
    return parser, parser.parse(block)


@dataclass
class LibsvmFile:
    blocks: Iterable[bytes]
    threads: int
    share_read: Callable[[], float | None]
    least: int = 2**31
    greatest: int = -1
    """These two are among the indices so far."""
    _unsorted: bool = False

    def pieces(self, *, needs_labels: bool) -> Iterator[Piece]:
        """The rows' labels, lengths, indices and values; each valid until the next is asked for.
        Either every row has a label, or else all are NaN."""
        parsers = cycle([LibsvmParser() for _ in range(self.threads + 1)])
        jobs = zip(self.blocks, parsers, strict=False)
        line, rows, unlabelled_line = 0, 0, 0
        for parser, fault in lines.in_parallel(_parse, jobs, self.threads):
            block, piece = parser.block, parser.arrays()
            if fault:
                raise ValueError(f"line {line + block.lines + 1}: {fault}")
            if block.unlabelled_line and not unlabelled_line:
                unlabelled_line = line + block.unlabelled_line
            needs_labels = needs_labels or not np.isnan(piece[0]).all()
            if unlabelled_line and needs_labels:
                raise ValueError(f"line {unlabelled_line}: the row has no label")
            line, rows = line + block.lines, rows + block.rows
            self.least = min(self.least, block.least_index)
            self.greatest = max(self.greatest, block.greatest_index)
            self._unsorted |= bool(block.unsorted)
            if block.rows:
                yield piece
        if not rows:
            raise ValueError("has no rows")

    def matrix(self, piece: Piece, first_index: int) -> Any:
        """As wide as all the rows so far. It overwrites the piece's indices."""
        y, lengths, indices, values = piece
        indices -= first_index
        offsets = np.zeros(len(y) + 1, np.int32 if len(values) < 2**31 else np.int64)
        np.cumsum(lengths, out=offsets[1:])
        shape = len(y), max(1, self.greatest + 1 - first_index)
        X = scipy.sparse.csr_array((values, indices, offsets), shape=shape)
        if self._unsorted:
            X.sum_duplicates()
        return X
