"""The few columns of wide data that get a Hessian of their own.

A real table has some dense columns, badly scaled and correlated, beside many sparse ones.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial, reduce

import numpy as np

from pyhog._binding.arrays import Vector, as_matrix
from pyhog._optimise.algebra import reciprocal, times
from pyhog._optimise.hessian.basis import Columns, Measures, measured, resolve
from pyhog._optimise.hessian.curvature import Curvature
from pyhog._optimise.objective import Frame, Objective
from pyhog._optimise.problem import Problem
from pyhog._sources.rows import Rows
from pyhog._sources.source import Source, add

MOST_COLUMNS = 256
"""Applying its inverse costs each product twice the square of this."""
ROWS_PER_COLUMN = 4
"""With fewer, the block would take for its own what the other columns can explain as well."""
LOUD = 1e6
"""Over the median column's curvature. A sparse column with that much, such as a date that most
rows lack, is taken before the dense ones."""
DENSE = 0.05
"""The least share of rows that have any other column of the block."""


def _narrowed(rows: Rows, curvature: Curvature, columns: Columns) -> Iterator[tuple[Rows, Vector]]:
    """A few rows at a time, so that the copy is small."""
    factors = curvature.quadratic(rows).weights_of(None)
    for places, block in rows.blocks(None):
        piece = Rows(as_matrix(block), rows.targets[places], rows.threads)
        yield piece.only(columns), factors[places]


def _hessian(rows: Rows, curvature: Curvature, columns: Columns, frame: Frame) -> Vector:
    pieces = _narrowed(rows, curvature, columns)
    return np.asarray(
        sum(each.gram(None, h[None], frame.centre, frame.scale[:-1])[0] for each, h in pieces)
    )


def _measure(rows: Rows, curvature: Curvature, columns: Columns, directions: Vector) -> Measures:
    pieces = _narrowed(rows, curvature, columns)
    return reduce(add, (measured(each, directions, h) for each, h in pieces))


def chosen(objective: Objective, diagonal: Vector) -> Columns:
    free = objective.spread > 0
    loud = diagonal > LOUD * np.median(diagonal[free]) if free.any() else free
    wanted = np.flatnonzero(free & (loud | (objective.frequency > DENSE)))
    order = np.lexsort([-diagonal[wanted], ~loud[wanted]])
    return np.sort(wanted[order[: min(MOST_COLUMNS, objective.count // ROWS_PER_COLUMN)]])


def _whitener(
    objective: Objective, source: Source, curvature: Curvature, columns: Columns
) -> Vector:
    frame = Frame(objective.centre[columns], objective.scale[np.append(columns, -1)])
    hessian = source.total(partial(_hessian, curvature=curvature, columns=columns, frame=frame))
    hessian[-1] *= frame.scale[-1]
    hessian[:, -1] *= frame.scale[-1]

    def measure(directions: Vector, _every_row: bool) -> Measures:
        task = partial(_measure, curvature=curvature, columns=columns, directions=directions)
        return Measures(*(each / objective.count for each in source.total(task)))

    basis = resolve(hessian / objective.count, frame, objective.ridges[columns], measure)
    return np.ascontiguousarray(basis.directions[:, :-1])


@dataclass(frozen=True)
class Block:
    """A preconditioner: the inverse of the block's Hessian, and the diagonal's for the rest."""

    problem: Problem
    is_exact = False

    def inverse(
        self, curvature: Curvature, diagonal: Vector, target: float
    ) -> Callable[[Vector], Vector]:
        objective, source = self.problem.objective, self.problem.source
        columns, steps = chosen(objective, diagonal), reciprocal(diagonal)
        if not len(columns):
            return partial(np.multiply, steps)
        white = _whitener(objective, source, curvature, columns)

        def solve(residual: Vector) -> Vector:
            found = residual * steps
            found[columns] = times(white.T, times(white, residual[columns]))
            return found

        return solve
