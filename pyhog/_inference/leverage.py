"""How far HC0 falls short for a coefficient that rests on a few rows.

The fit bends towards a row with leverage h, which leaves it 1 - h of its squared residual. And an
error that is estimated from a few residuals is itself uncertain, which calls for Student's t.
"""

from functools import partial

import numpy as np

from pyhog._binding.arrays import Vector
from pyhog._inference.design import Design
from pyhog._optimise.algebra import reciprocal
from pyhog._optimise.basis import Basis
from pyhog._optimise.curvature import Curvature
from pyhog._sources.rows import Rows

ORDINARY = 0.1
"""HC0 stands while it lacks less than this share of the variance, as for a level in ten rows."""
HOPELESS, FEWEST_DEGREES = 0.9, 0.5
"""Past that share, or under this many degrees of freedom, nothing is left to correct."""
NOTABLE = 0.01
"""Rows with less leverage are skipped. Together they cost a variance less than this share."""
SKETCH = 32
"""Random directions that tell those rows apart, to within a factor of about two."""


def _shares(rows: Rows, curvature: Curvature, basis: Basis, sketch: Vector, count: int) -> Vector:
    """With each row's share s of each coefficient's variance: the sums of s h and of s^2."""

    def along(block: Vector, directions: Vector) -> Vector:
        return np.asarray(block @ directions[:, :-1].T + directions[:, -1])

    factors = curvature.of(rows) / count
    lengths = [
        np.square(along(block, sketch)).sum(axis=1) for _, block in rows.blocks(None, SKETCH)
    ]
    chosen = np.flatnonzero(factors * np.concatenate(lengths) > NOTABLE)
    sums = np.zeros((2, basis.directions.shape[1]))
    for places, block in rows.blocks(chosen, 3 * sums.shape[1]):
        white, which = along(block, basis.directions), chosen[places]
        variances = factors[which] * rows.weights_of(which) / count
        shares = np.square(white @ basis.directions) * variances[:, None]
        sums += (
            (factors[which] * np.square(white).sum(axis=1)) @ shares,
            np.square(shares).sum(axis=0),
        )
    return sums


def widening(design: Design, curvature: Curvature, basis: Basis, variances: Vector) -> Vector:
    """A factor for each standard error: 1, more, or NaN. `variances` are the coefficients' if the
    model is right, with a dispersion of 1."""
    sketch = basis.directions
    if len(sketch) > SKETCH:
        sketch = np.random.default_rng(0).normal(0, SKETCH**-0.5, (SKETCH, len(sketch))) @ sketch
    task = partial(
        _shares, curvature=curvature, basis=basis, sketch=sketch, count=design.objective.count
    )
    lacking, squares = design.source.total(task)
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
    return factors
