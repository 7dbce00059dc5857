"""Dask collections as partitions in which each row has its own label and weight.

The order of rows after a shuffle, merge or sort depends on timing. Dask's optimiser gives each
selection of columns a shuffle of its own, and joins small files by how many columns are read. So
the graphs are taken as they were written, and then share whatever the collections share.
"""

from typing import Any

import dask
import dask.array

from pyhog._binding import arrays
from pyhog._sources import pairing


def paired(X: Any, columns: dict[str, Any]) -> list[tuple[Any, ...]]:
    """For each partition, X and then each of the columns as a Delayed object or None."""
    blocks = _blocks(X)
    split = []
    for name, column in columns.items():
        theirs = _split_like(X, len(blocks), column, name)
        split.append(theirs if column is None else pairing.checked(X, blocks, column, theirs, name))
    return list(zip(blocks, *split, strict=True))


def _blocks(collection: Any) -> list[Any]:
    """Each has whole rows."""
    if not isinstance(collection, dask.array.Array):
        return list(collection.to_delayed(optimize_graph=False))
    if collection.ndim == 2:
        collection = collection.rechunk({1: -1})
    return list(collection.to_delayed(optimize_graph=False).ravel())


def _known_lengths(collection: Any) -> tuple[int, ...] | None:
    is_array = isinstance(collection, dask.array.Array)
    return collection.chunks[0] if is_array and isinstance(collection.shape[0], int) else None


def _split_like(X: Any, count: int, column: Any, name: str) -> list[Any]:
    if column is None:
        return [None] * count
    lengths = _known_lengths(X)
    if not dask.is_dask_collection(column):
        if lengths is None:
            raise TypeError(f"{name} must be a Dask series or array, split as X is")
        column = dask.array.asarray(arrays.screened(column, name), chunks=-1)
    if lengths is not None and _known_lengths(column) is not None:
        if len(column) != len(X):
            raise ValueError(f"X has {len(X)} rows but {name} has {len(column)}")
        column = column.rechunk({0: lengths})
    if len(blocks := _blocks(column)) != count:
        raise ValueError(f"X has {count} partitions but {name} has {len(blocks)}")
    return blocks
