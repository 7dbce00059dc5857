"""The paper's H^-1 Sigma H^-1 / N, estimated at the fitted model."""

from dataclasses import replace
from functools import partial

import numpy as np

from pyhog._binding.arrays import Vector
from pyhog._inference.design import Design
from pyhog._inference.errors import Errors
from pyhog._inference.leverage import widening
from pyhog._inference.separation import separated
from pyhog._optimise.basis import Basis
from pyhog._optimise.curvature import Curvature
from pyhog._optimise.objective import Point
from pyhog._sources.rows import Rows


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
    penalty = basis.directions[:, :-1] @ (design.objective.ridges * x[:-1])
    half = np.outer(basis.directions @ gradient + squares / 2 * penalty, penalty)
    return np.asarray(half + half.T) / design.objective.count


def sandwich(design: Design, point: Point) -> Errors:
    objective, curvature = design.objective, Curvature(point.x)
    pulls, expected = (
        partial(each, curvature=curvature) for each in (_squared_pulls, _expected_squares)
    )
    hessian, noise, *weighted = design.grams(curvature.of, pulls, *[expected] * objective.weighted)
    basis = design.basis(curvature.of, hessian, penalised=True)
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
        plain = design.basis(curvature.of, hessian, penalised=False) if objective.l2 else basis
        reasons["separated"] = separated(design, point, plain)
    if objective.l2 == 0:  # a constant column is collinear with the intercept
        constant = objective.spread == 0
        reasons["collinear"] |= np.append(constant, (objective.centre[constant] != 0).any())
    reasons |= {"too few rows": np.isnan(factors), "widened": factors > 1}
    factors[reasons["separated"] | reasons["collinear"]] = np.nan
    covariance = (covariance + covariance.T) / 2 * factors * factors[:, None]

    step = basis.newton(point.gradient, objective.loss.dispersion(point.value))[0]
    return Errors.of(covariance, reasons, step, point.gradient)
