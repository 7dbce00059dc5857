"""Newton's equations for sparse rows in memory, with the largest factor eliminated exactly.

csrc/schur/pyhog_schur.h has the method. It works on a rounded copy, so for the certificate it is a
preconditioner, each use of which gains six digits.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Self

import numpy as np
from numpy.typing import NDArray

from pyhog._binding import passes, schur
from pyhog._binding.arrays import Vector
from pyhog._machine import limits
from pyhog._optimise.algebra import dot, reciprocal
from pyhog._optimise.hessian.conjugate import NewtonSteps
from pyhog._optimise.hessian.curvature import Curvature
from pyhog._optimise.objective import Objective, Point
from pyhog._optimise.problem import Problem
from pyhog._sources.rows import Rows

DENSE, BORDER_SHARE = 0.1, 1 / 4
"""A column of numbers joins the border if that share of the rows have it, while the border's block
with the other columns stays under this share of the stored values."""
ROUGH, NEAR, THOROUGH = 0.1, 0.02, 1e-12
"""Shares of the decrease that may be left by a step, by one near the end, and by a full solve."""
FIRST_DAMPING, LEAST_DAMPING, DAMPING_FACTOR = 0.5, 1e-3, 3
"""A row's curvature is at least that share of what would steady it. As in Levenberg and Marquardt's
method, the share falls by the factor after each good step, and rises after a bad one."""
IDLE_SHARE, MOST_IDLE_STEPS = 1e-3, 3
"""The copy is too rough if this many steps gain under that share of their promise."""
MOST_PROOFS = 6
"""If more are tried, columns are too nearly dependent for the elimination to be exact."""
FEW_ROWS_DIAGONAL = 1e-4
"""With fewer rows than columns, most eigenvalues are the penalty's, and dividing by the diagonal
would spread them. So only this share of the loss's diagonal is used."""


def _are_even(objective: Objective) -> NDArray[np.bool_]:
    """Whether each column's stored values are all one number. Rare ones' shares have few digits."""
    squares = objective.variance + objective.mean**2
    rounding = np.minimum(1e-11 * reciprocal(objective.frequency), 1e-6) * (objective.frequency < 1)
    return np.asarray(objective.mean**2 >= squares * objective.frequency * (1 - rounding))


def largest_factor(rows: Rows, even: NDArray[np.bool_]) -> slice:
    """The longest run of those columns of which no row has two."""
    ends = schur.limits(rows.matrix, rows.targets, rows.threads_for(rows.matrix.values.size))
    if ends is None:
        return slice(0, 0)
    starts = np.arange(len(even))
    ends = np.minimum.accumulate(np.where(even, ends, starts)[::-1])[::-1]
    first = int((ends - starts).argmax())
    return slice(first, int(ends[first]))


def layout_of(objective: Objective, rows: Rows) -> dict[str, object]:
    even, frequency = _are_even(objective), objective.frequency
    levels = largest_factor(rows, even)
    squares = (objective.variance + objective.mean**2) * reciprocal(frequency)
    factors = np.copysign(np.sqrt(reciprocal(squares)), np.where(even, objective.mean, 1))
    factors *= objective.spread > 0
    dense = np.flatnonzero(~even & (frequency > DENSE) & (factors != 0))
    others = objective.size - (levels.stop - levels.start)
    room = BORDER_SHARE * objective.statistics.stored / others
    most = min(schur.MOST_BORDER - 1, room, 16 * schur.MOST_BORDER / objective.values_per_row)
    dense = dense[np.argsort(-frequency[dense], kind="stable")[: int(most)]]
    factors[dense] = objective.scale[dense]
    even[dense] = True
    return {
        "factors": factors,
        "ridges": objective.ridges * objective.count,
        "first_level": levels.start,
        "levels": levels.stop - levels.start,
        "dense": dense.astype(np.int64),
        "centres": objective.centre[dense],
        "dense_count": len(dense),
        "has_intercept": objective.intercept,
        "has_values": not (even | (factors == 0)).all(),
    }


class SchurComplement(NewtonSteps):
    is_exact = True

    def __init__(self, problem: Problem, rows: Rows) -> None:
        self._problem, self._objective, self._rows = problem, problem.objective, rows
        layout, stored = layout_of(problem.objective, rows), rows.matrix.values.size
        self._packed = schur.Packed(rows.matrix, rows.targets, rows.threads_for(stored), layout)
        others = self._objective.size - layout["levels"]  # type: ignore[operator]
        # Each thread has sums for all the other columns, which must not outweigh its rows.
        self._threads = min(rows.threads_for(stored), 1 + stored // (4 * others))
        self._others, self._margins = others, np.zeros(0)
        self._reduced_for: Curvature | None = None
        self._damping, self._has_stepped, self._idle_steps = FIRST_DAMPING, False, 0
        self._expected = self._promised = np.inf
        self._proofs = 0
        self.name = "conjugate gradients"
        if 2 * others < self._objective.size or layout["levels"] > len(self._objective.mean) / 10:  # type: ignore[operator]
            self.name = f"{layout['levels']:,} levels eliminated"

    @classmethod
    def of(cls, problem: Problem) -> Self | None:
        """None unless the rows are sparse and in memory, with room for a copy."""
        objective = problem.objective
        if problem.source.costly_passes or not objective.sparse:
            return None
        is_small = max(objective.count, objective.size) < 2**31
        fits = limits.has_room_for(16 * objective.statistics.stored + 32 * objective.count)
        return problem.source.total(partial(cls, problem)) if is_small and fits else None

    def _solved(
        self, curvature: Curvature, right: Vector, share: float, target: float
    ) -> tuple[Vector, float]:
        count, budget = self._objective.count, self._problem.budget
        is_current = self._reduced_for is curvature
        if not (is_current or (self._reduced_for and self._objective.loss.quadratic)):
            self._curvatures = curvature.of(self._rows)
            self._active = np.count_nonzero(self._curvatures)
            is_wide = self._objective.has_ridges and self._active < self._others
            self._packed.reduce(
                self._curvatures, FEW_ROWS_DIAGONAL if is_wide else 1, self._threads
            )
            self._reduced_for = curvature
        # Its threads stay for all the iterations, so each is worth starting for less of one.
        work = self._packed.product_work * self._active / count + self._others
        threads = passes.threads_for(8 * work, self._threads)
        cost = work / (self._objective.statistics.stored + self._objective.size)
        most = max(1, int(budget.products_left / cost))
        change, decrease, iterations = self._packed.solve(
            right * count, threads, share=share, enough=count * target / 4, iterations=most
        )
        budget.products += iterations * cost
        return change, decrease / count

    def _last_move(self, point: Point) -> float:
        """Of the margins, by curvature, where the loss has kinks that the next move may cross."""
        if self._objective.loss.smooth:
            return 0.0
        before, self._margins = self._margins, self._rows.margins_at(point.x)
        if not (len(before) and self._active):
            return 0.0
        moves = self._margins - before
        return math.sqrt(dot(moves * moves, self._curvatures) / self._curvatures.sum())

    def _solve(self, point: Point, target: float) -> tuple[Vector, float]:
        if self._objective.loss.quadratic:
            # The target is that of the point, whose f may be far over the optimum's.
            found = self._solved(Curvature(point.x), -point.gradient, THOROUGH, target / 10)
        else:
            curvature = Curvature(point.x, least=self._damping, reach=self._last_move(point))
            is_near = self._objective.has_ridges and self._promised < target
            found = self._solved(curvature, -point.gradient, NEAR if is_near else ROUGH, target)
        self._idle_steps = 0 if point.value < self._expected else self._idle_steps + 1
        self.is_idle |= self._idle_steps >= MOST_IDLE_STEPS
        self._promised = found[1]
        self._expected = point.value - IDLE_SHARE * max(found[1], IDLE_SHARE * target)
        return found

    def decrease(self, point: Point, target: float) -> float:
        is_solved = self._objective.loss.quadratic and self._has_stepped
        return 0.0 if is_solved else super().decrease(point, target)

    def note_outcome(self, *, accepted: bool) -> None:
        super().note_outcome(accepted=accepted)
        factor, self._has_stepped = 1 / DAMPING_FACTOR if accepted else DAMPING_FACTOR, True
        if not (accepted or self._objective.loss.smooth):  # A kink has barred it, and not rounding.
            self._expected = np.inf
        self._damping = min(max(self._damping * factor, LEAST_DAMPING), 1)

    def inverse(
        self, curvature: Curvature, diagonal: Vector, target: float
    ) -> Callable[[Vector], Vector]:
        self._proofs += not curvature.changes
        self.is_idle |= self._proofs >= MOST_PROOFS
        # A rough step is enough to show which rows leave.
        shares = iter(() if self._objective.loss.quadratic else [NEAR**2])

        def solve(right: Vector) -> Vector:
            return self._solved(curvature, np.append(right, 0), next(shares, THOROUGH), target)[0][
                :-1
            ]

        return solve
