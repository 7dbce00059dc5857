"""Data frames as rows: one in memory, or chunks or partitions that may each lack some levels."""

import re
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from pyhog._binding import arrays
from pyhog._features import kinds, tally
from pyhog._features.columns import Selection, Wishes, select
from pyhog._features.data import Data
from pyhog._features.encoder import Encoder
from pyhog._features.gaps import Gaps
from pyhog._features.labels import Unlabelled
from pyhog._features.matching import Shape, match
from pyhog._features.matrix import Maker, decoded, matrix_of
from pyhog._features.notes import described
from pyhog._features.tally import Closer, Tally
from pyhog._features.values import Reader
from pyhog._files import frames
from pyhog._files.table import Heading, Note, Table
from pyhog._losses.labels import are_missing

Total = Callable[[Callable[["Part"], Any]], Any]
"""Runs a task on every part, and adds up the results."""


def is_table(X: Any) -> bool:
    return X._own_encoder() is not None if isinstance(X, Data) else frames.is_frame(X)


def _without_options(text: str) -> str:
    """A frame has no flags, and `fit` has none of the options for reading text."""
    text = re.sub(
        r"; or say that it is a gap with gaps \(--gaps\)| \(--(categorical|ignore)\)", "", text
    )
    return re.sub(r"; [^;]*\(--(dates|decimal)\)[^.]*", "; give the column a type of its own", text)


@contextmanager
def _as_x() -> Iterator[None]:
    """The messages are worded to follow a file's name."""
    try:
        yield
    except ValueError as error:
        if not (text := str(error)).startswith(("has ", "lacks ", "cannot ", "row ", "column ")):
            raise
        text = _without_options(text).replace("the model's column", "the column")
        joint = ", " if text.startswith(("row ", "column ")) else " "
        raise ValueError(f"X{joint}{text}") from None


def _typed(X: Any, choose: Callable[[Heading], tuple[Selection, Any]]) -> tuple[Selection, Table]:
    """`choose` also says which columns to spell."""
    if isinstance(X, Data):
        assert X._encoder is not None
        if X._encoder.is_coded:
            raise ValueError("X was read for another model or formula; read it again")
        heading, table = decoded(X.X, X._encoder)
        return choose(heading)[0], table
    arrays.require_rows_and_columns(X.shape)
    selection, spelled = choose(frames.heading_of(X))
    return selection, frames.table_of(X, selection.features, spelled)


def _require_few_levels(X: Any, selection: Selection) -> None:
    for column in selection.features:
        count = frames.count_levels(X, column, declared=column in selection.categorical)
        if count > tally.MOST_LEVELS:
            raise tally.too_many_levels(selection.heading.describe(column))


def _matrix(maker: Maker, table: Table) -> Any:
    if maker.reader.encoder.is_coded:
        maker.reader.texts = []  # Each part of the rows has its own.
        return maker.coded(table)
    (piece,) = maker.pieces(maker.reader.read(table), sys.maxsize)
    return matrix_of(piece, maker.reader.encoder.width)


@dataclass(frozen=True)
class Part:
    """A frame's rows that have labels."""

    selection: Selection
    table: Table
    y: NDArray[Any]
    weights: NDArray[Any] | None
    offset: NDArray[Any] | None
    unlabelled: Unlabelled

    @property
    def nbytes(self) -> int:
        return self.table.nbytes

    @classmethod
    def of(cls, X: Any, y: Any, weights: Any, offset: Any, wishes: Wishes, first: int = 0) -> Self:
        def choose(heading: Heading) -> tuple[Selection, Any]:
            selection = select(heading, wishes, with_target=False)
            if frames.is_frame(X) and len(X) > tally.MOST_LEVELS:
                _require_few_levels(X, selection)
            return selection, selection.categorical | selection.texts

        with _as_x():
            selection, table = _typed(X, choose)
        table, y = replace(table, first=first), arrays.as_column(y, "y", table.rows)
        kept = ~are_missing(y) | (wishes.missing == "error")

        def checked(values: Any, name: str, check: Callable[[Any, int], Any]) -> Any:
            if values is None:
                return None
            values = arrays.as_vector(values, name, len(kept))
            return check(np.where(kept, values, 0), len(kept))[kept]

        return cls(
            selection,
            table.only(kept),
            y if kept.all() else y[kept],
            checked(weights, "sample_weight", arrays.as_weights),
            checked(offset, "offset", arrays.as_offsets),
            Unlabelled.of(table, kept),
        )


def _tally(closer: Closer, part: Part) -> Tally:
    counted = set(part.selection.features) - part.selection.texts
    return Tally(part.selection.heading).count(part.table, counted, closer)


def _gaps(reader: Reader, part: Part) -> tuple[Gaps, Unlabelled]:
    return Gaps.of(*reader.numeric(reader.read(part.table)), part.weights), part.unlabelled


def _reader(encoder: Encoder, wishes: Wishes) -> Reader:
    return Reader(encoder, Selection(encoder.heading, encoder.features, {}), wishes)


def learned(total: Total, selection: Selection, wishes: Wishes) -> tuple[Encoder, list[Note]]:
    """`selection` is that of any part."""
    with _as_x():
        found = kinds.judged(lambda closer: total(partial(_tally, closer)), selection, wishes)
        gaps, unlabelled = total(partial(_gaps, _reader(found.encoder, wishes)))
    encoder = gaps.filling(found.encoder, wishes)
    doubts = [note._replace(text=_without_options(note.text)) for note in found.doubts]
    return encoder, [*unlabelled.notes(), *doubts, *described(encoder, gaps, selection.heading)]


class Encoding:
    """Makes parts into the arguments of a fit."""

    def __init__(self, encoder: Encoder, wishes: Wishes) -> None:
        self._maker = Maker(_reader(encoder, wishes))

    def __call__(self, part: Part) -> tuple[Any, ...]:
        heading = self._maker.reader.encoder.heading
        heading.require_same(part.selection.heading)
        with _as_x():
            X = _matrix(self._maker, part.table) if part.table.rows else np.empty((0, 1))
        return X, part.y, part.weights, part.offset


def encoded_like(X: Any, encoder: Encoder) -> tuple[Any, list[Note]]:
    """Columns that the model has no use for are passed over in silence: y is often among them."""
    wishes = Wishes().for_model(encoder)

    def choose(heading: Heading) -> tuple[Selection, Any]:
        selection = match(heading, Shape(encoder), wishes)[0]
        return selection, set(selection.features[len(encoder.numeric) :])

    with _as_x():
        selection, table = _typed(X, choose)
        maker = Maker(Reader(encoder, selection, wishes))
        X = _matrix(maker, table)
    return X, [note._replace(text=_without_options(note.text)) for note in maker.notes()]
