"""The rows' probabilities at a point, which give their Hessians, less the classes that they leave.

Newton's step predicts new probabilities. Where one would be negative, its class is dropped from
that row, which can only lower the row's loss. This is curvature.py's argument, for classes.
"""

from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self
from uuid import UUID, uuid4

import numpy as np
from numpy.typing import NDArray

from pyhog._binding import passes
from pyhog._binding.arrays import Vector
from pyhog._losses.multinomial import own_class
from pyhog._optimise.algebra import dot
from pyhog._sources.rows import Rows, Sums

LEAVING, MOST_LOSS = 0.5, 0.9
"""Shares of its probability that a step takes from a class. Past the first it is dropped, and the
step stands if none that is left loses more than the second."""
DROPPED = -1e30
"""The offset of a class that has been dropped."""


class Outlook(NamedTuple):
    """What a step does to the rows. Each is a sum over them."""

    infeasible: int
    beyond_quadratic: float
    """How much more than the quadratic model says they could fall."""


def _gains(chances: Vector, moves: Vector) -> Vector:
    """The share of itself that each probability is predicted to grow by."""
    moves = moves - np.take_along_axis(moves, chances.argmax(axis=1)[:, None], axis=1)
    return np.asarray(moves - np.einsum("ik,ik->i", chances, moves)[:, None])


@dataclass(frozen=True, eq=False)
class Mixing:
    x: Vector
    changes: tuple[Vector, ...] = ()
    """The steps whose infeasible rows have been dropped."""
    identity: UUID = field(default_factory=uuid4, init=False)

    def without_infeasible_of(self, change: Vector) -> Self:
        return replace(self, changes=(*self.changes, change))

    def _state(self, rows: Rows) -> tuple[Vector, NDArray[np.bool_]]:
        """The probabilities, and which classes are dropped. They are kept in the rows' memo."""
        if rows.memo.get(Mixing, [None])[0] != self.identity:
            margins = rows.margins_at(self.x)
            chances, dropped = rows.loss.probabilities(margins), np.zeros(margins.shape, bool)
            for change in self.changes:
                dropped |= _gains(chances, rows.moves(change)) < -LEAVING
                dropped[own_class(rows.targets)] = False
                chances = rows.loss.probabilities(margins + DROPPED * dropped) * ~dropped
            rows.memo[Mixing] = self.identity, (chances, dropped)
        found: tuple[Vector, NDArray[np.bool_]] = rows.memo[Mixing][1]
        return found

    def of(self, rows: Rows) -> Vector:
        return self._state(rows)[0]

    def by_class(self, rows: Rows) -> Vector:
        """The Hessian of the intercepts."""
        chances = self.of(rows)
        shared = np.einsum("ik,il->kl", (chances.T * rows.weights_of(None)).T, chances)
        np.fill_diagonal(shared, 0)
        return np.asarray(np.diag(shared.sum(axis=1)) - shared)

    def product(self, rows: Rows, direction: Vector) -> tuple[Vector, float]:
        """The summed Hessian times the direction, and that times the direction."""
        sums = np.empty(direction.size + 4)
        arguments = {"weights": rows.weights, "probabilities": self.of(rows), "sums": sums}
        passes.softmax(rows.matrix, rows.targets, direction, rows.threads, **arguments)
        found = sums[:-4].reshape(direction.shape)
        return found, dot(found, direction)

    def apart(self, rows: Rows) -> tuple[float, Sums]:
        """How much loss went with the dropped classes, and the sums without them."""
        margins, offsets = rows.margins_at(self.x), np.where(self._state(rows)[1], DROPPED, 0)
        losses = [rows.loss.values(z, rows.targets) for z in (margins, margins + offsets)]
        lost = dot(rows.weights_of(None), np.maximum(losses[0] - losses[1], 0))
        return lost, replace(rows, offsets=offsets).sums(self.x)

    def look(self, rows: Rows, change: Vector) -> Outlook:
        chances, weights = self.of(rows), rows.weights_of(None)
        gains = _gains(chances, rows.moves(change)) * (chances > 0) * (weights > 0)[:, None]
        # The divergence of p (1 + g) from p is under p g^2 (1 + max(-g, 0)) / 2.
        beyond = dot(weights, (chances * np.maximum(-gains, 0) ** 3).sum(axis=1)) / 2
        return Outlook(int(np.count_nonzero(gains < -MOST_LOSS)), beyond)
