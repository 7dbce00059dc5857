"""Dask's partitions as chunks of numbers, which stay on its workers."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import dask
import numpy as np
import scipy.sparse

from pyhog._features.columns import Wishes, select
from pyhog._features.data import Data
from pyhog._features.frames import Encoding, Part
from pyhog._files.frames import heading_of
from pyhog._files.table import Note
from pyhog._settings import Settings
from pyhog._sources.expanded import described, expander
from pyhog._sources.tables import Rules
from pyhog._sources.tasks import Held, current_client, delayed, naming_partition, summed
from pyhog._sources.validation import Chunk

Blocks = Sequence[tuple[Any, ...]]
"""Each partition's X, y, weights and offset, as Delayed objects or None."""


def checked(blocks: Sequence[Any], settings: Settings) -> list[Any]:
    alone = replace(settings, threads=1)
    return [delayed(_chunk, alone, number)(block) for number, block in enumerate(blocks)]


def of_frames(blocks: Blocks, example: Any, rules: Rules) -> tuple[list[Any], Data, list[Note]]:
    """As blocks of numbers. All partitions get the levels and means of the whole."""
    wishes = rules.wishes
    parts = [delayed(_part, wishes, number)(*block) for number, block in enumerate(blocks)]
    if current_client():
        parts = list(dask.persist(*parts))

    def total(task: Callable[[Part], Any]) -> Any:
        found = summed([delayed(_on_part, task, number)(part) for number, part in enumerate(parts)])
        if found is None:
            raise ValueError("X has no rows")
        return found

    encoder, notes = rules.learned(total, select(heading_of(example), wishes, with_target=False))
    encoding = delayed(Encoding, encoder, wishes)()
    rows = [delayed(_encoded, number)(encoding, part) for number, part in enumerate(parts)]
    file = Data(X=None, y=None, names=encoder.names, _encoder=encoder)
    if not wishes.formula:
        return rows, file, notes
    expand = expander(wishes.formula, encoder, [], intercept=rules.intercept)
    notes += expand.learn(lambda task: summed(list(map(delayed(expand.surveyed, task), rows))))
    return list(map(delayed(expand.__call__), rows)), described(file, expand.expansion), notes


def _part(wishes: Wishes, number: int, X: Any, y: Any, weights: Any, offset: Any) -> Held:
    """One, or none for an empty partition."""
    if X.shape[0] == np.size(y) == 0:
        return Held()
    with naming_partition(number):
        _require_same_order(X, y=y, sample_weight=weights, offset=offset)
        return Held([Part.of(X, y, weights, offset, wishes)])


def _on_part(task: Callable[[Part], Any], number: int, held: list[Part]) -> Any:
    if not held:
        return None
    unlabelled = held[0].unlabelled
    where = unlabelled.first and f"{unlabelled.first} of partition {number}"
    with naming_partition(number):
        return task(replace(held[0], unlabelled=replace(unlabelled, first=where)))


def _encoded(number: int, encoding: Encoding, held: list[Part]) -> tuple[Any, ...]:
    with naming_partition(number):
        return encoding(held[0]) if held else (np.empty((0, 1)), (), None, None)


def _require_same_order(X: Any, **columns: Any) -> None:
    """Rows are paired by position. The same index in another order shows that this is wrong."""
    for name, column in columns.items():
        if hasattr(column, "iloc") and not X.index.equals(column.index):
            ours, theirs = X.index.value_counts(), column.index.value_counts()
            if ours.equals(theirs.reindex(ours.index)) and len(X) == len(column):
                raise ValueError(
                    f"X and {name} have the same index in different orders; take them from one "
                    "frame"
                )


def _chunk(settings: Settings, number: int, block: Sequence[Any]) -> Held:
    """One, or none for an empty partition."""
    X, y, weights, offset = block
    if X.shape[0] == np.size(y) == 0:
        return Held()
    if hasattr(X, "to_scipy_sparse") and not scipy.sparse.issparse(X):  # from pydata's `sparse`
        X = X.to_scipy_sparse()
    with naming_partition(number):
        return Held([Chunk.of(X, y, weights, offset, settings)])
