"""The caller's X as numbers, if it is a data frame, chunks of them, or a file's table."""

import functools
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, islice
from typing import Any

import numpy as np

from pyhog._features import frames
from pyhog._features.baselines import with_baselines
from pyhog._features.columns import Selection, Wishes
from pyhog._features.data import Data
from pyhog._features.encoder import Encoder
from pyhog._features.frames import Encoding, Part
from pyhog._features.matrix import written_as
from pyhog._features.spooled import Chunks
from pyhog._features.tally import Tally
from pyhog._files.table import Note
from pyhog._sources.source import add
from pyhog._sources.stream import changed, items_of, require_chunks, unpacked


@dataclass(frozen=True)
class Rules:
    wishes: Wishes
    baselines: bool
    """With no l2, a column for every level would leave the coefficients undetermined."""
    intercept: bool

    def learned(self, total: frames.Total, selection: Selection) -> tuple[Encoder, list[Note]]:
        encoder, notes = frames.learned(total, selection, self.wishes)
        if self.baselines and not encoder.is_coded:
            encoder = encoder.with_baselines(intercept=self.intercept)
        return encoder, notes

    def refuse_array(self) -> None:
        if self.wishes.categorical:
            raise TypeError("categorical needs X as a data frame, or as a table from `read`")


def encoded(data: Data, rules: Rules) -> tuple[Data, list[Note]]:
    """With no y, X is chunks."""
    X, encoder, wishes = data.X, data._own_encoder(), rules.wishes
    is_changed = wishes.categorical or wishes.formula or wishes.ignore
    if encoder and encoder.is_coded:
        if wishes.categorical or (wishes.missing == "error" and encoder.means is not None):
            raise ValueError("with a formula, give categorical and missing to `read`")
        return data, []
    if encoder and not (is_changed or (wishes.missing == "error" and encoder.indicated)):
        narrow = rules.baselines and encoder.factors
        return with_baselines(data, encoder, intercept=rules.intercept) if narrow else data, []
    if data.y is None and not isinstance(X, Chunks):
        return _chunks(data, rules)
    if not (encoder or frames.is_table(X)):
        rules.refuse_array()
        return replace(data, _encoder=None), []
    part = Part.of(data if encoder else X, data.y, data.weights, data.offset, wishes)
    learned, notes = rules.learned(lambda task: task(part), part.selection)
    X, y, weights, offset = Encoding(learned, wishes)(part)
    learned = written_as(learned, encoder) if encoder else learned
    found = replace(data, X=X, y=y, weights=weights, offset=offset)
    return replace(found, names=learned.names, _encoder=learned), notes


def _has_table(item: Any) -> bool:
    return frames.is_table(item if isinstance(item, Data) else unpacked(item)[0])


def _part(item: Any, wishes: Wishes, first: int = 0) -> Part | None:
    """None if it has no rows."""
    X, y, weights, offset = unpacked(item)
    if np.shape(X)[0] == np.size(y) == 0:
        return None
    if not _has_table(item):
        raise ValueError("X is a table in one part and a plain array in another")
    return Part.of(item if isinstance(item, Data) else X, y, weights, offset, wishes, first)


def _parts(items: Iterable[Any], wishes: Wishes) -> Iterator[Part]:
    done = 0
    for item in items:
        if part := _part(item, wishes, done):
            done += part.table.rows + part.unlabelled.count
            yield part


class _Peeked:
    """A source whose first pass has begun, so that looking at its first chunk costs no pass."""

    def __init__(self, source: Any) -> None:
        self._source, items = source, iter(items_of(source))
        self.first = list(islice(items, 1))
        self._begun: Iterator[Any] | None = chain(self.first, items)

    def __iter__(self) -> Iterator[Any]:
        begun, self._begun, self.first = self._begun, None, []
        return begun or iter(items_of(self._source))


def _joined(left: Any, right: Any) -> Any:
    """In place for tallies, which may be large."""
    return left.include(right) if isinstance(left, Tally) else add(left, right)


def _chunks(data: Data, rules: Rules) -> tuple[Data, list[Note]]:
    require_chunks(data.X)
    source = data.X if isinstance(data.X, Sequence) else _Peeked(data.X)
    first = source.first if isinstance(source, _Peeked) else list(islice(source, 1))
    if not any(map(_has_table, first)):
        rules.refuse_array()
        return replace(data, X=source), []
    wishes = rules.wishes
    if (part := _part(first[0], wishes) or next(_parts(source, wishes), None)) is None:
        raise ValueError("the chunks have no rows")

    def total(task: Callable[[Part], Any]) -> Any:
        if (found := functools.reduce(_joined, map(task, _parts(source, wishes)), None)) is None:
            raise ValueError("the chunks must be the same on every pass, but one pass had no rows")
        return found

    encoder, notes = rules.learned(total, part.selection)
    encoding = Encoding(encoder, wishes)

    def encode(item: Any) -> tuple[Any, ...]:
        return (
            encoding(part) if (part := _part(item, wishes)) else (np.empty((0, 1)), (), None, None)
        )

    return replace(data, X=changed(source, encode), names=encoder.names, _encoder=encoder), notes
