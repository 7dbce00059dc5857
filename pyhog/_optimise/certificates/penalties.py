"""The share of a duality gap that is due to any penalties and bounds, given the slopes' sums."""

import numpy as np

from pyhog._binding.arrays import Vector
from pyhog._optimise.algebra import EPSILON, reciprocal
from pyhog._optimise.hessian.conjugate import rounding_share
from pyhog._optimise.objective import Objective, Point

SUMS = 16
"""Dependent columns' gradients disagree by the rounding of several sums, which no step removes."""


def noise(objective: Objective, point: Point) -> Vector:
    """What rounding can put in the sums of each column's gradient, and then the intercept's."""
    curvature, loss = max(point.curvature, objective.typical_curvature), objective.loss
    slope = 1.0 if loss.has_kink else np.sqrt(loss.dispersion(point.value) * curvature)
    shares = np.append(rounding_share(objective) * objective.sizes, rounding_share(objective, 1.0))
    return np.asarray(SUMS * shares * slope)


def _penalty_gap(objective: Objective, coef: Vector, gradient: Vector) -> float:
    """How far gradient x coef plus the penalty is above the least that it can be in the box."""
    lassos, ridges = objective.lassos, objective.ridges
    excess = np.clip(gradient, -lassos, lassos) - gradient
    best = np.where(excess, excess / ridges, 0).clip(*objective.box)
    gaps = lassos * (np.abs(coef) - np.abs(best))
    gaps += (coef - best) * (gradient + ridges * (coef + best) / 2)
    return float(np.maximum(gaps, 0).sum()) if np.isfinite(best).all() else np.inf


def best_shrinking(
    objective: Objective, point: Point, gradient: Vector, forgiven: Vector
) -> tuple[float, float]:
    """A factor on the slopes, and the penalty's share of the gap. A gradient that is within
    `forgiven` of making its coefficient optimal is taken to do so."""
    coef, lassos = point.x[..., :-1], objective.lassos
    ridge = objective.ridges * coef
    optimal = -ridge - np.clip(-gradient - ridge, *objective.box.subgradients(coef, lassos))
    is_optimal = (np.abs(optimal - gradient) <= forgiven) | (objective.spread == 0)
    gradient = np.where(is_optimal, optimal, gradient)
    reach = np.abs(objective.box.unblocked(coef, gradient)) * reciprocal(lassos)
    factors = (1 - 4 * EPSILON) / float(reach.max(initial=1)), 1.0
    options = ((each, _penalty_gap(objective, coef, each * gradient)) for each in factors)
    return min(options, key=lambda option: option[1] + (1 - option[0]) ** 2 * point.value)


def share(objective: Objective, point: Point, sums: Vector) -> tuple[float, float]:
    """The `best_shrinking` of slopes with those mean sums, which must balance the intercept."""
    forgiven = noise(objective, point)
    if objective.intercept and not np.abs(sums[..., -1]).max() <= forgiven[-1]:
        return 1.0, np.inf
    gradient = objective.gradient_in(np.ones(objective.size), sums)[..., :-1]
    return best_shrinking(objective, point, gradient, forgiven[:-1])
