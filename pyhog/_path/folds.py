"""Cross-validation by weights, so that every fold reads the same X."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from pyhog._binding.arrays import Vector
from pyhog._fit import Input, in_memory
from pyhog._settings import Settings
from pyhog._sources.rows import RowNumbers, Rows


def _dealt(rows: Rows, count: int, seed: int) -> NDArray[np.intp]:
    """Each row's fold, so that all have targets alike. A row with no weight is in none, nor is the
    only row of a class, which no other could stand in for."""
    candidates = np.flatnonzero(rows.weights_of(None))
    if rows.loss.classifies:
        _, classes, sizes = np.unique(rows.targets[candidates], False, True, True)
        candidates = candidates[sizes[classes] > 1]
    if len(candidates) < count:
        raise ValueError(f"{count} folds need as many rows to hold out, not {len(candidates)}")
    random = np.random.default_rng(seed)
    order = random.permutation(candidates)
    order = order[rows.targets[order].argsort(kind="stable")]
    turns = np.tile(np.arange(count), (-(-len(order) // count), 1))
    folds = np.full(rows.count, -1)
    # A class's rows must not all fall in one fold, as they could in two shuffled rounds.
    turns = turns if rows.loss.classifies else random.permuted(turns, axis=1)
    folds[order] = turns.ravel()[: len(order)]
    return folds


@dataclass(frozen=True)
class Fold:
    training: Input
    held_out: RowNumbers
    weights: Vector
    """Of the rows that are held out."""

    @property
    def weight(self) -> float:
        return float(self.weights.sum())

    def score(self, x: Vector) -> float:
        """The held-out rows' mean loss. The fit that ended at x has left their margins."""

        def losses(rows: Rows) -> Vector:
            return rows.loss.values(rows.margins_at(x)[self.held_out], rows.targets[self.held_out])

        return float(np.average(self.training.source.total(losses), weights=self.weights))


def folds(given: Input, count: int, settings: Settings) -> Iterator[Fold]:
    if not count or given.chunk is None:
        return
    rows = given.source.total(lambda rows: rows)
    numbers, weights = _dealt(rows, count, settings.seed), rows.weights_of(None)
    for fold in range(count):
        chunk = replace(given.chunk, weights=weights * (numbers != fold))
        held_out = np.flatnonzero(numbers == fold)
        yield Fold(in_memory(chunk, settings, given.file), held_out, weights[held_out])
