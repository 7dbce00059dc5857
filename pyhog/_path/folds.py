"""Cross-validation by weights, so that every fold reads the same X."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from pyhog._binding.arrays import Vector, as_matrix
from pyhog._fit import Input, in_memory
from pyhog._machine import limits
from pyhog._settings import Settings
from pyhog._sources.rows import FEWEST_COPIED, RowNumbers, Rows, Whole

MOST_AT_ONCE = 50
PIECES = 32
"""Held-out rows are copied this share of X at a time."""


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


class Split(NamedTuple):
    held_out: RowNumbers
    training: RowNumbers | None = None
    """By default, all the others."""


@dataclass(frozen=True)
class Fold:
    training: Input
    held_out: RowNumbers
    weights: Vector
    """Of the rows that are held out."""

    @property
    def rows(self) -> Rows:
        return self.training.source.total(lambda rows: rows)

    @property
    def models_at_once(self) -> int:
        """As many as take no more memory than a share of X does."""
        matrix, classes = self.rows.matrix, math.prod(self.rows.loss.margin_shape)
        each = classes * (matrix.columns + len(self.held_out))
        return max(1, min(matrix.values.size // (4 * each), MOST_AT_ONCE))

    def margins(self, xs: Vector) -> Vector:
        """Of the held-out rows, for each of several models, from one look at them."""
        rows, flat, pieces = self.rows, xs.reshape(-1, xs.shape[-1]), []
        step = max(FEWEST_COPIED, rows.count // PIECES)
        for first in range(0, len(self.held_out), step):
            copy = as_matrix(rows.matrix.view()[self.held_out[first : first + step]])
            pieces.append(Rows(copy, np.zeros(copy.rows), rows.threads).moves(flat))
        z = np.vstack(pieces)
        if rows.offsets is not None:
            z += rows.offsets[self.held_out, None]
        return np.ascontiguousarray(z.reshape(len(z), *xs.shape[:-1]).swapaxes(0, 1))


@dataclass
class Scores:
    """One fold's mean held-out losses along a path, and their gains on the first. The gains keep
    the digits that a wild target takes from the losses."""

    losses: list[float] = field(default_factory=list)
    gains: list[float] = field(default_factory=list)
    weight: float = 0.0
    _first_margins: Vector | None = None

    def add(self, fold: Fold, xs: Vector) -> None:
        y, loss = fold.rows.targets[fold.held_out], fold.rows.loss
        for z in fold.margins(xs):
            if self._first_margins is None:
                self._first_margins, self.weight = z.copy(), float(fold.weights.sum())
            rises = loss.rises(self._first_margins, z, y)
            self.losses.append(float(np.average(loss.values(z, y), weights=fold.weights)))
            self.gains.append(-float(np.average(rises, weights=fold.weights)))


class Folds:
    def __init__(self, given: Input, splits: Sequence[Split]) -> None:
        self._given, self._rows = given, given.source.total(lambda rows: rows)
        self.splits = splits

    @classmethod
    def dealt(cls, given: Input, count: int, seed: int) -> Self:
        numbers = _dealt(given.source.total(lambda rows: rows), count, seed)
        return cls(given, [Split(np.flatnonzero(numbers == each)) for each in range(count)])

    def fold(self, number: int, settings: Settings) -> Fold:
        assert self._given.chunk is not None
        weights, (held_out, training) = self._rows.weights_of(None), self.splits[number]
        others = 1 - np.bincount(held_out, minlength=len(weights))
        uses = others if training is None else np.bincount(training, minlength=len(weights))
        chunk = replace(self._given.chunk, weights=weights * uses)
        found = Fold(in_memory(chunk, settings, self._given.file), held_out, weights[held_out])
        if np.array_equal(uses, others):
            found.rows.memo["whole"] = Whole(self._rows, held_out)
        return found

    def at_once(self, most: int) -> int:
        """Small ones would only wait for each other's turn in Python."""
        wanted = self._rows.threads_for(self._rows.matrix.values.size)
        return next(
            count
            for count in range(min(wanted, most), 0, -1)
            if count == 1 or limits.has_room_for(count * self._rows.nbytes)
        )
