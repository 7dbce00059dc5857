"""How sure each row's margin is."""

from typing import Any

import numpy as np
import scipy.sparse

from pyhog._binding import arrays
from pyhog._binding.arrays import Vector

SLAB_VALUES = 1 << 20


def margin_variances(X: Any, covariance: Vector) -> Vector:
    """The intercept is last. NaN for a row that uses a coefficient with no error."""
    X, lacking = arrays.as_matrix(X).view(), np.isnan(covariance.diagonal())
    known, found = np.nan_to_num(covariance), np.empty(X.shape[0])
    for first in range(0, len(found), step := 1 + SLAB_VALUES // len(known)):
        slab = X[first : first + step]
        products = slab @ known[:-1] + known[-1]
        slab = slab.toarray() if scipy.sparse.issparse(slab) else slab
        variances = np.einsum("ij,ij->i", slab, products[:, :-1]) + products[:, -1]
        is_unknown = slab[:, lacking[:-1]].any(axis=1) | lacking[-1]
        found[first : first + step] = np.where(is_unknown, np.nan, np.maximum(variances, 0))
    return found
