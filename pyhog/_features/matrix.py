"""The rows that an encoder makes: dense if there are no levels, and else sparse."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse

from pyhog._binding.table import encoded_rows
from pyhog._features import blocks
from pyhog._features.coded import Coded
from pyhog._features.encoder import Encoder
from pyhog._features.levels import UNSEEN
from pyhog._features.values import Levels, Reader
from pyhog._files.gather import Piece
from pyhog._files.table import Heading, Note, Table, Text, counted, listed

SLAB_VALUES = 1 << 18
"""A file's sparse rows are put together this many values at a time, which then stay in cache."""
NO_LEVEL = "\0"
"""Stands for a level that was new to an earlier encoder, and whose name is gone."""


def matrix_of(piece: Piece, width: int) -> Any:
    """From the dense rows, or from the lengths, indices and values of sparse ones."""
    if len(piece) == 1:
        return piece[0].reshape(-1, width)
    lengths, indices, values = piece
    offsets = np.zeros(len(lengths) + 1, np.int32 if len(values) < 2**31 else np.int64)
    np.cumsum(lengths, out=offsets[1:])
    return scipy.sparse.csr_array((values, indices, offsets), shape=(len(lengths), width))


class Maker:
    """Makes the pieces of one table into rows, and keeps count of what was odd in them."""

    def __init__(self, reader: Reader) -> None:
        self.reader, self._encoder = reader, reader.encoder
        self._means = np.array(self._encoder.means or ())
        self._gaps = np.zeros(len(self._encoder.numeric))

    def _filled(self, table: Table) -> Any:
        """The numeric columns and their indicators."""
        (block, has_gaps), indicated = self.reader.numeric(table), list(self._encoder.indicated)
        if not (has_gaps or indicated):
            return block
        missing = np.isnan(values := blocks.stored(block))
        marks = blocks.with_values(block, missing)
        self._gaps += blocks.totals(marks)
        if scipy.sparse.issparse(block):
            values = np.where(missing, blocks.for_each_value(block, self._means), values)
            both = [blocks.with_values(block, values), marks[:, indicated].astype(np.float64)]
            return scipy.sparse.hstack(both, "csr")
        found = np.empty((table.rows, block.shape[1] + len(indicated)))
        numeric, indicators = np.hsplit(found, [block.shape[1]])
        numeric[...], indicators[...] = block, missing[:, indicated]
        np.copyto(numeric, self._means, where=missing)
        return found

    def _columns_of_levels(self, table: Table) -> list[Levels]:
        """With columns of X in place of places among the levels; negative for none."""
        found, encoder = self.reader.levels(table), self._encoder
        for (_, places), factor, start in zip(found, encoder.factors, encoder.starts, strict=False):
            none = places == UNSEEN
            if factor.has_baseline:
                none |= places == factor.commonest
                places -= places > factor.commonest
            places += start
            places[none] = -1
        return found

    def coded(self, table: Table) -> Coded:
        block = self.reader.numeric(table)[0]
        numeric = (block.toarray() if scipy.sparse.issparse(block) else block).T
        levels = [places.take(codes) for codes, places in self.reader.levels(table)]
        return Coded(self._encoder, [*numeric, *levels], table.rows, self.reader.texts)

    def rows_of(self, piece: Piece) -> Any:
        if not self._encoder.is_coded:
            return matrix_of(piece, self._encoder.width)
        block = matrix_of(piece, self._encoder.width)
        return Coded(self._encoder, list(block.T), len(block), self.reader.texts)

    def pieces(self, table: Table, slab_values: int = SLAB_VALUES) -> Iterator[Piece]:
        """Each is for `rows_of`, and has the next few rows."""
        if self._encoder.is_coded:
            yield [np.stack(self.coded(table).columns, axis=1, dtype=np.float64)]
            return
        block, levels = self._filled(table), self._columns_of_levels(table)
        if scipy.sparse.issparse(block):
            yield _with_sparse_numbers(block, levels, self._encoder.width)
        elif levels:
            step = 1 + max(slab_values // (block.shape[1] + len(levels)), min(len(levels), 1000))
            for first in range(0, table.rows, step):
                rows = slice(first, first + step)
                yield encoded_rows(block[rows], [(codes[rows], each) for codes, each in levels])
        else:
            yield [block]

    def notes(self) -> list[Note]:
        self._gaps[list(self._encoder.indicated)] = 0
        heading, columns = self.reader.selection.heading, self.reader.numeric_columns
        names = [heading.name(columns[place]) for place in self._gaps.nonzero()[0].tolist()]
        text = (
            f"Filled {counted(int(self._gaps.sum()), 'missing cell')} with the training mean, in "
            f"columns that had none then: {listed(names)}."
        )
        return [*self.reader.notes(), *[Note(text, True)] * bool(names)]


def _with_sparse_numbers(numeric: Any, levels: Sequence[Levels], width: int) -> Piece:
    rows = numeric.shape[0]
    X = scipy.sparse.csr_array((numeric.data, numeric.indices, numeric.indptr), (rows, width))
    X = X + matrix_of(encoded_rows(np.empty((rows, 0)), levels), width)
    return [np.diff(X.indptr), X.indices, X.data]


def decoded(X: Any, encoder: Encoder) -> tuple[Heading, Table]:
    """The table's features again, from the rows that the encoder made of them."""
    order = {column: place for place, column in enumerate(sorted(encoder.features))}
    names = encoder.heading.names and [encoder.heading.names[column] for column in order]
    count, starts, texts = len(encoder.numeric), encoder.starts, {}
    block = X[:, : starts[0]].toarray() if scipy.sparse.issparse(X) else X
    numeric = block[:, :count].copy() if encoder.indicated else block
    for indicator, place in enumerate(encoder.indicated, count):
        numeric[block[:, indicator] != 0, place] = np.nan
    by_column = X.tocsc() if encoder.factors else None
    for factor, start in zip(encoder.factors, starts, strict=False):
        entries = by_column[:, start : start + factor.width].tocoo()  # type: ignore[index]
        codes = np.full(X.shape[0], factor.width, np.int32)
        codes[entries.row] = entries.col
        rest = factor.levels[factor.commonest] if factor.has_baseline else NO_LEVEL
        texts[order[factor.column]] = Text(codes, [*factor.shown(), rest], declared=True)
    meanings = {order[c]: style.kind for c, style in encoder.styles.items() if c in order}
    table = Table(numeric, [order[c] for c in encoder.numeric], texts, meanings)
    return Heading(names, len(order), is_typed=True), table


def written_as(encoder: Encoder, first: Encoder) -> Encoder:
    """For one that was learned from the `decoded` rows of the first, and so saw no words."""
    pairs = enumerate(sorted(first.features))
    styles = {place: first.styles[column] for place, column in pairs if column in first.styles}
    heading = replace(encoder.heading, delimiter=first.heading.delimiter)
    return replace(encoder, heading=heading, styles=styles, decimal=first.decimal, gaps=first.gaps)
