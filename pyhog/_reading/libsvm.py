"""LIBSVM files, through the C parser."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse

from pyhog._binding.text import LibsvmParser
from pyhog._reading.data import Data, Piece, realigned
from pyhog._reading.source import Source

BYTES_PER_THREAD = 1 << 17


def looks_like(block: bytes) -> bool:
    """Whether most of the first lines with more than a label have index:value for the rest."""
    lines = (line.partition(b"#")[0].split() for line in re.split(rb"[\r\n]", block[: 1 << 18]))
    votes = [
        all(b":" in token for token in tokens[1:-1])
        and bool(re.match(rb"(-?\w+):", tokens[min(1, len(tokens) - 1)]))
        for tokens in lines
        if tokens[1:] or (tokens and b":" in tokens[0])
    ]
    return sum(votes) > len(votes) / 3


@dataclass
class LibsvmReader:
    source: Source
    blocks: Iterable[bytes]
    threads: int
    index_base: int | None
    like: Any

    def __post_init__(self) -> None:
        self._least, self._greatest, self._unsorted = 2**31, -1, False
        self._labelled, self._unlabelled_line = False, 0

    def pieces(self) -> Iterator[Piece]:
        parser, lines = LibsvmParser(), 0
        for block in self.blocks:
            threads = max(1, min(self.threads, len(block) // BYTES_PER_THREAD))
            for part, piece in parser.parse(block, lines, threads):
                if part.unlabelled_line and not self._unlabelled_line:
                    self._unlabelled_line = lines + part.unlabelled_line
                lines += part.lines
                self._labelled = self._labelled or not np.isnan(piece[0]).all()
                self._least = min(self._least, part.least_index)
                self._greatest = max(self._greatest, part.greatest_index)
                self._unsorted |= bool(part.unsorted)
                yield piece
        if self._unlabelled_line and (self.like is None or self._labelled):
            raise ValueError(f"line {self._unlabelled_line}: the row has no label")

    def require_memory(self, held: int) -> None:
        self.source.require_memory(held)

    def data(self, piece: Piece) -> Data:
        y, lengths, indices, values = piece
        base = _index_base(self._least, self._greatest, self.index_base, self.like)
        shift = min(base, self._least)
        indices -= shift
        offsets = np.zeros(len(y) + 1, np.int32 if len(values) < 2**31 else np.int64)
        np.cumsum(lengths, out=offsets[1:])
        shape = len(y), max(1, self._greatest + 1 - shift)
        X = scipy.sparse.csr_array((values, indices, offsets), shape=shape)
        if self._unsorted:
            X.sum_duplicates()
        X = realigned(X, shift, base, X.shape[1] if self.like is None else self.like.columns)
        if self.like is not None:  # its columns are now the model's, however the file counted them
            X.index_base = self.like.index_base
        return Data(X=X, y=None if self._unlabelled_line else y, index_base=base)


def _index_base(least: int, greatest: int, given: int | None, like: Any) -> int:
    if given is not None:
        if least < given and like is None:
            raise ValueError("has an index 0, so its index base cannot be 1")
        return given
    if like is not None and like.index_base is not None:
        return int(like.index_base)
    if like is not None and least > 0 and greatest < like.columns:
        raise ValueError(
            "may count its columns from 0 or from 1, and the model was not fitted to a LIBSVM "
            "file; say which with index_base (--index-base)"
        )
    return min(least, 1)
