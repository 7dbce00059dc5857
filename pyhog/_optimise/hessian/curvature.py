"""The rows' second derivatives at a point, less those that a step shows to be short-lived.

A long row on its way to the loss's flat tail has much curvature now and none soon, so a quadratic
model can miss a large gap behind it. Newton's step predicts a slope for it that the loss cannot
have, or nearly so, and the row is then called infeasible.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self
from uuid import UUID, uuid4

import numpy as np
from numpy.typing import NDArray

from pyhog._binding.arrays import Vector
from pyhog._optimise.algebra import dot
from pyhog._sources.rows import RowNumbers, Rows, Sums
from pyhog._sources.source import Largest, T

MOST_OVERSHOOT = 0.4
"""An exact Hessian would allow 1. The rest is room for a sampled one, and drops more rows."""
MOST_KINKED_OVERSHOOT = 0.8
"""Where the curvature jumps, some rows are always near the limit. They are left out at the one
above, and a step stands unless it takes another past this."""
LEAST_NEARNESS = 0.15
"""Rows that are further from a kink get no curvature, and so cost a product nothing."""
SMALL_SAMPLE = 16
"""Moves are kept if they are of no more than one row in this many."""


class Look(NamedTuple):
    """What a step does to the rows that have not left. Each is a sum over rows, not a mean."""

    infeasible: int
    beyond_quadratic: float
    """How much more than the quadratic model says they could fall."""
    heaviest: Largest
    """The most that they could fall if one sampled row were the only one of its kind."""

    @classmethod
    def nothing(cls) -> Self:
        return cls(0, 0.0, Largest(0))


class _InfeasibleRows(NamedTuple):
    places: RowNumbers
    falling: NDArray[np.bool_]
    """Towards a loss of zero."""
    moves: Vector
    """Cut short where they would lead to a slope that the loss cannot have."""


@dataclass(frozen=True, eq=False)
class Curvature:
    x: Vector
    changes: tuple[Vector, ...] = ()
    """The steps whose infeasible rows have no curvature here."""
    least: float = 0.0
    """Of a row's curvature, as a share of that which would steady it."""
    reach: float = 0.0
    """Rows that are about this near to having curvature get some of it."""
    only_falling: bool = False
    """Whether a row must have a falling loss to leave."""
    identity: UUID = field(default_factory=uuid4, init=False)

    def without_infeasible_of(self, change: Vector) -> Self:
        return replace(self, changes=(*self.changes, change))

    def _at(self, rows: Rows, chosen: RowNumbers | None) -> tuple[Vector, Vector]:
        which = slice(None) if chosen is None else chosen
        return rows.margins_at(self.x)[which], rows.targets[which]

    @staticmethod
    def _moves(rows: Rows, change: Vector, chosen: RowNumbers | None) -> Vector:
        """Those of a sample are asked for again and again, and its rows are far apart in memory."""
        if chosen is None or len(chosen) > rows.count / SMALL_SAMPLE:
            return rows.moves(change, chosen)
        for known, known_rows, moves in rows.memo.setdefault("moves", []):
            if known is change and np.array_equal(known_rows, chosen):
                return np.asarray(moves)
        moves = rows.moves(change, chosen)
        rows.memo["moves"] = [(change, chosen, moves), *rows.memo["moves"][:2]]
        return moves

    def _infeasible(
        self,
        rows: Rows,
        change: Vector,
        chosen: RowNumbers | None = None,
        moves: Vector | None = None,
        most: float = MOST_OVERSHOOT,
    ) -> _InfeasibleRows:
        moves = self._moves(rows, change, chosen) if moves is None else moves
        safe = most * rows.loss.smooth
        places = np.flatnonzero((moves > safe) | (moves < -safe))
        z, y = self._at(rows, places if chosen is None else chosen[places])
        moves = moves[places]
        overshoots, falling = rows.loss.overshoots(z, y, moves), moves * rows.loss.slopes(z, y) < 0
        leave = (overshoots > most) & (falling | (not self.only_falling))
        return _InfeasibleRows(
            places[leave],
            falling[leave] & rows.loss.fades,
            moves[leave] / np.maximum(overshoots[leave], 1),
        )

    def _infeasible_among_all(self, rows: Rows, change: Vector) -> _InfeasibleRows:
        chosen = rows.within_reach(change, MOST_OVERSHOOT * rows.loss.smooth)
        found = self._infeasible(rows, change, chosen)
        return found if chosen is None else found._replace(places=chosen[found.places])

    def _all_infeasible(self, rows: Rows) -> list[_InfeasibleRows]:
        """For each change."""
        return self._kept(
            rows,
            _InfeasibleRows,
            lambda: [self._infeasible_among_all(rows, each) for each in self.changes],
        )

    def _kept(self, rows: Rows, key: type, make: Callable[[], T]) -> T:
        """In the rows' memo, until another curvature asks."""
        if rows.memo.get(key, [None])[0] != self.identity:
            rows.memo[key] = self.identity, make()
        found: T = rows.memo[key][1]
        return found

    def of(self, rows: Rows, chosen: RowNumbers | None = None) -> Vector:
        """With the rows' weights."""
        if rows.loss.quadratic:
            return rows.weights_of(chosen)
        if chosen is None and rows.loss.has_link:  # NumPy's exp is slow, and has one thread
            found = rows.derivatives(rows.margins_at(self.x), self.least).curvatures
        else:
            found = self._before_dropping(rows, chosen)
        some = (self._infeasible(rows, change, chosen) for change in self.changes)
        for infeasible in self._all_infeasible(rows) if chosen is None else some:
            found[infeasible.places] = 0
        return found

    def _before_dropping(self, rows: Rows, chosen: RowNumbers | None) -> Vector:
        z, y = self._at(rows, chosen)
        found = rows.loss.curvatures(z, y)
        if self.least:
            found = np.maximum(found, self.least * rows.loss.steadying(z, y))
        if self.reach:
            nearness = self.reach / (self.reach + rows.loss.distances_to_curvature(z, y))
            nearness *= nearness * nearness * (nearness > LEAST_NEARNESS)
            found = np.maximum(found, nearness)
        return found if rows.weights is None else found * rows.weights_of(chosen)

    def slopes(self, rows: Rows) -> Vector:
        """The rows' weighted slopes."""
        return rows.weights_of(None) * rows.loss.slopes(*self._at(rows, None))

    def quadratic(self, rows: Rows) -> Rows:
        return self._kept(rows, Curvature, lambda: rows.quadratic(self.of(rows)))

    def product(self, rows: Rows, direction: Vector) -> tuple[Vector, float]:
        """The summed Hessian times the direction, and that times the direction."""
        sums = self.quadratic(rows).sums(direction)
        return sums.gradient, 2 * sums.loss

    def apart(self, rows: Rows) -> tuple[float, Sums]:
        """The summed loss of the infeasible rows whose loss falls, and the sums over the others."""
        gone = np.unique(
            np.concatenate([each.places[each.falling] for each in self._all_infeasible(rows)])
        )
        weights = rows.weights_of(None).copy()
        lost = dot(weights[gone], rows.loss.values(*self._at(rows, gone)))
        weights[gone] = 0
        return lost, replace(rows, weights=weights).sums(self.x)

    def relieved(self, rows: Rows) -> tuple[float, Vector]:
        """If the first change's infeasible rows had the slopes that it predicts: how far above
        those tangents their losses are, and what that adds to the gradient."""
        places, _, moves = self._all_infeasible(rows)[0]
        (z, y), loss = self._at(rows, places), rows.loss
        turns = loss.curvatures(z, y) * moves
        slopes = loss.slopes(z, y) + turns
        above = dot(rows.weights_of(places), loss.heights(z, y, slopes))
        return max(above, 0), rows.combined(places, turns * rows.weights_of(places))

    def look(
        self,
        rows: Rows,
        change: Vector,
        chosen: RowNumbers | None = None,
        times: Vector | float = 1,
    ) -> Look:
        """Each chosen row stands for `times` rows."""
        moves, curvatures = self._moves(rows, change, chosen), self.of(rows, chosen)
        decreases, loss = curvatures * moves**2 * times / 2, rows.loss
        heaviest = Largest((decreases * (times - 1)).max(initial=0))
        if loss.quadratic:
            return Look(0, 0.0, heaviest)
        most = MOST_OVERSHOOT if loss.smooth else MOST_KINKED_OVERSHOOT
        infeasible = curvatures[self._infeasible(rows, change, chosen, moves, most).places]
        # While a row stays, its conjugate is within this of the quadratic.
        beyond = dot(decreases, np.minimum(np.abs(moves), MOST_OVERSHOOT)) / 2 * loss.smooth
        return Look(int(np.count_nonzero(infeasible)), beyond, heaviest)
