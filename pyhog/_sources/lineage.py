"""What Dask's graphs tell of whether two collections have their rows in one order.

A shuffle, as in a merge or a sort, leaves rows in the order in which they happened to arrive, so
two runs of it differ. A collection's origins are the tasks that fix its order: the outputs of its
last shuffles, and its sources. A key is computed once in a graph, so shared origins share an order.

Persisting cuts a collection off from its graph. A cluster's scheduler still has that; a local one
leaves only the name of the last task.
"""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any, Self

from dask.core import get_dependencies

from pyhog._sources.tasks import current_client

Dependencies = Mapping[Any, Collection[Any]]

READERS = ("read", "frompandas")
"""A chain of fused tasks is named first for its earliest. These begin with no shuffle behind."""


class Order(Enum):
    SHARED = auto()
    """One computation gives both."""
    UNSHUFFLED = auto()
    """They are computed apart, and no shuffle is between them."""
    SHUFFLED = auto()
    """One has been through a run of a shuffle that the other may not have been through."""
    UNKNOWN = auto()
    """They were computed earlier, and there is no trace of whether from one run of a shuffle."""


@dataclass(frozen=True)
class Lineage:
    shuffled: frozenset[Any]
    sources: frozenset[Any]
    """These two are the origins."""
    futures: Mapping[Any, Any]
    """The sources that a cluster holds."""
    persisted: frozenset[Any]
    """Those that were persisted from a frame on a local scheduler."""

    @classmethod
    def of(cls, blocks: list[Any]) -> Self:
        """`blocks` are a collection's Delayed objects, which have one graph."""
        graph = dict(blocks[0].__dask_graph__())
        dependencies = {key: get_dependencies(graph, key) - {key} for key in graph}
        shuffled, sources = _origins(dependencies, [block.key for block in blocks])
        client = current_client()
        held = client.futures_of([graph.get(key) for key in sources]) if client else []
        return cls(
            frozenset(shuffled),
            frozenset(sources),
            {future.key: future for future in held},
            frozenset(key for key in sources if _is_persisted_frame(key, graph.get(key))),
        )

    def order_with(self, other: Self) -> Order:
        ours, theirs = self.shuffled | self.sources, other.shuffled | other.sources
        # What only one of them draws on, such as a table of group means, is joined to shared rows.
        if ours <= theirs or theirs <= ours:
            return Order.SHARED
        if self.shuffled != other.shuffled:
            return Order.SHUFFLED
        if _persisted_from_shuffle(self.futures, other.futures):
            # The one that the cluster does not hold may have been fetched from the other's frame.
            return Order.SHUFFLED if self.futures and other.futures else Order.UNKNOWN
        apart = self.persisted - theirs, other.persisted - ours
        were_read = (all(_name(key).startswith(READERS) for key in keys) for keys in apart)
        return Order.UNKNOWN if all(apart) and not any(were_read) else Order.UNSHUFFLED


def _name(key: Any) -> str:
    return str(key[0] if isinstance(key, tuple) else key)


def _is_persisted_frame(key: Any, value: Any) -> bool:
    """Or a frame's `values`. Dask wraps the partitions of `from_pandas` as tasks."""
    is_values = hasattr(value, "shape") and "values" in _name(key).split("-")
    return isinstance(key, tuple) and (hasattr(value, "iloc") or is_values)


def _origins(dependencies: Dependencies, keys: Iterable[Any]) -> tuple[set[Any], set[Any]]:
    """The outputs of shuffles, and the sources, that the keys reach with no shuffle between."""
    # The shuffles that depend on timing each have a barrier. So has a rechunk, which does not.
    barriers = {
        key
        for key, needed in dependencies.items()
        if "barrier" in _name(key) and not any("rechunk" in _name(each) for each in needed)
    }
    shuffled = {key for key, needed in dependencies.items() if not barriers.isdisjoint(needed)}
    reached = _ancestors(dependencies, keys, shuffled)
    return reached & shuffled, {key for key in reached if not dependencies.get(key)}


def _ancestors(dependencies: Dependencies, keys: Iterable[Any], ends: set[Any]) -> set[Any]:
    """With the keys themselves, and as far as the ends."""
    found = set(keys)
    waiting = list(found)
    while waiting:
        if (key := waiting.pop()) not in ends:
            new = [each for each in dependencies.get(key, ()) if each not in found]
            found.update(new)
            waiting += new
    return found


def _persisted_from_shuffle(ours: Mapping[Any, Any], theirs: Mapping[Any, Any]) -> bool:
    if ours.keys() == theirs.keys():
        return False
    from distributed import wait  # not needed without a cluster

    wait([*ours.values(), *theirs.values()])  # until then the scheduler may not know of them
    return bool(current_client().run_on_scheduler(_shuffled_apart, list(ours), list(theirs)))


def _shuffled_apart(ours: list[Any], theirs: list[Any], dask_scheduler: Any) -> bool:
    """Even a shuffle that both descend from may have run twice, unless its result is still held."""
    tasks = dask_scheduler.tasks
    dependencies = {key: [each.key for each in task.dependencies] for key, task in tasks.items()}
    common = _ancestors(dependencies, ours, set()) & _ancestors(dependencies, theirs, set())
    dependencies.update({key: [] for key in common if key in tasks and tasks[key].who_wants})
    return bool(_origins(dependencies, [*ours, *theirs])[0])
