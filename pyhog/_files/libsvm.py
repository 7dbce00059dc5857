"""LIBSVM files, through the C parser."""

import re
from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from itertools import cycle, islice
from typing import Any

import numpy as np
import scipy.sparse

from pyhog._binding.text import LibsvmParser
from pyhog._files.data import Data, Piece, realigned
from pyhog._files.opening import OpenFile

MOST_THREADS = 8
"""More would only wait for the one that reads the file and joins the pieces."""


def looks_like(block: bytes) -> bool:
    """Whether most of the first lines with more than a label have index:value for the rest."""
    lines = (line.partition(b"#")[0].split() for line in block[: 1 << 18].splitlines())
    every_vote = (
        all(b":" in token for token in tokens[1:-1])
        and bool(re.match(rb"(-?\w+):", tokens[min(1, len(tokens) - 1)]))
        for tokens in lines
        if tokens[1:] or (tokens and b":" in tokens[0])
    )
    votes = list(islice(every_vote, 50))
    return sum(votes) > len(votes) / 3


@dataclass
class LibsvmReader:
    file: OpenFile
    blocks: Iterable[bytes]
    threads: int
    index_base: int | None
    like: Any

    def __post_init__(self) -> None:
        self._least, self._greatest, self._unsorted = 2**31, -1, False
        self._labelled, self._unlabelled_line = False, 0

    def _parsed(self) -> Iterator[tuple[LibsvmParser, str | None]]:
        """Each block's parser and fault, in order. Later blocks are being parsed meanwhile."""
        threads = min(self.threads, MOST_THREADS)
        parsers = cycle([LibsvmParser() for _ in range(threads + 1)])
        running: deque[tuple[LibsvmParser, Future[str | None]]] = deque()
        with ThreadPoolExecutor(threads) as pool:
            for block, parser in zip(self.blocks, parsers, strict=False):
                running.append((parser, pool.submit(parser.parse, block)))
                if len(running) > threads:
                    parser, parsing = running.popleft()
                    yield parser, parsing.result()
            yield from ((parser, parsing.result()) for parser, parsing in running)

    def pieces(self) -> Iterator[Piece]:
        lines = 0
        for parser, fault in self._parsed():
            block, piece = parser.block, parser.arrays()
            if fault:
                raise ValueError(f"line {lines + block.lines + 1}: {fault}")
            if block.unlabelled_line and not self._unlabelled_line:
                self._unlabelled_line = lines + block.unlabelled_line
            lines += block.lines
            self._labelled = self._labelled or not np.isnan(piece[0]).all()
            self._least = min(self._least, block.least_index)
            self._greatest = max(self._greatest, block.greatest_index)
            self._unsorted |= bool(block.unsorted)
            yield piece
        if self._unlabelled_line and (self.like is None or self._labelled):
            raise ValueError(f"line {self._unlabelled_line}: the row has no label")

    def expected_bytes(self, so_far: int) -> float:
        return so_far / (self.file.share_read() or 1)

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
