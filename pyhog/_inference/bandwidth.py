"""Huber's curvature where few residuals are under delta, as in median regression.

The Hessian counts the rows with |r| < delta. If they are few, it is noisy, and too large, since the
fit itself draws a row there for each coefficient. Powell's estimator counts those with |r| < h for
a wider bandwidth h, each as delta / h of a row. Hall and Sheather's rule gives the share of rows
that h should take in.
"""

from functools import partial

import numpy as np

from pyhog._binding.arrays import Vector
from pyhog._inference.design import Design, Factors
from pyhog._losses.huber import Huber
from pyhog._optimise.hessian.curvature import Curvature
from pyhog._sources.rows import Rows

HALL_SHEATHER = 1.94
"""At the median and for 95% intervals, the share is this over the cube root of the rows."""
ROWS_PER_COEFFICIENT = 10
"""The share grows to give this many."""
MOST_SHARE = 0.5
"""Past this the density is far from level. A delta that takes in as many rows always stands."""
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


def curvatures(design: Design, x: Vector) -> Factors:
    """The rows' weighted second derivatives, for any loss."""
    objective = design.objective
    if isinstance(loss := objective.loss, Huber):
        weights, squares = design.source.total(partial(_histogram, x=x, delta=loss.delta))
        rows, coefficients = weights.sum() ** 2 / squares, np.count_nonzero(objective.scale)
        share = max(HALL_SHEATHER / np.cbrt(rows), ROWS_PER_COEFFICIENT * coefficients / rows)
        if first := weights.cumsum().searchsorted(min(share, MOST_SHARE) * weights.sum()):
            return partial(_within, x=x, delta=loss.delta, width=WIDTHS[first])
    return Curvature(x).of
