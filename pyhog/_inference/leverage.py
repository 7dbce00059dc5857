"""How far HC0 falls short for a coefficient that rests on a few rows.

The fit bends towards a row with leverage h, which leaves it 1 - h of its squared residual. And an
error that is estimated from a few residuals is itself uncertain, which calls for Student's t.
"""

from functools import partial
from typing import Any

import numpy as np

from pyhog._binding.arrays import Vector
from pyhog._inference.design import Factors, Inverse
from pyhog._optimise.algebra import reciprocal
from pyhog._optimise.tiled import product
from pyhog._sources.rows import Rows

ORDINARY = 0.1
"""HC0 stands while it lacks less than this share of the variance, as for a level in ten rows."""
HOPELESS, FEWEST_DEGREES = 0.9, 0.5
"""Past that share, or under this many degrees of freedom, nothing is left to correct."""
NOTABLE = 0.01
"""Rows with less leverage are skipped. Together they cost a variance less than this share."""
SKETCH, ROUGH_SKETCH = 32, 8
"""Random directions that tell those rows apart, to within a factor of about two; and enough to
miss a hopeless row once in a million."""


def _along(block: Any, directions: Vector) -> Vector:
    """Each direction is a column here, since a sparse product would copy any other layout."""
    found = product(block, directions[:-1])
    found += directions[-1]
    return found


def _squared_lengths(block: Any, directions: Vector) -> Vector:
    white = _along(block, directions)
    return np.asarray(np.einsum("ij,ij->i", white, white))


def leverages_of(rows: Rows, curvatures: Factors, directions: Vector, count: int) -> Vector:
    columns = np.ascontiguousarray(directions.T)
    lengths = [_squared_lengths(block, columns) for _, block in rows.blocks(None, len(directions))]
    return np.asarray(curvatures(rows) / count * np.concatenate(lengths))


def _shares(
    rows: Rows, curvatures: Factors, directions: Vector, inverse: Vector, sketch: Vector, count: int
) -> Vector:
    """With each row's share s of each coefficient's variance: the sums of s h and of s^2."""
    factors = curvatures(rows) / count
    lengths = [_squared_lengths(block, sketch) for _, block in rows.blocks(None, SKETCH)]
    chosen = np.flatnonzero(factors * np.concatenate(lengths) > NOTABLE)
    sums = np.zeros((2, len(inverse)))
    for places, block in rows.blocks(chosen, 2 * len(inverse)):
        which = chosen[places]
        variances = factors[which] * rows.weights_of(which) / count
        # From the inverse, a leverage would have half as many digits.
        leverages = factors[which] * _squared_lengths(block, directions)
        shares = _along(block, inverse)
        shares *= shares
        shares *= variances[:, None]
        sums += np.einsum("i,ij->j", leverages, shares), np.einsum("ij,ij->j", shares, shares)
    return sums


def widening(
    inverse: Inverse, curvatures: Factors, variances: Vector | None, *, widens: bool
) -> Vector:
    """A factor for each standard error: 1, more if it `widens`, or NaN. `variances` are the
    coefficients' if the model is right, with a dispersion of 1; None if the inverse gives them."""
    sketch = directions = np.ascontiguousarray(inverse.basis.directions.T)
    if (rank := directions.shape[1]) > (size := SKETCH if widens else ROUGH_SKETCH):
        sketch = directions @ np.random.default_rng(0).normal(0, size**-0.5, (size, rank)).T
    matrix, count = np.ascontiguousarray(inverse.matrix()), inverse.design.objective.count
    variances = matrix.diagonal() / count if variances is None else variances
    task = partial(
        _shares,
        curvatures=curvatures,
        directions=directions,
        inverse=matrix,
        sketch=sketch,
        count=count,
    )
    lacking, squares = inverse.design.source.total(task)
    lacking *= reciprocal(variances)
    factors, few = np.ones(len(variances)), lacking > ORDINARY
    if few.any():
        from scipy.special import ndtri, stdtrit  # slow to import

        # Satterthwaite's degrees of freedom, less those that the fit has used.
        left = np.maximum(1 - lacking[few], 1e-300)
        degrees = left * variances[few] ** 2 / squares[few]
        known = (left > 1 - HOPELESS) & (degrees > FEWEST_DEGREES)
        # SciPy 1.12 ends the process if the degrees are tiny.
        quantiles = stdtrit(np.where(known, degrees, np.nan), 0.975)
        factors[few] = quantiles / ndtri(0.975) / np.sqrt(left)
    return factors if widens else np.minimum(factors, 1)
