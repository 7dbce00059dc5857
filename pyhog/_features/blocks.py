"""Blocks of numbers, dense or CSR, with NaN for their gaps."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from pyhog._binding.arrays import Vector


def stored(block: Any) -> NDArray[Any]:
    return np.asarray(block.data if scipy.sparse.issparse(block) else block)


def dense(block: Any) -> NDArray[Any]:
    return np.asarray(block.toarray() if scipy.sparse.issparse(block) else block)


def with_values(block: Any, values: NDArray[Any]) -> Any:
    """In place of its `stored` ones."""
    if not scipy.sparse.issparse(block):
        return values
    return scipy.sparse.csr_array((values, block.indices, block.indptr), block.shape)


def for_each_value(block: Any, by_column: NDArray[Any]) -> NDArray[Any]:
    """To go with the `stored` values."""
    return by_column[block.indices] if scipy.sparse.issparse(block) else by_column


def totals(block: Any, weights: Vector | None = None) -> Vector:
    """Of each column. BLAS is kept out of it, since its idle threads spin."""
    if scipy.sparse.issparse(block):
        return np.asarray(block.T @ (np.ones(block.shape[0]) if weights is None else weights))
    if weights is None:
        return np.asarray(np.einsum("ij->j", block, dtype=np.float64, casting="same_kind"))
    return np.asarray(np.einsum("i,ij->j", weights, block, dtype=np.float64, casting="same_kind"))


def gaps(block: Any, weights: Vector | None = None) -> Vector:
    return totals(with_values(block, np.isnan(stored(block))), weights)


def first(block: Any, chosen: NDArray[np.bool_]) -> tuple[int, int]:
    """The row and column of the first of the chosen `stored` values."""
    at = int(chosen.argmax())
    if scipy.sparse.issparse(block):
        return int(block.indptr.searchsorted(at, "right") - 1), int(block.indices[at])
    return divmod(at, int(block.shape[1]))


def with_columns(block: Any, added: Mapping[int, Vector]) -> Any:
    """Those go in at their places in the result."""
    if not added:
        return block
    rows, width = block.shape[0], block.shape[1] + len(added)
    places, values = list(added), np.array(list(added.values())).T
    kept = np.setdiff1d(np.arange(width), places)
    if scipy.sparse.issparse(block):
        both = scipy.sparse.hstack([block, scipy.sparse.csr_array(values)], "csr")
        return both[:, np.argsort(np.append(kept, places))]
    found = np.empty((rows, width))
    found[:, kept], found[:, places] = block, values
    return found
