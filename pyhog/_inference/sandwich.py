"""The paper's H^-1 Sigma H^-1 / N, estimated at the fitted model."""

from dataclasses import replace
from functools import partial

import numpy as np

from pyhog._binding.arrays import Vector
from pyhog._inference import bandwidth
from pyhog._inference.design import Design, Factors, Inverse
from pyhog._inference.errors import Errors
from pyhog._inference.leverage import widening
from pyhog._inference.separation import separated
from pyhog._optimise.hessian.curvature import Curvature
from pyhog._optimise.objective import Point
from pyhog._optimise.tiled import symmetric_product
from pyhog._sources.rows import Rows


def _squared_slopes(rows: Rows, curvature: Curvature) -> Vector:
    return curvature.slopes(rows) ** 2


def _expected_squares(rows: Rows, curvatures: Factors) -> Vector:
    return curvatures(rows) * rows.weights_of(None)


def _twice_weighted(rows: Rows, x: Vector) -> tuple[Vector, float]:
    squares = rows.weights_of(None) ** 2
    return replace(rows, weights=squares).sums(x).gradient, float(squares.sum())


def _penalty_noise(inverse: Inverse, x: Vector) -> Vector:
    """Each row's gradient has its share of the penalty's too."""
    objective = inverse.design.objective
    gradient, squares = inverse.design.source.total(partial(_twice_weighted, x=x))
    penalty = inverse.times(np.append(objective.ridges, 0) * x)
    pair = np.array([(inverse.times(gradient) + squares / 2 * penalty) / objective.count, penalty])
    return symmetric_product(pair.T, pair[::-1].copy())


def sandwich(design: Design, point: Point) -> Errors:
    objective, curvatures = design.objective, bandwidth.curvatures(design, point.x)
    squares = partial(_squared_slopes, curvature=Curvature(point.x))
    expected = partial(_expected_squares, curvatures=curvatures)
    hessian, noise, *weighted = design.grams(curvatures, squares, *[expected] * objective.weighted)
    basis = design.basis(curvatures, hessian, penalised=True)
    inverse, variances = design.inverse(basis), None
    if objective.weighted or objective.l2:
        variances = (
            inverse.around(expected, (weighted or [hessian])[0]).diagonal() / objective.count
        )
    factors = widening(inverse, curvatures, variances)
    covariance = inverse.around(squares, noise)
    if objective.l2:
        covariance += _penalty_noise(inverse, point.x)
    del inverse  # to leave room for the bases that follow

    reasons = {"separated": np.zeros(objective.size, bool), "collinear": basis.dependent}
    if objective.loss.has_tail:
        plain = design.basis(curvatures, hessian, penalised=False) if objective.l2 else basis
        reasons["separated"] = separated(design, point, plain)
    if not objective.has_ridges:  # a constant column is collinear with the intercept
        constant = (objective.spread == 0) & (objective.ridges == 0)
        reasons["collinear"] |= np.append(constant, (objective.centre[constant] != 0).any())
    reasons |= {"too few rows": np.isnan(factors), "widened": factors > 1}
    factors[reasons["separated"] | reasons["collinear"]] = np.nan
    covariance *= np.outer(factors, factors) / objective.count

    step = basis.newton(point.gradient, objective.loss.dispersion(point.value))[0]
    return Errors.of(covariance, reasons, step, point.gradient)
