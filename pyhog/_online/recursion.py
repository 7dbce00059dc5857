"""Newton's method on one chunk, with all earlier rows summed up in a quadratic.

For the squared loss this is recursive least squares, which neither heavy tails nor correlation can
slow. It takes a matrix, so a wide model has it only for its heavy-tailed columns.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pyhog._binding.arrays import Vector, as_matrix
from pyhog._optimise.algebra import dot, reciprocal, times, whitener
from pyhog._optimise.hessian.basis import Columns
from pyhog._optimise.objective import Objective
from pyhog._sources.rows import Rows

MOST_COLUMNS = 256
"""Each row costs the square of this, and each model keeps that many numbers."""
FREQUENT, HEAVY_TAIL = 0.05, 40
"""A wide model's columns must be in that share of the rows, with a largest square this many times
their mean one."""
STEPS, HALVINGS = 30, 30
"""At most, on one chunk. Heavy tails take many steps at first, and then one or two."""
SETTLED = 0.01
"""Steps end once they gain less than this many rows' worth, which is far under a standard error."""


class Past(NamedTuple):
    """The mean loss of earlier rows near the current model, over centred columns and intercept."""

    gradient: Vector
    hessian: Vector

    def recentred(self, shift: Vector) -> "Past":
        """For columns that are larger by `shift`."""
        turn = np.eye(len(self.gradient))
        turn[:-1, -1] = shift
        half = self.hessian + np.outer(np.append(shift, 0), self.hessian[-1])
        return Past(times(turn, self.gradient), half + np.outer(half[:, -1], np.append(shift, 0)))

    def widened(self, columns: int) -> "Past":
        """It knows nothing of the new columns, which go before the intercept."""
        places = [len(self.gradient) - 1] * (columns + 1 - len(self.gradient))
        hessian = np.insert(np.insert(self.hessian, places, 0, axis=0), places, 0, axis=1)
        return Past(np.insert(self.gradient, places, 0), hessian)


def choose_columns(objective: Objective, extent: Vector, earlier: Columns | None) -> Columns:
    """The earlier ones stay first, and a column may join them once its tail shows."""
    if len(objective.centre) <= MOST_COLUMNS:
        return np.arange(len(objective.centre))
    peaks = np.square(extent - objective.centre).max(axis=0)
    tails = (
        peaks
        * objective.frequency
        * reciprocal(objective.spread)
        * (objective.frequency > FREQUENT)
    )
    earlier = np.arange(0) if earlier is None else earlier
    heavy = np.setdiff1d(np.flatnonzero(tails > HEAVY_TAIL), earlier)
    return np.append(earlier, heavy[np.argsort(-tails[heavy], kind="stable")])[:MOST_COLUMNS]


@dataclass(frozen=True)
class Recursion:
    objective: Objective
    columns: Columns
    kept: float
    """The earlier rows' share of the objective."""
    count: int
    """Of all the rows so far."""

    def guessed_past(self, rows: Rows, x: Vector) -> Past:
        """For a model that was found in another way: it is their optimum."""
        margins, spread = rows.margins_at(x), np.append(self.objective.spread[self.columns], 1)
        curvature = rows.loss.curvatures(margins, rows.targets).mean()
        return Past(-self._penalty * self._own(x), np.diag(spread * curvature))

    @property
    def _penalty(self) -> Vector:
        return np.append(np.full(len(self.columns), self.objective.l2), 0)

    def _own(self, x: Vector) -> Vector:
        return np.append(x[self.columns], x[-1])

    def _moved(self, x: Vector, v: Vector) -> Vector:
        moved = x.copy()
        moved[self.columns] += v[:-1]
        moved[-1] += v[-1] - dot(self.objective.centre[self.columns], v[:-1])
        return moved

    def advanced(self, rows: Rows, x: Vector, past: Past) -> tuple[Vector, Past]:
        loss, y, kept = rows.loss, rows.targets, self.kept
        weights = rows.weights_of(None) * ((1 - kept) / rows.count)
        whole = rows.matrix.columns <= MOST_COLUMNS
        own = (
            rows if whole else replace(rows, matrix=as_matrix(rows.matrix.view()[:, self.columns]))
        )
        centre, free = self.objective.centre[self.columns], self._own(self.objective.scale) > 0

        def summed(v: Vector, *, steady: bool) -> Past:
            z = rows.margins_at(self._moved(x, v))
            slopes, curvatures = loss.slopes(z, y), loss.curvatures(z, y)
            if steady:  # a row far on the wrong side would ask for a step without end
                curvatures = np.maximum(curvatures, np.abs(slopes) / (4 + 4 * np.abs(z)))
            hessian, gradients = own.gram(
                None, weights * [curvatures, slopes], centre, np.ones(len(centre))
            )
            gradient = kept * (past.gradient + times(past.hessian, v)) + gradients[-1]
            return Past(gradient, kept * past.hessian + hessian)

        def value(v: Vector) -> float:
            moved = self._moved(x, v)
            earlier = kept * dot(v, past.gradient + times(past.hessian, v) / 2)
            ridges = dot(self._penalty, self._own(moved) ** 2) + dot(v, times(damping, v))
            return dot(weights, loss.values(rows.margins_at(moved), y)) + earlier + ridges / 2

        v = np.zeros(len(free))
        now = summed(v, steady=loss.has_tail)
        for _ in range(STEPS):
            # One row's worth holds a model back while a class is unseen, or the classes separate.
            damping = now.hessian * (loss.has_tail / max(now.hessian[-1, -1], 1e-300) / self.count)
            gradient = (
                now.gradient + self._penalty * self._own(self._moved(x, v)) + times(damping, v)
            )
            white = whitener((now.hessian + damping) * free, self._penalty * free)
            step = -times(white.T, times(white, gradient))
            if loss.quadratic:
                return self._moved(x, step), now._replace(
                    gradient=now.gradient + times(now.hessian, step)
                )
            start = value(v)
            lengths = (0.5**halvings for halvings in range(HALVINGS))
            v = v + step * next((each for each in lengths if value(v + each * step) < start), 0)
            if (start - value(v)) * self.count < SETTLED:
                break
            now = summed(v, steady=True)
        return self._moved(x, v), summed(v, steady=False)
