"""Which coefficients could run off to infinity, taking some rows' loss to zero as they go.

Newton's step moves such rows by about 1, however far they have come. They are left out until no
row moves, and a direction that then has no rows, though it had some before, separates.
"""

from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from pyhog._binding.arrays import Vector
from pyhog._inference.design import Design, own_weights
from pyhog._optimise.certificates.newton import ROUNDS
from pyhog._optimise.hessian.basis import Basis
from pyhog._optimise.hessian.curvature import Curvature
from pyhog._optimise.objective import Point
from pyhog._sources.rows import Rows
from pyhog._sources.statistics import Statistics, statistics_of


def separated(design: Design, point: Point, basis: Basis) -> NDArray[np.bool_]:
    """`basis` is that of the loss alone, at the point."""
    source, curvature = design.source, Curvature(point.x, only_falling=True)
    gradient = point.gradient - np.append(design.objective.ridges * point.x[:-1], 0)
    for _ in range(ROUNDS):
        change = basis.newton(gradient, 1.0)[0]
        if not source.total(partial(curvature.look, change=change)).infeasible:
            break
        curvature = curvature.without_infeasible_of(change)
        gradient = source.total(curvature.apart)[1].gradient / design.objective.count
        basis = design.basis(curvature.of, penalised=False)
    plain = design.basis(own_weights, penalised=False) if len(basis.null) else basis
    if len(plain.null) >= len(basis.null):
        return np.zeros(len(gradient), bool)
    # Among columns that are collinear anyway, it is those with no rows left that are to blame.
    emptied = (basis.sizes == 0) & (plain.sizes > 0)
    found = (basis.dependent & ~plain.dependent) | emptied
    return found if found.any() else basis.dependent


def _statistics_of_counts(rows: Rows) -> Statistics:
    counted = replace(rows, weights=rows.weights_of(None) * (rows.targets > 0))
    return statistics_of(counted, checked=True, with_targets=False)


def _sides(rows: Rows, columns: NDArray[np.intp], levels: Vector) -> Vector:
    """The weight of the rows above each column's level, and that of those below it."""
    matrix, weights = rows.only(columns).matrix, rows.weights_of(None)
    if matrix.offsets is None or matrix.indices is None:
        return np.array([weights @ (matrix.values > levels), weights @ (matrix.values < levels)])
    weights, level = np.repeat(weights, np.diff(matrix.offsets)), levels[matrix.indices]
    above, below, stored = (
        np.bincount(matrix.indices, (weights > 0) * side, len(columns))
        for side in (matrix.values > level, matrix.values < level, 1.0)
    )
    absent = np.count_nonzero(rows.weights_of(None)) - stored
    return np.array([above + absent * (levels < 0), below + absent * (levels > 0)])


def without_counts(design: Design) -> NDArray[np.intp]:
    """Columns that have one value on all rows with y > 0, and else lie on one side of it. That is
    the usual kind of separation for counts, and takes no matrix to find."""
    objective = design.objective
    levels, variances, _ = design.source.total(_statistics_of_counts).columns
    movable = (objective.spread > 0) & (objective.intercept | (levels == 0))
    columns = np.flatnonzero((variances == 0) & movable)
    if not len(columns):
        return columns
    sides = design.source.total(partial(_sides, columns=columns, levels=levels[columns]))
    return np.asarray(columns[(sides > 0).sum(axis=0) == 1])
