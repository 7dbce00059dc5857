"""What the estimators have in common."""

from numbers import Integral, Real
from typing import Any

import numpy as np
from joblib import effective_n_jobs
from sklearn.base import is_classifier
from sklearn.exceptions import ConvergenceWarning as TheirConvergenceWarning
from sklearn.utils import check_array, check_random_state, check_X_y
from sklearn.utils.validation import validate_data

from pyhog import _errors
from pyhog._binding import arrays, frames
from pyhog._binding.arrays import Vector
from pyhog._machine import limits


class ConvergenceWarning(_errors.ConvergenceWarning, TheirConvergenceWarning):  # type: ignore[misc]
    """A filter on either library's class catches it."""


def per_row(sample_weight: Any, X: Any) -> Any:
    return np.full(X.shape[0], sample_weight) if isinstance(sample_weight, Real) else sample_weight


def threads_for(n_jobs: int | None) -> int:
    return limits.default_threads() if n_jobs == -1 else int(effective_n_jobs(n_jobs))


def seed_from(random_state: Any) -> int:
    given = isinstance(random_state, Integral)
    return int(random_state if given else check_random_state(random_state).randint(2**31))


def checked(estimator: Any, X: Any, y: Any = "no_validation", *, reset: bool, **more: Any) -> Any:
    """Through pyhog's gate, and then scikit-learn's for its conventions on names and shapes."""
    values = arrays.screened(X, "X")
    if isinstance(values, np.ndarray | list) or hasattr(values, "iloc"):
        arrays.refuse_times(values := np.asarray(values), "X")
    # pyhog checks for NaN itself, in parallel.
    rules = {
        "accept_sparse": "csr",
        "dtype": [np.float64, np.float32],
        "order": "C",
        "ensure_all_finite": False,
        "estimator": estimator,
    }
    if isinstance(y, str):
        values = found = check_array(values, input_name="X", **rules)
    else:
        if y is not None and not is_classifier(estimator):
            arrays.refuse_times(np.asarray(y), "y")
        found = check_X_y(
            values, arrays.screened(y, "y"), y_numeric=not is_classifier(estimator), **rules, **more
        )
        values = found[0]
    names = frames.column_names(X)
    named = X.iloc[:0].set_axis(names, axis=1) if names and hasattr(X, "iloc") else X
    validate_data(estimator, named if names else values, reset=reset, skip_check_array=True)
    return found


def weights_and_total(sample_weight: Any, X: Any) -> tuple[Vector | None, float]:
    if sample_weight is None:
        return None, X.shape[0]
    weights = arrays.as_weights(per_row(sample_weight, X), X.shape[0])
    return weights, float(weights.sum()) or 1.0
