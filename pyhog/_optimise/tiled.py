"""Products and factorisations of large matrices, a tile at a time.

Python handles Ctrl-C only between calls, and one call to BLAS or LAPACK on 5,000 columns takes
seconds.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyhog._binding.arrays import Vector

MOST_PRODUCTS = 2e9
"""Multiplications in one call, which take a core about a tenth of a second."""
SPARSE_COST = 20
"""A multiplication by a sparse matrix costs as much as this many by a dense one."""
PANEL = 512
"""Columns that LAPACK factorises at once."""
FEW_PIVOTS = 200
"""SciPy's triangular solve starts threads however small it is, which then spin on the workers'
cores for longer than a fit takes."""
LEAST_PIVOT_SHARE = 0.1
"""A panel ends at a pivot this much smaller than one outside it, so that small pivots come last."""


def _spans(count: int, step: int) -> list[slice]:
    return [slice(first, first + step) for first in range(0, count, step)]


def product(left: Any, right: Vector) -> Vector:
    """`left` may be a few rows or columns of a sparse matrix. `right` is then best in C order."""
    (height, depth), width = left.shape, right.shape[1]
    if not isinstance(left, np.ndarray):
        if left.nnz * SPARSE_COST < height * depth or left.nnz * width < MOST_PRODUCTS / 100:
            return np.asarray(left @ right)
        left = left.toarray()
    if height * depth * width <= MOST_PRODUCTS:
        return np.asarray(left @ right)
    found, side = np.empty((height, width)), math.ceil(math.sqrt(MOST_PRODUCTS / depth))
    for down in _spans(height, side):
        for across in _spans(width, side):
            found[down, across] = left[down] @ right[:, across]
    return found


def symmetric_product(left: Vector, right: Vector) -> Vector:
    """For a product that is symmetric but for rounding. Only half of it is multiplied out."""
    size, depth = left.shape
    found = np.empty((size, size))
    spans = _spans(size, math.ceil(math.sqrt(MOST_PRODUCTS / max(depth, PANEL))))
    for number, down in enumerate(spans):
        for across in spans[number:]:
            tile = left[down] @ right[:, across]
            tile = (tile + tile.T) / 2 if across is down else tile
            found[down, across], found[across, down] = tile, tile.T
    return found


def _under_transpose(upper: Vector, right: Vector) -> Vector:
    """upper^-T right. The lower triangle is not read."""
    from scipy.linalg import solve_triangular  # slow to import

    if len(upper) > FEW_PIVOTS:
        return np.asarray(solve_triangular(upper, right, trans="T", check_finite=False))
    found = np.empty_like(right)
    for row, column in enumerate(upper.T):
        found[row] = (right[row] - np.einsum("i,ij->j", column[:row], found[:row])) / column[row]
    return found


def pivoted_cholesky(matrix: Vector, least: float) -> tuple[Vector, Vector, NDArray[np.intp]]:
    """A whitener of the part with pivots over `least`; each other column less its regression on
    that part; and those columns' numbers.

    It eliminates [matrix | I] to [U | U^-T]. Each panel is of the columns with most variance left.
    """
    from scipy.linalg import lapack  # slow to import

    size = len(matrix)
    variances, pivots, others = matrix.diagonal().copy(), np.arange(0), np.arange(size)
    factor, inverse = np.zeros((size, size)), np.zeros((size, size))  # U, and U^-T in pivot order
    while variances[others].max(initial=0) > least:
        ranked, rank = others[np.argsort(-variances[others], kind="stable")], len(pivots)
        panel = np.sort(ranked[:PANEL])
        floor = max(least, LEAST_PIVOT_SHARE * variances[ranked[PANEL:]].max(initial=0))
        known = factor[:rank].take(panel, axis=1).T
        left = matrix[np.ix_(panel, panel)] - product(known, known.T)
        if left.diagonal().max() > floor:  # LAPACK takes its first pivot whatever the floor
            upper, order, count, _ = lapack.dpstrf(left.T, tol=floor, overwrite_a=True)
            chosen, new = order[:count] - 1, slice(rank, rank + count)
            upper, known = upper[:count, :count], known[chosen]
            pivots, others = np.append(pivots, panel[chosen]), np.setdiff1d(others, panel[chosen])
            beside = matrix[pivots[new]].take(others, axis=1)
            beside -= product(known, factor[:rank].take(others, axis=1))
            beside = _under_transpose(upper, beside)
            factor[new, others] = beside
            variances[others] -= np.einsum("ij,ij->j", beside, beside)
            below = np.hstack([-product(known, inverse[:rank, :rank]), np.eye(count)])
            inverse[new, : new.stop] = _under_transpose(upper, below)
        variances[panel] = np.minimum(variances[panel], floor)
    rank, places = len(pivots), np.argsort(np.append(pivots, others))
    white = inverse[:rank].take(places, axis=1)
    rest = product(-factor[:rank].take(others, axis=1).T, white)
    rest[np.arange(len(others)), others] = 1
    return white, rest, others
