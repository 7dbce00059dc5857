"""The paper's H^-1 Sigma H^-1 / N, estimated at the fitted model."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from pyhog._binding.arrays import Vector
from pyhog._inference.design import Design
from pyhog._inference.leverage import widening
from pyhog._inference.separation import separated
from pyhog._optimise.algebra import dot
from pyhog._optimise.basis import Basis
from pyhog._optimise.curvature import Curvature
from pyhog._optimise.loop import Optimiser, Stop
from pyhog._optimise.objective import Point
from pyhog._sources.rows import Rows

ERROR_SHARE = 0.1
"""The optimiser's remaining error, as a share of a standard error."""


@dataclass(frozen=True)
class Sandwich:
    covariance: Vector
    """Of the coefficients and then the intercept; NaN for those that have none."""
    caveats: dict[str, list[int]]
    """For each reason that an error is not plain HC0, the positions of those that it holds for."""
    decrement: float
    precise: bool
    """Whether Newton's step is under ERROR_SHARE of every standard error."""


def _squared_pulls(rows: Rows, curvature: Curvature) -> Vector:
    return curvature.pulls(rows) ** 2


def _expected_squares(rows: Rows, curvature: Curvature) -> Vector:
    return curvature.of(rows) * rows.weights_of(None)


def _twice_weighted(rows: Rows, x: Vector) -> tuple[Vector, float]:
    squares = rows.weights_of(None) ** 2
    return replace(rows, weights=squares).sums(x).gradient, float(squares.sum())


def _penalty_noise(design: Design, basis: Basis, x: Vector) -> Vector:
    """Each row's gradient has its share of the penalty's too."""
    gradient, squares = design.source.total(partial(_twice_weighted, x=x))
    penalty = design.objective.l2 * (basis.directions[:, :-1] @ x[:-1])
    half = np.outer(basis.directions @ gradient + squares / 2 * penalty, penalty)
    return np.asarray(half + half.T) / design.objective.count


def sandwich(design: Design, point: Point) -> Sandwich:
    objective, curvature = design.objective, Curvature(point.x)
    pulls, expected = (
        partial(each, curvature=curvature) for each in (_squared_pulls, _expected_squares)
    )
    hessian, noise, *weighted = design.grams(curvature.of, pulls, *[expected] * objective.weighted)
    basis = design.basis(curvature.of, objective.l2, hessian)
    directions, noise = basis.directions, design.in_basis(basis, pulls, noise)
    if objective.l2:
        noise += _penalty_noise(design, basis, point.x)
    covariance = directions.T @ noise @ directions / objective.count

    spread = directions
    if objective.weighted or objective.l2:
        spread = design.in_basis(basis, expected, (weighted or [hessian])[0]) @ directions
    factors = widening(
        design, curvature, basis, (spread * directions).sum(axis=0) / objective.count
    )
    reasons = {"separated": np.zeros(objective.size, bool), "collinear": basis.dependent}
    if objective.loss.has_tail:
        plain = design.basis(curvature.of, 0, hessian) if objective.l2 else basis
        reasons["separated"] = separated(design, point, plain)
    if objective.l2 == 0:  # a constant column is collinear with the intercept
        constant = objective.spread == 0
        reasons["collinear"] |= np.append(constant, (objective.centre[constant] != 0).any())
    reasons |= {"too few rows": np.isnan(factors), "widened": factors > 1}
    factors[reasons["separated"] | reasons["collinear"]] = np.nan
    covariance = (covariance + covariance.T) / 2 * factors * factors[:, None]

    explained, caveats = np.zeros(objective.size, bool), {}
    for reason, holds in reasons.items():
        if (holds & ~explained).any():
            caveats[reason] = np.flatnonzero(holds & ~explained).tolist()
        explained |= holds
    step = basis.newton(point.gradient, objective.loss.dispersion(point.value))[0]
    precise = not (step**2 > ERROR_SHARE**2 * covariance.diagonal()).any()
    return Sandwich(covariance, caveats, -dot(step, point.gradient) / 2, precise)


def optimise_for_inference(optimiser: Optimiser, tol: float) -> tuple[Stop, Sandwich | None]:
    """Goes on past `tol`, as far as it can, until the estimate is precise."""
    objective, stop = optimiser.objective, optimiser.run(tol)
    # Under a well-specified model, a gap of variance / 2N is one standard error.
    variance = objective.loss.dispersion(optimiser.point.value)
    most_gap = (ERROR_SHARE / 4) ** 2 * variance / (2 * objective.count)
    while True:
        further = optimiser.run(tol, most_gap) if stop == "converged" else stop
        if further == "separable":
            return further, None
        found = sandwich(Design(objective, optimiser.source), optimiser.point)
        if optimiser.point.value <= optimiser.floor:  # an exact fit, whose errors are rounding
            return stop, replace(found, precise=True)
        if found.precise or further != "converged" or most_gap <= tol * optimiser.floor:
            return stop, found
        optimiser.whiten().sharpen(np.inf)
        most_gap = min(most_gap, found.decrement) / 100
