"""The sandwich for three or more classes, whose coefficients add up to zero in each column."""

from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from pyhog._binding.arrays import Vector
from pyhog._inference.design import Design, own_weights
from pyhog._inference.errors import Errors
from pyhog._optimise.algebra import reciprocal
from pyhog._optimise.certificate.bound import ROUNDS
from pyhog._optimise.objective import Objective, Point
from pyhog._optimise.softmax.hessian import summed_by_class, whole_hessian
from pyhog._optimise.softmax.mixing import Mixing
from pyhog._sources.rows import Rows

FLAT = 1e-11
"""On a unit diagonal, an eigenvalue under this has too few digits to give an error."""
TRACE = 1e-5
"""A coefficient with less than this share in a flat direction is there only by rounding."""


def _noise(rows: Rows, objective: Objective, x: Vector) -> tuple[Vector, Vector, float]:
    """The mean outer product of the rows' gradients; and with squared weights, their sum and that
    of those weights."""
    weights = rows.weights_of(None)
    pulls = rows.loss.slopes(rows.margins_at(x), rows.targets).T * weights
    outer = summed_by_class(objective, rows, None, len(x), lambda k: pulls[k] * pulls[k:])
    return outer, replace(rows, weights=weights**2).sums(x).gradient, float(weights @ weights)


def _inverse(hessian: Vector, free: NDArray[np.bool_]) -> tuple[Vector, Vector]:
    """Among models whose classes add up to zero; and the flat directions among them, as rows."""
    from scipy.linalg import helmert  # slow to import

    contrasts = np.kron(helmert(len(hessian) // len(free)), np.eye(len(free))[free])
    reduced = contrasts @ hessian @ contrasts.T
    unit = np.sqrt(reciprocal(reduced.diagonal()))
    values, vectors = np.linalg.eigh(reduced * unit * unit[:, None])
    directions = (vectors.T * np.where(unit > 0, unit, 1)) @ contrasts
    curved, flat = directions[values > FLAT], directions[values <= FLAT]
    flat /= np.linalg.norm(flat, axis=1, keepdims=True)
    return curved.T / values[values > FLAT] @ curved, flat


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
        inverse, flat = _inverse(hessian, objective.scale > 0)
        step = -inverse @ objective.gradient_in(objective.scale, gradient).ravel()
        change = objective.change_from(objective.scale, step.reshape(point.x.shape))
        if not source.total(partial(mixing.look, change=change)).leavers:
            break
        mixing = mixing.without_leavers_of(change)
        gradient = source.total(mixing.apart)[1].gradient / objective.count
        hessian = source.total(partial(whole_hessian, objective=objective, mixing=mixing))
    return flat


def class_sandwich(design: Design, point: Point) -> Errors:
    objective, source, x = design.objective, design.source, point.x
    scale, count, classes = objective.scale, objective.count, len(x)
    hessian = source.total(partial(whole_hessian, objective=objective, mixing=Mixing(x)))
    noise, twice_weighted, squares = source.total(partial(_noise, objective=objective, x=x))
    # Each row's gradient has its share of the penalty's too.
    penalty = (np.append(objective.ridges, 0) * x * scale).ravel()
    pulled = objective.gradient_in(scale, twice_weighted).ravel()
    half = np.outer(pulled + squares / 2 * penalty, penalty) / count
    ridges = np.diag(np.tile(objective.penalty_in(scale), classes))
    inverse, flat = _inverse(hessian + ridges, scale > 0)

    def in_callers_units(matrix: Vector) -> Vector:
        return objective.change_from(scale, matrix.reshape(-1, *x.shape)).reshape(matrix.shape)

    bread = in_callers_units(inverse)
    covariance = bread.T @ (noise + half + half.T) @ bread / count

    rows_alone = np.kron(np.eye(classes), design.grams(own_weights)[0])
    plain = _involved(objective, _inverse(rows_alone, scale > 0)[1], x.shape)
    constant = np.append(objective.spread == 0, objective.centre[objective.spread == 0].any())
    collinear = _involved(objective, flat, x.shape) | np.tile(
        constant & (not objective.l2), classes
    )
    separated = _involved(objective, _separating(design, point, hessian), x.shape) & ~plain
    factors = np.where(collinear | separated, np.nan, 1)
    step = -objective.gradient_in(scale, point.gradient).ravel() @ bread
    return Errors.of(
        (covariance + covariance.T) / 2 * factors * factors[:, None],
        {"separated": separated, "collinear": collinear},
        step.reshape(x.shape),
        point.gradient,
    )
