"""grid(): a coefficient for each cell of a grid over a few columns, with no baseline.

A factor's axis has its levels. A number's has knots, between which the effect is a straight line.
Only the cells that occur get a column, and a ridge shrinks each towards having no effect.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyhog._binding.arrays import Vector
from pyhog._features.coded import Coded
from pyhog._features.encoder import Encoder
from pyhog._features.levels import UNSEEN
from pyhog._features.terms.cross import Cross
from pyhog._features.terms.distinct import Distinct, places_among
from pyhog._features.terms.levels import Levels
from pyhog._features.terms.values import spelling, values_of
from pyhog._features.terms.variable import Block, Variable, finite
from pyhog._formula.formula import Formula
from pyhog._formula.syntax import Node

USUAL_KNOTS, MOST_KNOTS = 8, 1000
TAILS = 0.01
"""This share of the rows, over the number of knots, lies past each end, so that a wild value does
not stretch the grid."""
MOST_TABULATED = 1 << 20
"""A grid with no more cells finds them by position, and a larger one by hashing."""


def knots_among(found: Distinct, count: int) -> Vector:
    """Halfway between the quantiles of the rows and of the distinct values, so that one common
    value does not take them all. Each is a value that occurs."""
    if len(found.values) <= count:
        return found.values
    below = found.counts.cumsum() / found.counts.sum()
    first, last = below.searchsorted([TAILS / count, 1 - TAILS / count])
    kept = slice(first, last + 1) if first < last else slice(None)
    values, counts = found.values[kept], found.counts[kept]
    shares = counts / counts.sum() + 1 / len(counts)
    middles = shares.cumsum() - shares / 2
    places = np.interp(np.linspace(middles[0], middles[-1], count), middles, np.arange(len(values)))
    return np.asarray(values[np.unique(places.round().astype(np.intp))])


class Knots(Variable):
    """A number's axis. Gaps have a place of their own after the knots, if there were any."""

    def __init__(self, formula: Formula, value: Node, encoder: Encoder, count: int) -> None:
        parts = value, Node("number", value.place, str(count))
        super().__init__(formula, Node("call", value.place, "knots", parts), encoder)
        self.value, self._count = value, count

    def survey(self, coded: Coded) -> tuple[Distinct, int]:
        is_gap = np.isnan(values := values_of(self.formula, self.value, coded))
        return Distinct.of(values[~is_gap], may_thin=True), int(is_gap.sum())

    def learnt(self, survey: tuple[Distinct, int]) -> dict[str, Any]:
        found, gaps = survey
        if not len(found.values):
            raise self.formula.fault(self.value, f"{self.value} has only gaps")
        knots, mean = knots_among(found, self._count), np.average(found.values, 0, found.counts)
        return {"knots": knots.tolist(), "mean": None if gaps else float(mean)}

    def remember(self, learnt: dict[str, Any]) -> None:
        self._knots = finite(learnt["knots"], 1)
        self._mean = None if learnt["mean"] is None else float(finite(learnt["mean"], 0))
        if not (len(self._knots) and (np.diff(self._knots) > 0).all()):
            raise ValueError("a grid's knots are out of order")

    @property
    def has_gaps(self) -> bool:
        return self._mean is None

    @property
    def levels(self) -> list[str]:
        spell = spelling(self.value, self.encoder)
        return [*map(spell, self._knots.tolist()), *[""] * self.has_gaps]

    @property
    def width(self) -> int:
        return len(self._knots) + self.has_gaps

    @property
    def entries(self) -> int:
        return 2

    def block(self, coded: Coded) -> Block:
        values, count = values_of(self.formula, self.value, coded), len(self._knots)
        places = np.interp(values, self._knots, np.arange(count))
        if (is_gap := np.isnan(values)).any():
            mean = self._mean
            places[is_gap] = count if mean is None else np.interp(mean, self._knots, range(count))
        below = places.astype(np.int32)
        past, above = places - below, np.minimum(below + 1, self.width - 1)
        return Block(np.column_stack([1 - past, past]), np.column_stack([below, above]))


class Grid(Variable):
    """It surveys the rows once its axes have learnt from them."""

    def __init__(
        self, formula: Formula, node: Node, encoder: Encoder, axes: Sequence[Knots | Levels]
    ) -> None:
        super().__init__(formula, node, encoder)
        self.axes = tuple(axes)

    @property
    def _cells(self) -> int:
        if (count := math.prod(each.width for each in self.axes)) >= 2**63:
            raise self.formula.fault(self.node, "these have too many levels to be combined")
        return count

    def _keyed(self, coded: Coded) -> tuple[Vector, NDArray[np.integer]]:
        values, keys = Cross(self.axes, self.axes).block(coded)
        assert keys is not None
        return values, keys

    def survey(self, coded: Coded) -> Distinct:
        cells, (values, keys) = self._cells, self._keyed(coded)
        if cells > MOST_TABULATED:
            return Distinct.of(keys[values > 0])
        sums = np.bincount(keys.ravel(), values.ravel())
        return Distinct(known := np.flatnonzero(sums), sums[known])

    def learnt(self, survey: Distinct) -> dict[str, Any]:
        return {"cells": survey.values.tolist()}

    def remember(self, learnt: dict[str, Any]) -> None:
        self._known, self._table = np.array(learnt["cells"], np.int64), None
        if not (np.diff([-1, *learnt["cells"], self._cells]) > 0).all():
            raise ValueError("a grid's cells are out of order")
        if self._cells <= MOST_TABULATED:
            self._table = np.full(self._cells, UNSEEN, np.int32)
            self._table[self._known] = np.arange(self.width)

    @property
    def width(self) -> int:
        return len(self._known)

    @property
    def entries(self) -> int:
        return math.prod(each.entries for each in self.axes)

    def names(self) -> Sequence[str]:
        places = np.unravel_index(self._known, [each.width for each in self.axes])
        words = (
            np.array([level or "missing" for level in axis.levels], object)[at]
            for axis, at in zip(self.axes, places, strict=True)
        )
        return [f"{self.label}[{', '.join(cell)}]" for cell in zip(*words, strict=True)]

    def block(self, coded: Coded) -> Block:
        values, keys = self._keyed(coded)
        if self._table is None:
            places = places_among(self._known, keys.ravel()).reshape(keys.shape)
        else:
            places = self._table.take(keys)
        return Block(values * (places >= 0), np.maximum(places, 0))
