"""The certificate for a method that has a slope for each row: their duality gap, in one pass."""

from typing import NamedTuple

import numpy as np

from pyhog._binding.arrays import Vector
from pyhog._optimise.algebra import EPSILON, dot
from pyhog._optimise.objective import Objective
from pyhog._sources.rows import Rows

BALANCE = 1e-12
"""With an intercept the slopes must add up to 0, to within this share of their size."""


class Duality(NamedTuple):
    value: float
    height: float
    """The share of the gap that is due to the rows' slopes."""
    residual: float
    """That due to the penalty's gradient not matching theirs."""
    sums: Vector
    """Of the rows times their weighted slopes."""

    @property
    def gap(self) -> float:
        return self.height + self.residual


def duality(objective: Objective, rows: Rows, x: Vector, slopes: Vector) -> Duality:
    """Each loss is above its tangent with that slope. The gap is how far f is above the least that
    those tangents and the penalty can be."""
    sums = rows.sums(x, tangents=slopes)
    coef, count = x[..., :-1], objective.count
    value = sums.loss / count + objective.penalty(coef)
    excess = coef * objective.ridges
    excess *= count
    excess += sums.gradient[..., :-1]
    size = count * np.sqrt(objective.loss.dispersion(value) * objective.typical_curvature)
    balanced = not objective.intercept or np.abs(sums.gradient[..., -1]).max() <= BALANCE * size
    residual = dot(excess, excess / objective.ridges) / (2 * count**2) if balanced else np.inf
    terms = np.einsum("...j,j->...", np.abs(coef, out=excess), np.abs(objective.mean)).max()
    return Duality(value, sums.height / count + (EPSILON * terms) ** 2, residual, sums.gradient)
