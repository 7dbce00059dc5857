"""The sandwich for three or more classes, whose coefficients add up to zero in each column."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyhog._binding.arrays import Vector
from pyhog._inference.clusters import clustered
from pyhog._inference.design import Design, own_weights
from pyhog._inference.errors import Errors
from pyhog._inference.kinds import Recipe
from pyhog._optimise.algebra import reciprocal
from pyhog._optimise.certificates.newton import ROUNDS
from pyhog._optimise.hessian.classes import summed_by_class, whole_hessian
from pyhog._optimise.hessian.mixing import Mixing
from pyhog._optimise.objective import Objective, Point
from pyhog._optimise.tiled import pivoted_cholesky, product, symmetric_product
from pyhog._sources.rows import Rows

FLAT = 1e-11
"""On a unit diagonal, a curvature under this has too few digits to give an error."""
TRACE = 1e-5
"""A coefficient with less than this share in a flat direction is there only by rounding."""


def _noise(rows: Rows, objective: Objective, x: Vector) -> tuple[Vector, Vector, float]:
    """The mean outer product of the rows' gradients; and with squared weights, their sum and that
    of those weights."""
    weights = rows.weights_of(None)
    slopes = rows.loss.slopes(rows.margins_at(x), rows.targets).T * weights
    outer = summed_by_class(objective, rows, None, len(x), lambda k: slopes[k] * slopes[k:])
    return outer, replace(rows, weights=weights**2).sums(x).gradient, float(weights @ weights)


def _split(matrix: Vector, free: NDArray[np.bool_]) -> tuple[Vector, Vector]:
    """As rows: directions in which it is the identity, and those in which it is flat."""
    unit = np.sqrt(reciprocal(matrix.diagonal())) * free
    scaled = np.outer(unit, unit)
    scaled *= matrix
    white, null, columns = pivoted_cholesky(scaled, FLAT)
    # A pivot overstates the curvature of a direction that is spread over many columns.
    curved = FLAT * np.einsum("ij,ij->i", white, white) < 1
    flat = np.vstack([null[free[columns]], white[~curved]])
    return white[curved] * unit, flat * np.where(unit > 0, unit, 1)


def _contrasts(objective: Objective, hessian: Vector, added: Vector | float) -> tuple[Vector, ...]:
    """The same among models whose classes add up to zero. `added` is for each class's diagonal."""
    size, columns = objective.size, np.arange(objective.size)
    classes, matrix = len(hessian) // size, hessian.copy()
    diagonal = hessian.diagonal().reshape(classes, size) + added
    np.fill_diagonal(matrix, diagonal.ravel())
    # Moving all classes together changes nothing, and must not pass for a flat direction.
    blocks = matrix.reshape(classes, size, classes, size)
    blocks[:, columns, :, columns] += diagonal.mean(axis=0)[:, None, None] / classes
    found = _split(matrix, np.tile(objective.scale > 0, classes))
    for directions in found:
        by_class = directions.reshape(-1, classes, size)
        by_class -= by_class.mean(axis=1, keepdims=True)
    return found


def _involved(objective: Objective, flat: Vector, shape: tuple[int, ...]) -> NDArray[np.bool_]:
    changes = objective.change_from(objective.scale, flat.reshape(-1, *shape))
    sizes = np.append(np.sqrt(objective.spread + objective.centre**2), 1)
    shares = np.abs(changes) * sizes
    return np.asarray((shares > TRACE * shares.max(axis=(1, 2), keepdims=True)).any(axis=0).ravel())


def _separating(design: Design, point: Point, hessian: Vector) -> Vector:
    """The flat directions of the loss, once rows have lost the classes that they are leaving."""
    objective, source, mixing = design.objective, design.source, Mixing(point.x)
    gradient = point.gradient - np.append(objective.ridges, 0) * point.x
    for _ in range(ROUNDS):
        white, flat = _contrasts(objective, hessian, 0.0)
        step = -(white @ objective.gradient_in(objective.scale, gradient).ravel()) @ white
        change = objective.change_from(objective.scale, step.reshape(point.x.shape))
        if not source.total(partial(mixing.look, change=change)).infeasible:
            break
        mixing = mixing.without_infeasible_of(change)
        gradient = source.total(mixing.apart)[1].gradient / objective.count
        hessian = source.total(partial(whole_hessian, objective=objective, mixing=mixing))
    return flat


def class_sandwich(design: Design, point: Point, recipe: Recipe) -> Errors:
    objective, source, x = design.objective, design.source, point.x
    scale, count, classes = objective.scale, objective.count, len(x)
    hessian = source.total(partial(whole_hessian, objective=objective, mixing=Mixing(x)))
    noise, twice_weighted, squares = source.total(partial(_noise, objective=objective, x=x))
    # Each row's gradient has its share of the penalty's too.
    penalty = (np.append(objective.ridges, 0) * x * scale).ravel()
    gradient = objective.gradient_in(scale, twice_weighted).ravel()
    pair = np.array([(gradient + squares / 2 * penalty) / count, penalty])
    noise += product(pair.T, pair[::-1].copy())
    white, flat = _contrasts(objective, hessian, objective.penalty_in(scale))
    inverse = symmetric_product(white.T, white)
    bread = objective.change_from(scale, inverse.reshape(-1, *x.shape)).reshape(inverse.shape)
    if recipe.clusters:
        directions = objective.change_from(scale, white.reshape(-1, *x.shape)).reshape(white.shape)
        given: dict[str, Any] = {"x": x, "ridges": objective.ridges, "directions": directions}
        covariance = source.total(partial(clustered, clusters=recipe.clusters, **given))
    else:
        noise = hessian / objective.mean_weight if recipe.kind == "classical" else noise
        covariance = symmetric_product(bread.T, product(noise, bread))
    covariance *= 1 if recipe.kind == "classical" else recipe.factor(len(white))
    convention = recipe.convention(objective.loss, len(white), None)
    step = -objective.gradient_in(scale, point.gradient).ravel() @ bread
    del white, inverse, bread, noise  # to leave room for the factorisations that follow

    dependences = _split(design.grams(own_weights)[0], scale > 0)[1]
    plain = np.tile(_involved(objective, dependences, (1, objective.size)), classes)
    constant = np.append(objective.spread == 0, objective.centre[objective.spread == 0].any())
    collinear = _involved(objective, flat, x.shape) | np.tile(
        constant & (not objective.has_ridges), classes
    )
    separated = _involved(objective, _separating(design, point, hessian), x.shape) & ~plain
    factors = np.where(collinear | separated, np.nan, 1)
    covariance *= np.outer(factors, factors) / count
    return Errors.of(
        covariance,
        {"separated": separated, "collinear": collinear},
        step.reshape(x.shape),
        point.gradient,
        convention,
        recipe.doubt(),
    )
