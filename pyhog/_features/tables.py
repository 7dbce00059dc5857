"""A table file's rows, by an encoder that is learned from it or by a model's."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyhog._features import kinds, labels, totals
from pyhog._features.columns import OFFSET, WEIGHTS, Selection, Wishes, select
from pyhog._features.data import Data
from pyhog._features.expansion import Expansion
from pyhog._features.gaps import Gaps
from pyhog._features.labels import Unlabelled
from pyhog._features.matching import Shape, match
from pyhog._features.matrix import Maker
from pyhog._features.notes import described
from pyhog._features.tally import Closer, Tally
from pyhog._features.values import Reader
from pyhog._files.gather import Piece
from pyhog._files.spool import Store
from pyhog._files.table import Heading, Note, Table, TableFile
from pyhog._formula.formula import Formula
from pyhog._machine import limits

NOTHING = np.empty(0)


@dataclass
class TableRows:
    """A piece is the labels, weights and offset, each empty if there is none; and then X's."""

    tables: Iterator[Table]
    maker: Maker
    share_read: Callable[[], float | None]
    other_notes: Callable[[], list[Note]]
    keeps_unlabelled: bool
    formula: Formula | None = None
    has_truths: bool = False
    is_settled = True

    def pieces(self) -> Iterator[Piece]:
        reader, empty = self.maker.reader, True
        for table in map(reader.read, self.tables):
            y, has_label = reader.labels(table)
            if not (self.keeps_unlabelled or has_label.all()):
                table, y, has_label = table.only(has_label), y[has_label], has_label[has_label]
            if not table.rows:
                continue
            self.has_truths = table.meanings.get(reader.selection.target) == "truth"  # type: ignore[arg-type]
            weights, offset = reader.role(table, WEIGHTS, has_label), reader.role(table, OFFSET)
            columns, done = [NOTHING if each is None else each for each in (y, weights, offset)], 0
            for piece in self.maker.pieces(table):
                rows = slice(done, done := done + len(piece[0]))
                yield [*(each[rows] for each in columns), *piece]
            empty = False
        if empty:
            raise ValueError("has no rows")

    def _labels(self, y: NDArray[Any]) -> NDArray[Any] | None:
        lacking = y == "" if y.dtype.kind == "U" else np.isnan(y)
        if lacking.all():
            return None
        return (
            y.astype(bool) if self.has_truths and y.dtype.kind == "f" and not lacking.any() else y
        )

    def data(self, piece: Piece) -> Data:
        y, weights, offset, *rows = piece
        encoder, selection = self.maker.reader.encoder, self.maker.reader.selection
        target, label = selection.target, selection.heading.label
        return Data(
            X=self.maker.rows_of(rows),
            y=self._labels(y),
            names=encoder.names,
            target=None if target is None else label(target),
            weights=weights if len(weights) else None,
            offset=offset if len(offset) else None,
            _roles={role: label(column) for role, column in selection.roles.items()} or None,
            _encoder=encoder,
            _formula=self.formula,
        )

    def forget_texts(self) -> None:
        """Those of the pieces so far, which must be of no more use."""
        self.maker.reader.texts.clear()

    def notes(self) -> list[Note]:
        return [*self.other_notes(), *self.maker.notes()]


def _are_classes(heading: Heading, target: int, classes: NDArray[Any] | None) -> bool:
    return (classes is not None and classes.dtype.kind in "UO") or labels.are_worded(
        heading, target
    )


def matched(
    file: TableFile, shape: Shape, wishes: Wishes, classes: NDArray[Any] | None
) -> TableRows:
    encoder, (selection, notes) = shape.encoder, match(file.heading, shape, wishes)
    target, known = selection.target, None
    if target is not None and _are_classes(file.heading, target, classes):
        has_words = classes is not None and classes.dtype.kind in "UOb"
        known = list(map(str, dict.fromkeys(classes.tolist()))) if has_words else []  # type: ignore[union-attr]
        if labels.NO_LABEL.intersection(known):
            selection = replace(selection, categorical=frozenset([target]))
    reader = Reader(encoder, selection, wishes.for_model(encoder), known)
    tables = file.pieces(selection.columns, reader.spelled(), keep_empty_rows=True)
    return TableRows(tables, Maker(reader), file.share_read, lambda: file.notes() + notes, True)


class _Passes:
    """The first pass parses the file, and later ones find its pieces in the store."""

    def __init__(
        self,
        file: TableFile,
        reopen: Callable[[], Any],
        selection: Selection,
        wishes: Wishes,
        store: Store,
    ) -> None:
        self.file, self._reopen, self.store = file, reopen, store
        self._selection, self._wishes = selection, wishes
        self._started, self.unlabelled = False, Unlabelled()
        self.notes: list[Note] = []

    def tally(self, closer: Closer) -> Tally:
        if self._started:
            self.file = self._reopen()
            self.store.clear()
        self._started, self.unlabelled, self.notes = True, Unlabelled(), []
        selection, tally = self._selection, Tally(self._selection.heading)
        columns = set(selection.columns)
        pieces = self.file.pieces(selection.columns, closer.spelled, keep_empty_rows=False)
        for whole in self._without_totals(pieces, tally):
            has_label = labels.labelled(whole, selection, self._wishes)
            self.unlabelled += Unlabelled.of(whole, has_label)
            tally.count(table := whole.only(has_label), columns, closer)
            if table.rows:
                self.store.append(table, table.nbytes, self.file.share_read())
        if not len(self.store):
            raise ValueError(
                f"has only {self.unlabelled}" if self.unlabelled.count else "has no rows"
            )
        return tally

    def _without_totals(self, pieces: Iterator[Table], tally: Tally) -> Iterator[Table]:
        """The caller counts each piece in the tally before it asks for the next."""
        if (last := next(pieces, None)) is None:
            return
        for piece in pieces:
            yield last
            last = piece
        column = totals.word_in(row := self.file.last_row())
        if column is None or column in {self._selection.target, *self._selection.categorical}:
            yield last
            return
        is_last = np.arange(last.rows) == last.rows - 1
        yield last.only(~is_last)
        if totals.is_a_level(row[column], column, tally):
            yield last.only(is_last)
            return
        text = (
            f"Left out {last.where(last.rows - 1)}, the last, as a row of totals. If "
            f"{row[column]!r} is a level, say so with categorical (--categorical)."
        )
        self.notes.append(Note(text, True))


def _gaps(reader: Reader, store: Store, unlabelled: Unlabelled) -> tuple[Gaps, Unlabelled]:
    """It also finds every cell that cannot be read, and any more rows with no label."""
    total = None
    classes: set[Any] = set()
    for table in map(reader.read, store):
        y, has_label = reader.labels(table)
        unlabelled += Unlabelled.of(table, has_label)
        if len(classes) < 2 and len(y := y[has_label]):
            classes.update(y[[0, (y != y[0]).argmax()]].tolist())
        table = table.only(has_label)
        weights = reader.role(table, WEIGHTS)
        if weights is not None and (negative := weights < 0).any():
            column = reader.selection.roles[WEIGHTS]
            raise reader.selection.fault(
                table, int(negative.argmax()), column, "the weight is negative"
            )
        found = Gaps.of(*reader.numeric(table), weights)
        total = found if total is None else total + found
    if unlabelled.count and len(classes) < 2 and not any(isinstance(c, float) for c in classes):
        left = f"only the class {classes.pop()!r:.40}" if classes else "no rows"
        raise ValueError(f"has {unlabelled}, which leaves {left}")
    assert total is not None
    return total, unlabelled


def learned(file: TableFile, reopen: Callable[[], Any], wishes: Wishes, store: Store) -> TableRows:
    selection = select(file.heading, wishes, with_target=True)
    target, passes = selection.target, _Passes(file, reopen, selection, wishes, store)
    assert target is not None
    spelled = [target] * labels.are_worded(file.heading, target)
    found = kinds.judged(passes.tally, selection, wishes, spelled)
    if wishes.formula and not found.encoder.features:
        Expansion(wishes.formula, found.encoder, (), intercept=True)  # which says why
        raise ValueError("has no columns for features")
    encoder, classes = found.encoder, None if found.labels_are_numbers else ()
    if len(store) > 1:
        limits.return_freed_memory()
    selection = replace(selection, features=encoder.features)
    gaps, unlabelled = _gaps(Reader(encoder, selection, wishes, classes), store, passes.unlabelled)
    if unlabelled.count and wishes.missing == "error":
        raise ValueError(f"has {unlabelled}")
    encoder = gaps.filling(encoder, wishes)
    notes = [*passes.file.notes(), *passes.notes, *unlabelled.notes(), *found.doubts]
    notes += described(encoder, gaps, file.heading)
    maker = Maker(Reader(encoder, selection, wishes, classes))
    return TableRows(store.drain(), maker, lambda: None, lambda: notes, False, wishes.formula)
