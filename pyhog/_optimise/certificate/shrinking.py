"""The certificate with an l1 penalty: a duality gap, from the rows' own slopes.

Every loss here has all the slopes between one of its own and 0. So they are shrunk: first each
group of them until they balance the intercept, then all until no column's sum exceeds its l1.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from pyhog._binding.arrays import Vector
from pyhog._optimise.algebra import EPSILON, dot
from pyhog._optimise.objective import Objective, Point
from pyhog._optimise.products import rounding_share
from pyhog._sources.rows import Rows
from pyhog._sources.source import Source


class _Groups(NamedTuple):
    """For each group of rows and each of their margins, weighted sums."""

    slopes: Vector
    squares: Vector


def _slopes(rows: Rows, x: Vector) -> tuple[Vector, Vector]:
    z = rows.margins_at(x)
    return z, rows.loss.slopes(z, rows.targets)


def _group_sums(rows: Rows, x: Vector) -> _Groups:
    slopes = _slopes(rows, x)[1]
    groups, by_margin = rows.loss.groups(rows.targets, slopes), np.atleast_2d(slopes.T)
    weights, count = rows.weights_of(None), max(2, len(by_margin))
    sums = np.array(
        [[np.bincount(groups, weights * each**k, count) for each in by_margin] for k in (1, 2)]
    )
    return _Groups(sums[0].T, sums[1].T)


def _height(rows: Rows, x: Vector, factors: Vector) -> float:
    z, slopes = _slopes(rows, x)
    shrunk = (slopes.T * factors[rows.loss.groups(rows.targets, slopes)]).T
    return dot(rows.weights_of(None), rows.loss.heights(z, rows.targets, shrunk))


def _balancing(sums: Vector) -> Vector:
    """A factor of at most 1 for each group, as near 1 as can be, with which they add up to 0."""
    unit = np.abs(sums).max(axis=0).clip(1e-300)
    rows = (sums / unit).T[: len(sums) - 1]  # the classes' slopes add up to 0 anyway
    factors = 1 - np.linalg.lstsq(rows, rows.sum(axis=1), 1e-15)[0]
    balanced = factors.min() >= 0 and np.abs(rows @ factors).max() < 1e-14 * len(sums)
    return np.asarray(factors / factors.max() if balanced and factors.any() else 0 * factors)


def pulls(objective: Objective, point: Point) -> Vector:
    """The loss's gradient in each coefficient, were the columns centred."""
    found = (
        point.gradient[..., :-1] - objective.mean * objective.intercept * point.gradient[..., -1:]
    )
    return found - objective.ridges * point.x[..., :-1] if objective.l2 else found


def _options(
    objective: Objective, point: Point, doubt: Vector | float
) -> list[tuple[float, float]]:
    """Factors on all the slopes, each with the penalty's share of the gap. The pulls are known to
    within that `doubt`, and what rounding can put in them is not held against them."""
    coef, pull, lassos = point.x[..., :-1], pulls(objective, point), objective.lassos
    squares = objective.variance + objective.mean**2
    curvature = max(point.curvature, objective.typical_curvature)
    slope = np.sqrt(objective.loss.dispersion(point.value) * curvature)
    margin = np.sqrt((coef**2 * squares).sum() + np.square(point.x[..., -1]).sum())
    noise = rounding_share(objective) * np.sqrt(squares) * slope
    noise += 4 * EPSILON * margin * point.curvature * np.sqrt(objective.spread)
    reach = np.maximum(np.abs(pull) + doubt - noise, 0) * (objective.spread > 0)
    penalty, along = objective.penalty(coef), dot(pull, coef) + float((doubt * np.abs(coef)).sum())
    within = 1 / max(1.0, float((reach / lassos).max()))
    found = [(within, penalty + within * along)]
    if objective.l2:
        excess = np.maximum(reach - lassos, 0)
        found.append((1.0, penalty + along + dot(excess, excess / objective.ridges) / 2))
    return found


def estimate(objective: Objective, point: Point) -> float:
    """A guess at the gap that needs no rows."""
    loss = point.value - objective.penalty(point.x[..., :-1])
    curvature = max(point.curvature, 1e-300)
    imbalance = float(np.abs(point.gradient[..., -1]).max()) * objective.intercept
    doubt = imbalance * np.sqrt(objective.variance)
    options = _options(objective, point, doubt)
    gap = min(max(gap, 0) + (1 - factor) ** 2 * loss for factor, gap in options)
    return gap + min(imbalance**2 / curvature, loss)


def gap(objective: Objective, source: Source, point: Point) -> float:
    groups = source.total(partial(_group_sums, x=point.x))
    factors = _balancing(groups.slopes) if objective.intercept else np.ones(len(groups.slopes))
    # By Cauchy and Schwarz, balancing changes a centred column's pull by no more than this.
    changes = np.sqrt((1 - factors) ** 2 @ groups.squares / objective.count)
    doubt = np.outer(changes, np.sqrt(objective.variance)).reshape(point.x[..., :-1].shape)
    factor, penalties = min(
        _options(objective, point, doubt),
        key=lambda option: option[1] + (1 - option[0]) ** 2 * point.value,
    )
    height = source.total(partial(_height, x=point.x, factors=factor * factors))
    return max(height / objective.count, 0) + max(penalties, 0)
