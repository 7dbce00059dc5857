"""X @ coef + intercept"""

from typing import Any

import numpy as np

from pyhog._binding import arrays, passes
from pyhog._binding.arrays import Vector
from pyhog._machine import limits


def margins(X: Any, coef: Vector, intercept: float, threads: int | None) -> Vector:
    """In parallel, and to the same bits on any number of threads."""
    matrix = arrays.as_matrix(X)
    if matrix.columns != len(coef):
        raise ValueError(f"X has {matrix.columns} columns, and the model has {len(coef)}")
    threads = limits.default_threads() if threads is None else threads
    options = {"threads": passes.threads_for(max(matrix.values.size, matrix.rows), threads)}
    no_targets, found = np.zeros(matrix.rows), np.empty(matrix.rows)
    if matrix.sparse:
        passes.check_data(matrix, no_targets, options)
    x = np.append(coef, intercept).astype(np.float64)
    arguments = {"x": x, "count": matrix.rows, "margins": found}
    passes.fit_pass("evaluation", matrix, no_targets, options, arguments)
    if not np.isfinite(found).all():  # dense values are looked at only if something is wrong
        passes.check_data(matrix, no_targets, options)
    return found
