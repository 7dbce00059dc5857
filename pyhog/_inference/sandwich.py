"""The paper's H^-1 Sigma H^-1 / N, estimated at the fitted model."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from pyhog._binding.arrays import Vector
from pyhog._inference import bandwidth
from pyhog._inference.clusters import clustered
from pyhog._inference.design import Design, Factors, Inverse
from pyhog._inference.errors import Errors
from pyhog._inference.kinds import WIDENED, Recipe
from pyhog._inference.leverage import leverages_of, widening
from pyhog._inference.separation import separated
from pyhog._optimise.algebra import dot, reciprocal
from pyhog._optimise.hessian.curvature import Curvature
from pyhog._optimise.objective import Point
from pyhog._optimise.tiled import symmetric_product
from pyhog._sources.rows import Rows


def _squared_slopes(rows: Rows, curvature: Curvature) -> Vector:
    return curvature.slopes(rows) ** 2


def _restored_squares(rows: Rows, squares: Factors, leverages: Factors, recipe: Recipe) -> Vector:
    return squares(rows) * recipe.restoring(leverages(rows))


def _expected_curvatures(rows: Rows, x: Vector) -> Vector:
    return rows.weights_of(None) * rows.loss.expected_curvatures(rows.margins_at(x), rows.targets)


def _dispersion_sums(rows: Rows, x: Vector, curvatures: Factors) -> Vector:
    """Their ratio is a slope's variance over its curvature: for a smooth loss, Pearson's."""
    weights, own = rows.weights_of(None), curvatures(rows)
    squares = weights * rows.loss.slopes(rows.margins_at(x), rows.targets) ** 2
    if rows.loss.smooth:
        return np.array([dot(squares, weights * reciprocal(own)), np.count_nonzero(weights)])
    return np.array([squares.sum(), own.sum()])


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


def curvatures_for(design: Design, x: Vector, kind: str) -> Factors:
    if kind == "classical" and design.objective.loss.smooth:
        return partial(_expected_curvatures, x=x)
    return bandwidth.curvatures(design, x)


def dispersion(design: Design, x: Vector, curvatures: Factors) -> float:
    """With the weights scaled to a mean of 1."""
    squares, total = design.source.total(partial(_dispersion_sums, x=x, curvatures=curvatures))
    return float(squares / total)


def _covariance(
    inverse: Inverse, x: Vector, recipe: Recipe, curvatures: Factors, grams: list[Vector]
) -> Vector:
    """Times the rows. The grams are the Hessian and, if it was wanted, that of the slopes."""
    design, directions = inverse.design, inverse.basis.directions
    objective, rank = design.objective, len(directions)
    if recipe.clusters:
        given: dict[str, Any] = {"x": x, "ridges": objective.ridges, "directions": directions}
        found = design.source.total(partial(clustered, clusters=recipe.clusters, **given))
    elif recipe.kind == "classical":
        found = inverse.around(curvatures, grams[0])
        if objective.loss.has_unit_dispersion:
            return found / objective.mean_weight
        found *= dispersion(design, x, curvatures)
    else:
        squares: Factors = partial(_squared_slopes, curvature=Curvature(x))
        if recipe.kind in ("HC2", "HC3"):
            given = {"curvatures": curvatures, "directions": directions, "count": objective.count}
            leverages = partial(leverages_of, **given)
            squares = partial(
                _restored_squares, squares=squares, leverages=leverages, recipe=recipe
            )
        found = inverse.around(squares, grams[1] if len(grams) > 1 else design.grams(squares)[0])
        if objective.has_any_ridge:
            found += _penalty_noise(inverse, x)
    return found * recipe.factor(rank)


def sandwich(design: Design, point: Point, recipe: Recipe) -> Errors:
    objective, curvatures = design.objective, curvatures_for(design, point.x, recipe.kind)
    squares = partial(_squared_slopes, curvature=Curvature(point.x))
    expected = partial(_expected_squares, curvatures=curvatures)
    is_plain = recipe.kind in (WIDENED, "HC0", "HC1") and not recipe.clusters
    grams = list(design.grams(curvatures, *[squares] * is_plain, *[expected] * objective.weighted))
    hessian, weighted = grams[0], grams.pop() if objective.weighted else grams[0]
    basis = design.basis(curvatures, hessian, penalised=True)
    inverse, variances, rank = design.inverse(basis), None, len(basis.directions)
    if objective.weighted or objective.has_any_ridge:
        variances = inverse.around(expected, weighted).diagonal() / objective.count
    factors = np.full(objective.size, 1.0 if np.isfinite(recipe.factor(rank)) else np.nan)
    if recipe.kind != "classical":
        factors *= widening(inverse, curvatures, variances, widens=recipe.kind == WIDENED)
    covariance = _covariance(inverse, point.x, recipe, curvatures, grams)
    del inverse  # to leave room for the bases that follow

    reasons = {"separated": np.zeros(objective.size, bool), "collinear": basis.dependent}
    if objective.loss.has_tail:
        plain = (
            design.basis(curvatures, hessian, penalised=False) if objective.has_any_ridge else basis
        )
        reasons["separated"] = separated(design, point, plain)
    if not objective.has_ridges:  # a constant column is collinear with the intercept
        constant = (objective.spread == 0) & (objective.ridges == 0)
        reasons["collinear"] |= np.append(constant, (objective.centre[constant] != 0).any())
    reasons |= {"too few rows": np.isnan(factors), "widened": factors > 1}
    factors[reasons["separated"] | reasons["collinear"]] = np.nan
    covariance *= np.outer(factors, factors) / objective.count

    step = basis.newton(point.gradient, objective.loss.dispersion(point.value))[0]
    noise = None
    if objective.loss.quadratic and recipe.left(rank) > 0:
        noise = (
            2 * (point.value - objective.penalty(point.x[:-1])) * recipe.rows / recipe.left(rank)
        )
    convention = recipe.convention(objective.loss, rank, noise)
    return Errors.of(covariance, reasons, step, point.gradient, convention, recipe.doubt())
