"""Which coefficients could run off to infinity, taking some rows' loss to zero as they go.

Newton's step moves such rows by about 1, however far they have come. They are left out until no
row moves, and a direction that then has no rows, though it had some before, separates.
"""

from functools import partial

import numpy as np
from numpy.typing import NDArray

from pyhog._binding.arrays import Vector
from pyhog._inference.design import Design
from pyhog._optimise.basis import Basis
from pyhog._optimise.certificate.bound import ROUNDS
from pyhog._optimise.curvature import Curvature
from pyhog._optimise.objective import Point
from pyhog._sources.rows import Rows


def _weights(rows: Rows) -> Vector:
    return rows.weights_of(None)


def separated(design: Design, point: Point, basis: Basis) -> NDArray[np.bool_]:
    """`basis` is that of the loss alone, at the point."""
    source, curvature = design.source, Curvature(point.x, only_falling=True)
    gradient = point.gradient - design.objective.l2 * np.append(point.x[:-1], 0)
    for _ in range(ROUNDS):
        change = basis.newton(gradient, 1.0)[0]
        if not source.total(partial(curvature.look, change=change)).leavers:
            break
        curvature = curvature.without_leavers_of(change)
        gradient = source.total(curvature.apart)[1].gradient / design.objective.count
        basis = design.basis(curvature.of, 0)
    if not len(basis.null) or len((plain := design.basis(_weights, 0)).null) >= len(basis.null):
        return np.zeros(len(gradient), bool)
    # Among columns that are collinear anyway, it is those with no rows left that are to blame.
    emptied = (basis.sizes == 0) & (plain.sizes > 0)
    found = (basis.dependent & ~plain.dependent) | emptied
    return found if found.any() else basis.dependent
