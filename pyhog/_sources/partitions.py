"""Dask collections as partitions in which each row has its own label and weight.

The order of rows after a shuffle, merge or sort depends on timing. Dask's optimiser gives each
selection of columns a shuffle of its own, and joins small files by how many columns are read. So
the graphs are taken as they were written, and then share whatever the collections share.
"""

from typing import Any

import dask
import dask.array
from dask.utils import key_split

from pyhog._binding import arrays


def paired(X: Any, columns: dict[str, Any]) -> list[tuple[Any, ...]]:
    """For each partition, X and then each of the columns as a Delayed object or None."""
    blocks = _blocks(X)
    for name, column in columns.items():
        _refuse_separate_shuffles(X, column, name)
    split = [_split_like(X, len(blocks), column, name) for name, column in columns.items()]
    return list(zip(blocks, *split, strict=True))


def _blocks(collection: Any) -> list[Any]:
    """Each has whole rows."""
    if not isinstance(collection, dask.array.Array):
        return list(collection.to_delayed(optimize_graph=False))
    if collection.ndim == 2:
        collection = collection.rechunk({1: -1})
    return list(collection.to_delayed(optimize_graph=False).ravel())


def _shuffles(collection: Any) -> set[Any]:
    """The kinds that depend on timing each have a barrier. So has a rechunk, which does not."""
    keys = {key: key_split(key) for key in collection.__dask_graph__()}
    if any(name.startswith("rechunk") and "p2p" in name for name in keys.values()):
        return set()
    return {key for key, name in keys.items() if "barrier" in name}


def _refuse_separate_shuffles(X: Any, column: Any, name: str) -> None:
    """A frame was already optimised on its way to an array, and that cannot be undone."""
    has_array = any(isinstance(each, dask.array.Array) for each in (X, column))
    if has_array and dask.is_dask_collection(column) and (theirs := _shuffles(column)):
        ours = _shuffles(X)
        if ours - theirs and theirs - ours:
            raise ValueError(
                f"X and {name} come from separate shuffles, so their rows may be in different "
                "orders; pass them as a data frame and a series, or persist the frame first"
            )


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
