"""The certificate with an l1 penalty: a duality gap, from the rows' own slopes.

Every loss here has all the slopes between one of its own and 0. So they are shrunk: first each
group of them until they balance the intercept, then all until no column's sum exceeds its l1.
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pyhog._binding.arrays import Vector
from pyhog._optimise.algebra import EPSILON, dot, reciprocal
from pyhog._optimise.certificates.certificate import Verdict
from pyhog._optimise.hessian.conjugate import rounding_share
from pyhog._optimise.objective import Objective, Point
from pyhog._optimise.problem import Problem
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


def centred_gradient(objective: Objective, point: Point) -> Vector:
    """The loss's gradient in each coefficient, were the columns centred."""
    found = (
        point.gradient[..., :-1] - objective.mean * objective.intercept * point.gradient[..., -1:]
    )
    return found - objective.ridges * point.x[..., :-1] if objective.has_any_ridge else found


def pulls(objective: Objective, point: Point) -> Vector:
    """For each column, the size of its centred gradient, where its coefficient can follow that."""
    gradient = centred_gradient(objective, point)
    if objective.bounds:
        gradient = objective.bounds.unblocked(point.x[:-1], gradient)
    return np.asarray(np.atleast_2d(np.abs(gradient)).max(axis=0) * (objective.spread > 0))


def zeroing_factor(objective: Objective, point: Point) -> float:
    """By how much the l1 must be multiplied to match the largest of the `pulls` that it acts on."""
    return float((pulls(objective, point) * reciprocal(objective.lassos)).max())


def _rounding(objective: Objective, point: Point, columns: NDArray[np.intp]) -> Vector:
    """What it can put in those columns' gradients: that of their sums, and that of the margins."""
    used, x = objective.only(columns), point.x[..., np.append(columns, -1)]
    squares = used.variance + used.mean**2
    curvature = max(point.curvature, objective.typical_curvature)
    slope = np.sqrt(objective.loss.dispersion(point.value) * curvature)
    margin = np.sqrt((x**2 * np.append(squares, 1)).sum())
    in_margins = 4 * EPSILON * margin * point.curvature * np.sqrt(used.spread)
    found = rounding_share(used) * np.sqrt(squares) * slope + in_margins
    return np.where(used.spread > 0, found, np.inf)


class Penalty(NamedTuple):
    """Of some columns."""

    lassos: Vector
    ridges: Vector

    def at(self, coef: Vector) -> float:
        return float((self.lassos * np.abs(coef) + self.ridges * coef**2 / 2).sum())


def shrinkings(
    penalty: Penalty, coef: Vector, gradient: Vector, doubt: Vector, reach: Vector
) -> list[tuple[float, float]]:
    """Factors on all the slopes, each with the penalty's share of the gap. The slopes' gradient is
    known to within `doubt`, and its size is at most `reach`."""
    value, along = penalty.at(coef), float((gradient * coef + doubt * np.abs(coef)).sum())
    within = 1 / float((reach / penalty.lassos).max(initial=1))
    found = [(within, value + within * along)]
    if penalty.ridges.any():
        excess = np.maximum(reach - penalty.lassos, 0)
        found.append((1.0, value + along + dot(excess, excess / penalty.ridges) / 2))
    return found


def best_shrinking(
    penalty: Penalty, coef: Vector, gradient: Vector, doubt: Vector, loss: float
) -> tuple[float, float]:
    """Judging the rows' heights by those of a quadratic with that mean loss."""
    found = shrinkings(penalty, coef, gradient, doubt, np.abs(gradient) + doubt)
    return min(found, key=lambda option: option[1] + (1 - option[0]) ** 2 * loss)


def _options(objective: Objective, point: Point, doubts: Vector) -> list[tuple[float, float]]:
    """The `shrinkings`. A gradient is known to within its column's deviation times its margin's
    doubt, and rounding is not held against it."""
    coef, gradient = (
        np.atleast_2d(point.x[..., :-1]),
        np.atleast_2d(centred_gradient(objective, point)),
    )
    doubt = doubts[:, None] * objective.deviations
    matter = np.flatnonzero(
        ((np.abs(gradient) + doubt > objective.lassos) | (coef != 0)).any(axis=0)
    )
    coef, gradient, doubt = coef[:, matter], gradient[:, matter], doubt[:, matter]
    lassos, ridges = objective.lassos[matter], objective.ridges[matter]
    reach = np.maximum(np.abs(gradient) + doubt - _rounding(objective, point, matter), 0)
    return shrinkings(Penalty(lassos, ridges), coef, gradient, doubt, reach)


def estimate(objective: Objective, point: Point) -> float:
    """A guess at the gap that needs no rows, and knows nothing of the intercept's own share."""
    imbalance = float(np.abs(point.gradient[..., -1]).max()) * objective.intercept
    options = _options(objective, point, np.full(point.x[..., -1].size, imbalance))
    return min(max(gap, 0) + (1 - factor) ** 2 * point.value for factor, gap in options)


def gap(objective: Objective, source: Source, point: Point) -> float:
    groups = source.total(partial(_group_sums, x=point.x))
    factors = _balancing(groups.slopes) if objective.intercept else np.ones(len(groups.slopes))
    # By Cauchy and Schwarz, balancing changes a centred column's gradient by no more than this.
    doubts = np.sqrt((1 - factors) ** 2 @ groups.squares / objective.count)
    factor, penalties = min(
        _options(objective, point, doubts),
        key=lambda option: option[1] + (1 - option[0]) ** 2 * point.value,
    )
    height = source.total(partial(_height, x=point.x, factors=factor * factors))
    return max(height / objective.count, 0) + max(penalties, 0)


@dataclass(frozen=True)
class ShrinkingCertificate:
    problem: Problem

    def judge(self, point: Point, target: float, *, last: bool) -> Verdict:
        objective = self.problem.objective
        found = guess = min(point.value, estimate(objective, point))
        if last or guess <= target:
            found = min(point.value, gap(objective, self.problem.source, point))
        return Verdict(found, estimate=guess)
