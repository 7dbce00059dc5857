"""The paper's synthetic regression: b = <a, u> + noise, with all three standard normal and each
row a cut down to a random set of density x columns entries."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import scipy.sparse

from harness import machine
from harness.problem import Problem

BLOCK_VALUES = 1 << 20


def kept_per_row(columns: int, density: float) -> int:
    if not 0 < density <= 1:
        raise ValueError(f"the density must be in (0, 1], not {density}")
    return max(1, round(density * columns))


def row_bytes(columns: int, density: float, dtype: str) -> int:
    kept = kept_per_row(columns, density)
    return kept * (np.dtype(dtype).itemsize + (4 if kept < columns else 0)) + 8


def regression(
    rows: int, columns: int, *, density: float = 1.0, dtype: str = "float64", seed: int = 0
) -> Problem:
    """Generated in parallel. Each block has its own stream, so the thread count changes nothing."""
    kept = kept_per_row(columns, density)
    machine.require_memory(1.1 * rows * row_bytes(columns, density, dtype), "the data")
    index_type = np.int32 if max(rows * kept, columns) < 2**31 else np.int64
    truth = np.random.default_rng([seed, 0]).standard_normal(columns)
    values, y = np.empty((rows, kept), dtype), np.empty(rows)
    indices = np.empty((rows, kept if kept < columns else 0), index_type)
    block_rows = max(1, BLOCK_VALUES // columns)

    def fill(first: int) -> None:
        random = np.random.default_rng([seed, 1, first])
        block = slice(first, first + block_rows)
        count = len(y[block])
        random.standard_normal(out=values[block], dtype=values.dtype)
        if kept < columns:
            draws = random.random((count, columns), dtype=np.float32)
            indices[block] = np.sort(draws.argpartition(kept, axis=1)[:, :kept], axis=1)
            y[block] = np.einsum("ij,ij->i", values[block], truth[indices[block]])
        else:
            y[block] = np.einsum("ij,j->i", values[block], truth)  # @ would start BLAS threads
        y[block] += random.standard_normal(count)

    with ThreadPoolExecutor(machine.usable_cpus()) as pool:
        list(pool.map(fill, range(0, rows, block_rows)))
    if kept == columns:
        return Problem("synthetic regression", values, y)
    offsets = np.arange(0, rows * kept + 1, kept, dtype=index_type)
    X = scipy.sparse.csr_array((values.ravel(), indices.ravel(), offsets), shape=(rows, columns))
    return Problem("synthetic regression", X, y)
