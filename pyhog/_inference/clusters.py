"""The spread of the gradient when rows are independent only between clusters (Liang and Zeger,
1986). Two ways of clustering add up, less their intersection (Cameron, Gelbach and Miller, 2011).
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from pyhog._binding.arrays import Vector
from pyhog._optimise.tiled import product, symmetric_product
from pyhog._settings import Clusters
from pyhog._sources.rows import Rows

SLAB_VALUES = 1 << 21
"""Of the clusters' sums, at a time."""


def _one_way(
    rows: Rows, numbers: NDArray[np.integer], slopes: Vector, pull: Vector, directions: Vector
) -> Vector:
    counts, size = numbers >= 0, rows.matrix.columns + 1
    X, found = rows.matrix.view(), np.zeros((len(directions),) * 2)
    ends, numbers = np.append(0, counts.cumsum()), numbers[counts]
    shape = int(numbers.max()) + 1, rows.count
    members = [scipy.sparse.csc_array((each[counts], numbers, ends), shape) for each in slopes]
    weights = np.bincount(numbers, rows.weights_of(None)[counts])
    if shape[0] > (step := max(1, SLAB_VALUES // directions.shape[1])) or rows.matrix.sparse:
        members = [each.tocsr() for each in members]
    for first in range(0, shape[0], step):
        sums = np.outer(weights[first : first + step], directions @ pull)
        for margin, each in enumerate(members):
            some = each[first : first + step] if shape[0] > step else each
            own = directions[:, margin * size : (margin + 1) * size]
            sums += product(some @ X, np.ascontiguousarray(own[:, :-1].T))
            sums += np.outer(some.sum(axis=1), own[:, -1])
        found += symmetric_product(sums.T, sums)
    return found


def combined(
    clusters: Sequence[Clusters],
    one_way: Callable[[NDArray[np.integer]], Vector],
    directions: Vector,
) -> Vector:
    """H^-1 Sigma H^-1, where H^-1 is directions^T directions. `one_way` gives Sigma in those
    directions, for each row's cluster."""
    first, *second = (each.numbers for each in clusters)
    spread = one_way(first)
    for other in second:
        pairs = np.unique(first.astype(np.int64) * (other.max() + 1) + other, return_inverse=True)[
            1
        ]
        spread += one_way(other) - one_way(np.where(first < 0, -1, pairs))
    found = symmetric_product(directions.T, product(spread, directions))
    if second and (found.diagonal() < 0).any():  # as the difference can leave it
        values, vectors = np.linalg.eigh(spread)
        roots = product((vectors * np.sqrt(np.maximum(values, 0))).T, directions)
        found = symmetric_product(roots.T, roots)
    return found


def clustered(
    rows: Rows, clusters: Sequence[Clusters], x: Vector, ridges: Vector, directions: Vector
) -> Vector:
    """The covariance, times the rows. They are one part."""
    slopes = rows.loss.slopes(rows.margins_at(x), rows.targets).T * rows.weights_of(None)
    pull = (np.append(ridges, 0) * x).ravel()
    one_way = partial(
        _one_way, rows, slopes=np.atleast_2d(slopes), pull=pull, directions=directions
    )
    return combined(clusters, one_way, directions) / rows.count
