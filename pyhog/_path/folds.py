"""Cross-validation by weights, so that every fold reads the same X."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from pyhog._binding.arrays import Vector
from pyhog._fit import Input, in_memory
from pyhog._losses import Loss
from pyhog._settings import Settings
from pyhog._sources.rows import RowNumbers, Rows


def _dealt(rows: Rows, count: int, seed: int) -> NDArray[np.intp]:
    """Each row's fold, so that all have targets alike. A row with no weight is in none, nor is the
    only row of a class or the only count above 0, which no other could stand in for."""
    candidates, loss = np.flatnonzero(rows.weights_of(None)), rows.loss
    has_rare_class = loss.classifies
    if loss.classifies or loss.has_tail:
        targets = rows.targets[candidates]
        _, classes, sizes = np.unique(
            targets if loss.classifies else targets > 0, False, True, True
        )
        candidates, has_rare_class = candidates[sizes[classes] > 1], loss.classifies or 2 in sizes
    if len(candidates) < count:
        raise ValueError(f"{count} folds need as many rows to hold out, not {len(candidates)}")
    random = np.random.default_rng(seed)
    order = random.permutation(candidates)
    order = order[rows.targets[order].argsort(kind="stable")]
    turns = np.tile(np.arange(count), (-(-len(order) // count), 1))
    folds = np.full(rows.count, -1)
    # A class's rows must not all fall in one fold, as they could in two shuffled rounds.
    turns = turns if has_rare_class else random.permuted(turns, axis=1)
    folds[order] = turns.ravel()[: len(order)]
    return folds


@dataclass(frozen=True)
class Fold:
    training: Input
    held_out: RowNumbers
    weights: Vector
    """Of the rows that are held out."""

    def at(self, x: Vector) -> tuple[Vector, Vector, Loss]:
        """The held-out rows' margins and targets. The fit that ended at x has left the margins."""
        rows = self.training.source.total(lambda rows: rows)
        return rows.margins_at(x)[self.held_out], rows.targets[self.held_out], rows.loss


@dataclass
class Scores:
    """One fold's mean held-out losses along a path, and their gains on the first. The gains keep
    the digits that a wild target takes from the losses."""

    losses: list[float] = field(default_factory=list)
    gains: list[float] = field(default_factory=list)
    weight: float = 0.0
    _first_margins: Vector | None = None

    def add(self, fold: Fold, x: Vector) -> None:
        z, y, loss = fold.at(x)
        if self._first_margins is None:
            self._first_margins, self.weight = z, float(fold.weights.sum())
        rises = loss.rises(self._first_margins, z, y)
        self.losses.append(float(np.average(loss.values(z, y), weights=fold.weights)))
        self.gains.append(-float(np.average(rises, weights=fold.weights)))


def folds(given: Input, count: int, settings: Settings) -> Iterator[Fold]:
    if not count or given.chunk is None:
        return
    rows = given.source.total(lambda rows: rows)
    numbers, weights = _dealt(rows, count, settings.seed), rows.weights_of(None)
    for fold in range(count):
        chunk = replace(given.chunk, weights=weights * (numbers != fold))
        held_out = np.flatnonzero(numbers == fold)
        yield Fold(in_memory(chunk, settings, given.file), held_out, weights[held_out])
