"""The paper's H^-1 Sigma H^-1 / N, estimated at the fitted model."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from pyhog._binding.arrays import Vector
from pyhog._optimise.algebra import dot, reciprocal
from pyhog._optimise.loop import Optimiser, Stop
from pyhog._optimise.objective import Objective, Point
from pyhog._sources.rows import Rows
from pyhog._sources.source import Source

ERROR_SHARE = 0.1
"""The optimiser's remaining error, as a share of a standard error."""
COLLINEAR = 1e-12
"""An eigenvalue of the Hessian with a unit diagonal, as a share of the largest."""


@dataclass(frozen=True)
class Sandwich:
    covariance: Vector
    """Of the coefficients and then the intercept; NaN for those that are not identified."""
    newton_step: Vector
    decrement: float


def _sums(rows: Rows, objective: Objective, x: Vector, scale: Vector) -> tuple[Vector, float]:
    weights, margins = (
        np.ones(rows.count) if rows.weights is None else rows.weights,
        rows.margins_at(x),
    )
    pulls = weights * rows.loss.slopes(margins, rows.targets)
    factors = [weights * rows.loss.curvatures(margins, rows.targets), pulls**2]
    factors += [weights * pulls] if objective.l2 > 0 else []
    return objective.gram(rows, None, np.array(factors), scale), dot(weights, weights)


def sandwich(objective: Objective, source: Source, point: Point) -> Sandwich:
    scale = np.append(np.sqrt(reciprocal(objective.spread)), 1)
    (hessian, noise, *cross), weight_squares = source.total(
        partial(_sums, objective=objective, x=point.x, scale=scale)
    )
    hessian += np.diag(objective.penalty_in(scale))
    if cross:  # each row's gradient has its share of the penalty's too
        penalty = objective.l2 * scale * np.append(point.x[:-1], 0)
        half = np.outer(cross[0][-1] + weight_squares / objective.count / 2 * penalty, penalty)
        noise += half + half.T

    unit = np.sqrt(reciprocal(hessian.diagonal()))
    unit[-1] *= objective.intercept
    values, vectors = np.linalg.eigh(hessian * unit * unit[:, None])
    kept = values > COLLINEAR * values[-1]

    # Row j of `directions` says how parameter j moves along each eigenvector.
    directions = (scale * unit)[:, None] * vectors
    directions[-1] -= objective.centre @ directions[:-1]
    solve = directions[:, kept] / values[kept] @ (vectors[:, kept].T * unit)
    covariance = solve @ noise @ solve.T / objective.count

    squares = np.square(directions)
    unknown = squares[:, ~kept].sum(axis=1) > 1e-10 * squares.sum(axis=1)
    if objective.l2 == 0:  # a constant column is collinear with the intercept
        constant = objective.spread == 0
        unknown |= np.append(constant, (objective.centre[constant] != 0).any())
    covariance[unknown] = covariance[:, unknown] = np.nan
    step = solve @ objective.gradient_in(scale, point.gradient)
    return Sandwich((covariance + covariance.T) / 2, step, float(step @ point.gradient) / 2)


def optimise_for_inference(optimiser: Optimiser, tol: float) -> tuple[Stop, Vector | None]:
    """Goes on until Newton's step is under ERROR_SHARE of every standard error."""
    objective, stop = optimiser.objective, optimiser.run(tol)
    # Under a well-specified model, a gap of variance / 2N is one standard error.
    variance = objective.loss.dispersion(optimiser.point.value)
    most_gap = (ERROR_SHARE / 4) ** 2 * variance / (2 * objective.count)
    while stop == "converged":
        if (stop := optimiser.run(tol, most_gap)) != "converged":
            break
        found = sandwich(objective, optimiser.source, optimiser.point)
        errors = np.sqrt(np.maximum(found.covariance.diagonal(), 0))
        at_rounding = most_gap <= 1e-14 * optimiser.point.value + tol * optimiser.floor
        if at_rounding or not (np.abs(found.newton_step) > ERROR_SHARE * errors).any():
            return stop, found.covariance
        optimiser.whiten().sharpen(np.inf)
        most_gap = min(most_gap, found.decrement) / 100
    return stop, None if stop == "separable" else sandwich(
        objective, optimiser.source, optimiser.point
    ).covariance
