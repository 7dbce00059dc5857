"""The penalties of the plain terms: straight lines, and factors with few levels.

They overlap heavily, and each has too few coefficients to show its own variance. So they are
weighed together, by MacKay's (1992) update, under one Student's t prior whose scale is learnt too:

    variance <- (|coef|^2 + POOLED_DEGREES x scale) / (degrees of freedom + POOLED_DEGREES)
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from pyhog._auto.residuals import Residuals
from pyhog._binding.arrays import Vector

POOLED_DEGREES, UPDATES = 4.0, 10
MOST_ROWS, MOST_COLUMNS = 20_000, 500
"""Of a Hessian. Terms with more columns in all are weighed in batches."""
L2_RANGE = 1e-8, 1e4
"""Beside the rows' summed curvature, for a column of unit scale."""


class Plain(NamedTuple):
    block: Any
    unit: float
    """The square of its columns' scale."""
    l2: float
    coef: Vector


def _hessian(terms: Sequence[Plain], curvatures: Vector) -> Vector:
    """With the intercept eliminated, from evenly spaced rows."""
    rows = slice(None, None, -(-len(curvatures) // MOST_ROWS))
    X = scipy.sparse.hstack([each.block[rows] / each.unit**0.5 for each in terms]).toarray()
    weights = curvatures[rows] + curvatures.mean() * 1e-6
    X -= weights @ X / weights.sum()
    X *= np.sqrt(weights * curvatures.sum() / weights.sum())[:, None]
    return np.asarray(X.T @ X)


def _pooled(terms: Sequence[Plain], found: Residuals) -> Iterator[tuple[float, float]]:
    curvatures, dispersion = found.curvatures.mean(axis=1), found.dispersion
    hessian, units = _hessian(terms, curvatures), np.array([each.unit for each in terms])
    owners = np.repeat(np.arange(len(terms)), [each.block.shape[1] for each in terms])
    x = np.hstack([np.atleast_2d(each.coef) for each in terms]) * np.sqrt(units)[owners]
    l2, margins = np.array([each.l2 for each in terms]) / units, max(len(x) - 1, 1)
    gradients = x @ hessian + x * l2[owners]
    for _ in range(UPDATES):
        inverse = np.linalg.inv(hessian + np.diag(l2[owners]))
        x = gradients @ inverse
        degrees = margins * np.bincount(owners, 1 - l2[owners] * inverse.diagonal()).clip(1e-9)
        squares = np.bincount(owners, np.square(x).sum(axis=0)) / dispersion
        scale = (squares @ l2 / degrees.sum()) / l2.mean()
        l2 = (degrees + POOLED_DEGREES) / (squares + POOLED_DEGREES * scale + 1e-300)
        l2 = l2.clip(*np.multiply(L2_RANGE, curvatures.sum()))
    explained = np.square(x).sum(axis=0) * hessian.diagonal() / (2 * dispersion)
    return zip((l2 * units).tolist(), np.bincount(owners, explained).tolist(), strict=True)


def pooled(terms: Sequence[Plain], found: Residuals) -> Iterator[tuple[float, float]]:
    """Each term's next l2, and the nats that it explains. Their `coef` must be optimal."""
    batches = -(-sum(each.block.shape[1] for each in terms) // MOST_COLUMNS)
    for places in np.array_split(np.arange(len(terms)), batches) if terms else ():
        yield from _pooled([terms[each] for each in places], found)
