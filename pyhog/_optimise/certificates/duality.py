"""The certificate for a method that has a slope for each row: their duality gap, in one pass."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from pyhog._binding.arrays import Vector
from pyhog._optimise.algebra import EPSILON, dot, reciprocal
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


def pair_factors(flows: Vector) -> Vector:
    """Factors of at most 1 that make the classes' slopes add up to 0, from flows[y, k]: the summed
    probability that rows of class y give to class k. Each pair's net flow changes by its weight
    times the difference of two potentials, and only ever by shrinking one of its directions."""
    flows = flows - np.diag(flows.diagonal())
    weights = flows * flows.T * reciprocal(flows + flows.T)
    laplacian, excess = (
        np.diag(weights.sum(axis=1)) - weights,
        flows.sum(axis=1) - flows.sum(axis=0),
    )
    potentials = np.zeros(len(flows))
    if np.isfinite(laplacian).all():
        with suppress(np.linalg.LinAlgError):
            potentials[1:] = np.linalg.solve(laplacian[1:, 1:], excess[1:])
    cuts = weights * np.maximum(potentials[:, None] - potentials, 0)
    return np.maximum(1 - cuts * reciprocal(flows), 0)
