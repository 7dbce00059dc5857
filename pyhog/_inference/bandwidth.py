"""The curvature of a quantile's kink, and Huber's where few residuals are under delta.

A kink's is the residuals' density at 0, which is estimated as in Stata and statsmodels.

Huber's Hessian counts the rows with |r| < delta. If they are few, it is noisy, and too large, since
the fit itself draws a row there for each coefficient. Powell's estimator counts those with |r| < h
for a wider bandwidth h, each as delta / h of a row. Hall and Sheather's rule gives the share of
rows that h should take in.
"""

from functools import partial
from statistics import NormalDist

import numpy as np

from pyhog._binding.arrays import Vector
from pyhog._inference.design import Design, Factors
from pyhog._losses.huber import Huber
from pyhog._losses.quantile import Quantile
from pyhog._losses.targets import Targets
from pyhog._optimise.hessian.curvature import Curvature
from pyhog._sources.rows import Rows

HALL_SHEATHER = 1.94
"""At the median and for 95% intervals, the share is this over the cube root of the rows."""
ROWS_PER_COEFFICIENT = 10
"""The share grows to give this many."""
MOST_SHARE = 0.5
"""Past this the density is far from level. A delta that takes in as many rows always stands."""
TIED = 1e-4
"""Residuals that are nearer than this share of their mean size differ only by the fit's error."""
WIDTHS = 2 ** (np.arange(800) / 8)
"""The bandwidths to choose from, over delta. Parts can add up their counts, but not quantiles."""


def _sizes(rows: Rows, x: Vector) -> Vector:
    return np.abs(rows.margins_at(x) - rows.targets)


def _histogram(rows: Rows, x: Vector, delta: float) -> tuple[Vector, float]:
    """The weight that each width is the first to take in, and the sum of squared weights."""
    bins, weights = (
        WIDTHS[:-1].searchsorted(_sizes(rows, x) / delta, "right"),
        rows.weights_of(None),
    )
    return np.asarray(np.bincount(bins, weights, len(WIDTHS))), float(np.square(weights).sum())


def _within(rows: Rows, x: Vector, delta: float, width: float) -> Vector:
    return np.asarray(rows.weights_of(None) * (_sizes(rows, x) / delta < width) / width)


def _density(rows: Rows, x: Vector, quantile: float) -> float:
    """By Epanechnikov's kernel, with Hall and Sheather's bandwidth. The rows are one part."""
    normal, weights = NormalDist(), rows.weights_of(None)
    every = Targets(rows.targets, rows.margins_at(x), weights)
    residuals, count = every.y - every.offsets, weights.sum() ** 2 / np.square(weights).sum()
    z = normal.inv_cdf(quantile)
    share = np.cbrt(1.5 * (normal.inv_cdf(0.975) * normal.pdf(z)) ** 2 / (2 * z**2 + 1) / count)
    if not share < min(quantile, 1 - quantile):
        raise ValueError(f"stderr needs more rows beyond the quantile {quantile:g} than there are")
    quartiles = every.quantile(residuals, 0.75) - every.quantile(residuals, 0.25)
    deviation = np.sqrt(every.mean((every.y - every.mean(every.y)) ** 2))
    if not quartiles > TIED * every.mean(np.abs(residuals)) + TIED**2 * deviation:
        raise ValueError(
            "stderr for a quantile needs residuals with a density, and the fit passes through "
            "half of the rows or more"
        )
    width = min(deviation, quartiles / 1.34)
    width *= normal.inv_cdf(quantile + share) - normal.inv_cdf(quantile - share)
    return float(every.mean(0.75 * np.maximum(1 - (residuals / width) ** 2, 0)) / width)


def _level(rows: Rows, curvature: float) -> Vector:
    return rows.weights_of(None) * curvature


def curvatures(design: Design, x: Vector) -> Factors:
    """The rows' weighted second derivatives, for any loss."""
    objective = design.objective
    if isinstance(loss := objective.loss, Huber):
        weights, squares = design.source.total(partial(_histogram, x=x, delta=loss.delta))
        rows, coefficients = weights.sum() ** 2 / squares, np.count_nonzero(objective.scale)
        share = max(HALL_SHEATHER / np.cbrt(rows), ROWS_PER_COEFFICIENT * coefficients / rows)
        if first := weights.cumsum().searchsorted(min(share, MOST_SHARE) * weights.sum()):
            return partial(_within, x=x, delta=loss.delta, width=WIDTHS[first])
    if isinstance(loss, Quantile):
        density = design.source.total(partial(_density, x=x, quantile=loss.quantile))
        return partial(_level, curvature=density)
    return Curvature(x).of
