"""X @ coef.T + intercept + offset"""

from typing import Any

import numpy as np

from pyhog._binding import arrays, passes
from pyhog._binding.arrays import Vector
from pyhog._machine import limits


def margins(X: Any, x: Vector, threads: int | None, offset: Any = None) -> Vector:
    """x has the intercept last, and may have a row for each class. The result is found in parallel,
    and to the same bits on any number of threads."""
    matrix, x = arrays.as_matrix(X), np.ascontiguousarray(x, np.float64)
    if matrix.columns != x.shape[-1] - 1:
        raise ValueError(f"X has {matrix.columns} columns, and the model has {x.shape[-1] - 1}")
    offsets = None if offset is None else arrays.as_offsets(offset, matrix.rows)
    threads = limits.default_threads() if threads is None else threads
    options = {"threads": passes.threads_for(max(matrix.values.size, matrix.rows), threads)}
    no_targets, found = np.zeros(matrix.rows), np.empty((matrix.rows, *x.shape[:-1]))
    if matrix.sparse:
        passes.check_data(matrix, no_targets, options)
    if x.ndim == 1:
        arguments = {"x": x, "count": matrix.rows, "offsets": offsets, "margins": found}
        passes.fit_pass("evaluation", matrix, no_targets, options, arguments)
    elif offsets is None:
        passes.softmax(matrix, no_targets, x, threads, margins=found)
    else:
        raise ValueError("an offset does nothing with three or more classes")
    if not np.isfinite(found).all():  # dense values are looked at only if something is wrong
        passes.check_data(matrix, no_targets, options)
    return found
