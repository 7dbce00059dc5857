"""How much a term would help, and with what penalty: the marginal likelihood of its cells.

Given the other terms, a cell with summed gradient G and curvature H, whose effect has a normal
prior of variance dispersion / l2, adds this to its log:

    (G^2 / dispersion / (H + l2) - log(1 + H / l2)) / 2

A term takes the l2 that makes the sum greatest (Tipping and Faul, 2003). Overlap among the terms is
ignored, which errs towards too much penalty.
"""

from typing import NamedTuple

import numpy as np

from pyhog._binding.arrays import Vector

STEPS_PER_OCTAVE = 2
"""Of the penalties that are tried, and of the curvatures that are taken to be alike."""
OCTAVES = 40
_SCALE = 2.0 ** (
    np.arange(-OCTAVES * STEPS_PER_OCTAVE, OCTAVES * STEPS_PER_OCTAVE) / STEPS_PER_OCTAVE
)
_RATIOS = _SCALE[:, None] / _SCALE
_PRICES, _SHARES = np.log1p(_RATIOS) / 2, _RATIOS / (1 + _RATIOS) / 2


class Evidence(NamedTuple):
    gain: float
    """In nats."""
    l2: float
    """Beside the sum of the losses."""


def evidence(squares: Vector, curvatures: Vector) -> Evidence:
    """`squares` is G^2 / dispersion, which is about H if there is only noise."""
    if not (is_filled := curvatures > 0).any():
        return Evidence(0.0, np.inf)
    curvatures = curvatures[is_filled]
    unit, squares = curvatures.mean(), squares[is_filled] / curvatures
    places = (np.log2(curvatures / unit) + OCTAVES) * STEPS_PER_OCTAVE + 0.5
    places = places.clip(0, len(_SCALE) - 1).astype(np.intp)
    counts, sums = np.bincount(places), np.bincount(places, squares)
    used = np.flatnonzero(counts)
    gains = (sums[used, None] * _SHARES[used] - counts[used, None] * _PRICES[used]).sum(axis=0)
    best = gains.argmax()
    return Evidence(float(gains[best]), float(unit * _SCALE[best]))
