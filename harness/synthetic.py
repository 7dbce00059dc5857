"""The paper's synthetic regression: b = <a, u> + noise, with all three standard normal and each
row a cut down to a random set of density x columns entries."""

import contextlib
import mmap
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import DTypeLike, NDArray

import pyhog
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


def _fresh(rows: int, columns: int, dtype: DTypeLike) -> NDArray[Any]:
    """On pages that nobody has touched; malloc may hand back some that are already on a node."""
    memory = mmap.mmap(-1, max(1, rows * columns) * np.dtype(dtype).itemsize, mmap.MAP_PRIVATE)
    with contextlib.suppress(AttributeError, OSError):
        memory.madvise(mmap.MADV_HUGEPAGE)  # as NumPy does for its own large arrays
    return np.frombuffer(memory, dtype, rows * columns).reshape(rows, columns)


def _in_parallel(fill: Callable[[int], None], blocks: range, cpus: Sequence[int] | None) -> None:
    """A page lands on the node of the CPU that writes it first."""
    topology = pyhog.topology()
    nodes = [topology.memory_node.get(cpu) for cpu in cpus or []]
    nodes.sort(key=list(nodes).index)

    def fill_on_its_node(first: int) -> None:
        if nodes and hasattr(os, "sched_setaffinity"):
            node = nodes[first * len(nodes) // blocks.stop]
            with contextlib.suppress(OSError):  # the sweep reports where the pages ended up
                os.sched_setaffinity(
                    0, [c for c in topology.usable_cpus if topology.memory_node[c] == node]
                )
        fill(first)

    with ThreadPoolExecutor(machine.usable_cpus()) as pool:
        list(pool.map(fill_on_its_node, blocks))


def regression(
    rows: int,
    columns: int,
    *,
    density: float = 1.0,
    dtype: str = "float64",
    seed: int = 0,
    cpus: Sequence[int] | None = None,
) -> Problem:
    """Generated in parallel. Each block has its own stream, so the thread count changes nothing.

    The rows' pages land on the nodes of `cpus`, in the shards that `pages="local"` would make.
    """
    kept = kept_per_row(columns, density)
    machine.require_memory(1.1 * rows * row_bytes(columns, density, dtype), "the data")
    index_type = np.int32 if max(rows * kept, columns) < 2**31 else np.int64
    truth = np.random.default_rng([seed, 0]).standard_normal(columns)
    values, y = _fresh(rows, kept, dtype), np.empty(rows)
    indices = _fresh(rows, kept if kept < columns else 0, index_type)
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

    _in_parallel(fill, range(0, rows, block_rows), cpus)
    if kept == columns:
        return Problem("synthetic regression", values, y)
    offsets = np.arange(0, rows * kept + 1, kept, dtype=index_type)
    X = scipy.sparse.csr_array((values.ravel(), indices.ravel(), offsets), shape=(rows, columns))
    return Problem("synthetic regression", X, y)
