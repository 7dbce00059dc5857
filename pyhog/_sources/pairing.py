"""Refusing to pair rows by position where Dask may have put them in different orders."""

import warnings
from typing import Any

import dask
import numpy as np

from pyhog._sources.lineage import Lineage, Order
from pyhog._sources.tasks import delayed, summed

LOWEST_LABELS = 1024
"""Labels that count from 0 in each partition meet among this many, also in a sample of the rows."""
ADVICE = (
    "Take both from one data frame, and persist that frame rather than its parts: "
    "frame = frame.persist(); fit(frame[columns], frame[label])"
)
CAUSES = {
    Order.SHUFFLED: "may come from separate shuffles, as in a merge or a sort",
    Order.UNKNOWN: "were computed apart, which hides whether they come from separate shuffles",
}


def checked(X: Any, blocks: list[Any], column: Any, theirs: list[Any], name: str) -> list[Any]:
    """The column's blocks, which fail when computed if an index must show the order and cannot."""
    lineages = Lineage.of(blocks), Lineage.of(theirs)
    order = lineages[0].order_with(lineages[1])
    if order is Order.UNSHUFFLED:
        for lazy, its_blocks, other in (X, blocks, lineages[1]), (column, theirs, lineages[0]):
            if (other.futures or other.persisted) and _varies(lazy, its_blocks):
                raise ValueError(
                    f"one of X and {name} is persisted, and the other has other rows each time "
                    f"that it is computed. {ADVICE}"
                )
    if order not in CAUSES:
        return theirs
    doubt = f"X and {name} {CAUSES[order]}, so their rows may be in different orders. {ADVICE}"
    if _has_index(X) and _has_index(column):
        if not _index_names_rows(X, blocks):
            raise ValueError(doubt)
        return list(map(delayed(_with_same_index, doubt), blocks, theirs))
    if order is Order.SHUFFLED:
        raise ValueError(doubt)
    # Arrays have no index to clear them, so a refusal would hit all that were ever frames.
    warnings.warn(doubt, UserWarning, stacklevel=4)
    return theirs


def _has_index(collection: Any) -> bool:
    return hasattr(collection, "known_divisions")


def _varies(collection: Any, blocks: list[Any]) -> bool:
    """The graph cannot tell whether the caller's own function is random."""
    steps = collection.expr.walk() if _has_index(collection) else ()
    if not any(type(step).__name__ == "MapPartitions" for step in steps):
        return False
    first, second = (summed(list(map(delayed(_token), blocks))) for _ in range(2))
    return bool(first != second)


def _token(block: Any) -> list[str]:
    return [dask.base.tokenize(block)]


def _index_names_rows(X: Any, blocks: list[Any]) -> bool:
    """A merge or `reset_index` numbers each partition's rows afresh, whatever their order."""
    if X.known_divisions or X._meta.index.dtype.kind not in "iu":
        return True
    lowest = summed(list(map(delayed(_lowest_labels), blocks)))
    return len(lowest) > 1 and len(labels := np.concatenate(lowest)) == len(np.unique(labels))


def _lowest_labels(block: Any) -> list[Any]:
    return [np.sort(block.index.to_numpy())[:LOWEST_LABELS]] if len(block) else []


def _with_same_index(doubt: str, X: Any, column: Any) -> Any:
    if not (X.index.equals(column.index) and X.index.is_unique):
        raise ValueError(doubt)
    return column
