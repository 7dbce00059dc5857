"""The rows' second derivatives at a point, less those that a step shows to be short-lived.

A long row on its way to the loss's flat tail has much curvature now and none soon, so a quadratic
model can miss a large gap behind it. Such a row is a leaver.
"""

from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self
from uuid import UUID, uuid4

import numpy as np
from numpy.typing import NDArray

from pyhog._binding.arrays import Vector
from pyhog._optimise.algebra import dot
from pyhog._sources.rows import RowNumbers, Rows, Sums
from pyhog._sources.source import Largest

MOST_OVERSHOOT = 0.4
"""An exact Hessian would allow 1. The rest is room for a sampled one, at the cost of more leavers."""


class Look(NamedTuple):
    """What a step does to the rows that have not left. Each is a sum over rows, not a mean."""

    leavers: int
    beyond_quadratic: float
    """How much more than the quadratic model says they could fall."""
    heaviest: Largest
    """The most that they could fall if one sampled row were the only one of its kind."""

    @classmethod
    def nothing(cls) -> Self:
        return cls(0, 0.0, Largest(0))


@dataclass(frozen=True, eq=False)
class Curvature:
    x: Vector
    changes: tuple[Vector, ...] = ()
    """The steps whose leavers have no curvature here."""
    least: float = 0.0
    """Of a row's curvature, as a share of its slope."""
    only_falling: bool = False
    """Whether a row must have a falling loss to leave."""
    identity: UUID = field(default_factory=uuid4, init=False)

    def without_leavers_of(self, change: Vector) -> Self:
        return replace(self, changes=(*self.changes, change))

    def _at(self, rows: Rows, chosen: RowNumbers | None) -> tuple[Vector, Vector]:
        which = slice(None) if chosen is None else chosen
        return rows.margins_at(self.x)[which], rows.targets[which]

    def _overshoots(self, rows: Rows, chosen: RowNumbers | None, moves: Vector) -> Vector:
        z, y = self._at(rows, chosen)
        found = rows.loss.overshoots(z, y, moves)
        return found * (moves * rows.loss.slopes(z, y) < 0) if self.only_falling else found

    def _leavers(self, rows: Rows, chosen: RowNumbers | None) -> NDArray[np.bool_]:
        """Two rows: whether each leaves, and whether it does so with a falling loss."""
        z, y = self._at(rows, chosen)
        found = np.zeros((2, len(z)), bool)
        for change in self.changes:
            moves = rows.margins(change, chosen)
            leaves = self._overshoots(rows, chosen, moves) > MOST_OVERSHOOT
            found |= leaves, leaves & (moves * rows.loss.slopes(z, y) < 0)
        return found

    def of(self, rows: Rows, chosen: RowNumbers | None = None) -> Vector:
        """With the rows' weights."""
        weights = rows.weights_of(chosen)
        if rows.loss.quadratic:
            return weights
        found = rows.loss.curvatures(*self._at(rows, chosen))
        if self.least:
            found = np.maximum(
                found, self.least * np.abs(rows.loss.slopes(*self._at(rows, chosen)))
            )
        if self.changes:
            found[self._leavers(rows, chosen)[0]] = 0
        return found * weights

    def pulls(self, rows: Rows) -> Vector:
        """The rows' weighted slopes."""
        return rows.weights_of(None) * rows.loss.slopes(*self._at(rows, None))

    def quadratic(self, rows: Rows) -> Rows:
        if rows.memo.get(Curvature, [None])[0] != self.identity:
            rows.memo[Curvature] = self.identity, rows.quadratic(self.of(rows))
        found: Rows = rows.memo[Curvature][1]
        return found

    def apart(self, rows: Rows) -> tuple[float, Sums]:
        """The summed loss of the leavers whose loss falls, and the sums over all other rows."""
        gone, weights = np.flatnonzero(self._leavers(rows, None)[1]), rows.weights_of(None).copy()
        lost = dot(weights[gone], rows.loss.values(*self._at(rows, gone)))
        weights[gone] = 0
        return lost, replace(rows, weights=weights).sums(self.x)

    def look(
        self,
        rows: Rows,
        change: Vector,
        chosen: RowNumbers | None = None,
        times: Vector | float = 1,
    ) -> Look:
        """Each chosen row stands for `times` rows."""
        moves, curvatures = rows.margins(change, chosen), self.of(rows, chosen)
        falls = curvatures * times * moves**2 / 2
        heaviest = Largest((falls * (times - 1)).max(initial=0))
        if rows.loss.quadratic:
            return Look(0, 0.0, heaviest)
        overshoots = self._overshoots(rows, chosen, moves)
        leavers = np.count_nonzero((overshoots > MOST_OVERSHOOT) & (curvatures > 0))
        return Look(int(leavers), dot(falls, overshoots) / 2, heaviest)
