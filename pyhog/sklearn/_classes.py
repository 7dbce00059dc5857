"""What the classifiers have in common."""

from inspect import signature
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import NDArray
from sklearn.utils.class_weight import compute_class_weight

from pyhog._binding.arrays import Vector

_BALANCES_BY_WEIGHT = "sample_weight" in signature(compute_class_weight).parameters
"""From scikit-learn 1.7."""
NEGLIGIBLE_SHARE = 1e-14
"""Of the total weight. It moves the objective by less than the tightest tolerance."""


def with_every_class(weights: Vector | None, numbers: NDArray[np.intp]) -> Vector | None:
    """pyhog leaves out a class with no weight, and scikit-learn keeps it, with a probability that
    tends to 0. A negligible weight gives that limit."""
    if weights is None or not (empty := (np.bincount(numbers, weights) == 0)[numbers]).any():
        return weights
    return np.where(empty, NEGLIGIBLE_SHARE * weights.sum() / empty.sum(), weights)


def with_constant(X: Any, value: float) -> Any:
    column = np.full((X.shape[0], 1), value, X.dtype)
    if scipy.sparse.issparse(X):
        return scipy.sparse.hstack([X, scipy.sparse.csr_array(column)], "csr")
    return np.hstack([X, column])


def class_weights(estimator: Any, classes: Any, y: Any, weights: Vector | None) -> Vector:
    given = {"sample_weight": weights} if _BALANCES_BY_WEIGHT else {}
    # A class with no weight has an infinite share, of nothing.
    with np.errstate(divide="ignore"):
        shares = compute_class_weight(estimator.class_weight, classes=classes, y=y, **given)
    return np.where(np.isposinf(shares) & (estimator.class_weight == "balanced"), 0, shares)
