"""A second look at a small estimate of the gap, for the logistic loss.

A long row on its way to the loss's flat tail has much curvature now and none soon, so a quadratic
model can miss a large gap behind it. In memory, TailModel has the heavy rows' true losses instead.
That takes many visits to them, so where passes are costly `bound` leaves such rows out.
"""

from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from pyhog._binding.arrays import Vector
from pyhog._optimise.algebra import dot, times, whitener
from pyhog._optimise.hessian import Hessians, HessianTask
from pyhog._optimise.objective import Objective, Point
from pyhog._sources.rows import RowNumbers, Rows, Sums
from pyhog._sources.source import Source

NEWTON_STEPS = 6
"""More would settle more doubtful points, at the cost of a Hessian each."""
SMALL_MOVE = 0.5
"""Over this much of a margin, the loss is as good as quadratic."""
ROUNDING = 1e-13
"""A slope this small is noise, and must not be followed for ever."""


class TailModel:
    """The change in f from a change v, in the coordinates of `Objective.change_from`."""

    def __init__(
        self,
        objective: Objective,
        rows: Rows,
        point: Point,
        heavy: RowNumbers,
        scale: Vector,
        gradient: Vector,
        quadratic: Vector,
    ) -> None:
        self.objective, self.rows, self.heavy, self.scale = objective, rows, heavy, scale
        self.gradient, self.quadratic = gradient, quadratic
        self.weights, self.signs = rows.weights_of(heavy), rows.targets[heavy]
        self.margins = rows.margins_at(point.x)[heavy]
        self.losses = rows.loss.values(self.margins, self.signs)
        self.slopes = self.rows.loss.slopes(self.margins, self.signs)

    def _value(self, v: Vector, moves: Vector) -> float:
        losses = self.rows.loss.values(self.margins + moves, self.signs)
        rise = dot(self.weights, losses - self.losses - self.slopes * moves) / self.objective.count
        smooth = dot(v, self.gradient + times(self.quadratic, v) / 2)
        return smooth + rise + ROUNDING * float(np.abs(v).sum())

    def _derivatives(self, v: Vector, moves: Vector) -> tuple[Vector, Vector]:
        margins = self.margins + moves
        factors = [
            self.rows.loss.curvatures(margins, self.signs),
            self.rows.loss.slopes(margins, self.signs) - self.slopes,
        ]
        hessian, pulls = self.objective.gram(
            self.rows, self.heavy, self.weights * factors, np.append(self.scale[:-1], 1)
        )
        gradient = self.gradient + times(self.quadratic, v) + pulls[-1] * (self.scale > 0)
        hessian[-1] *= self.scale[-1]  # so that it stays out if there is no intercept
        hessian[:, -1] *= self.scale[-1]
        return gradient, self.quadratic + hessian

    def _best_length(self, v: Vector, moves: Vector, step: Vector, step_moves: Vector) -> float:
        """To within a factor of two; 0 if the step leads nowhere."""

        def value(length: float) -> float:
            return self._value(v + length * step, moves + length * step_moves)

        length, start = 1.0, value(0)
        while (reached := value(length)) >= start:
            if (length := length / 4) < 1e-12:
                return 0
        while (further := value(2 * length)) < reached:
            length, reached = 2 * length, further
        return length

    def minimise(self, white: Vector, target: float) -> tuple[float, Vector]:
        """How far f can fall, and by which v. It stops once that is more than the target."""
        v, moves, gradient, fall = 0 * self.gradient, 0 * self.margins, self.gradient, 0.0
        for _ in range(NEWTON_STEPS):
            step = -times(white.T, times(white, gradient))
            change = self.objective.change_from(self.scale, step)
            step_moves = self.rows.margins(change, self.heavy)
            if np.abs(step_moves).max(initial=0) < SMALL_MOVE:
                return fall - dot(step, gradient) / 2, v + step
            length = self._best_length(v, moves, step, step_moves)
            v, moves = v + length * step, moves + length * step_moves
            fall = -self._value(v, moves)
            if fall > target or length == 0:
                break
            gradient, hessian = self._derivatives(v, moves)
            white = whitener(hessian)
        return fall, v


def _leavers(rows: Rows, changes: list[Vector]) -> NDArray[np.bool_]:
    moves = [rows.targets * rows.margins(change) > SMALL_MOVE for change in changes]
    return np.asarray(np.any(moves, axis=0))


def _count_leavers(rows: Rows, changes: list[Vector]) -> int:
    return int(np.count_nonzero(_leavers(rows, changes)))


def _without_leavers(
    rows: Rows, task: HessianTask, x: Vector, changes: list[Vector]
) -> tuple[int, tuple[Sums, Hessians]]:
    """How many rows any of the changes sends towards the tail, and the sums over the others."""
    gone = _leavers(rows, changes)
    weights = np.where(gone, 0.0, 1.0 if rows.weights is None else rows.weights)
    rest = replace(rows, weights=weights)
    rest.memo.update(rows.memo)
    return int(np.count_nonzero(gone)), task.with_sums(rest, x)


def bound(
    task: HessianTask, source: Source, point: Point, diagonal: Vector, white: Vector, target: float
) -> tuple[float, Vector]:
    """A row's loss is above both zero and its tangent. Either, in place of the losses of the rows
    that Newton's step sends towards the tail, gives a bound on the gap. Also gives its step v."""
    objective, rest, changes, leavers = task.objective, point, [], 0

    def fall_from(model: Point) -> tuple[float, Vector]:
        gradient = objective.gradient_in(task.scale, model.gradient)
        v = -times(white.T, times(white, gradient))
        return point.value - model.value - dot(v, gradient) / 2, v

    for _ in range(NEWTON_STEPS):
        gap, v = min(fall_from(point), fall_from(rest), key=lambda found: found[0])
        if gap > target:
            return gap, v
        changes.append(objective.change_from(task.scale, v))
        if leavers and leavers == source.total(partial(_count_leavers, changes=changes)):
            return gap, v
        leavers, (sums, hessians) = source.total(
            partial(_without_leavers, task=task, x=point.x, changes=changes)
        )
        if not leavers:
            return gap, v
        rest, white = objective.point(point.x, sums), whitener(hessians.loss + diagonal)
    return 2 * target, v
