"""Parts that Dask keeps on its workers. Every task is a function of its part and of model-sized
arguments alone, so Dask can repeat it elsewhere when a worker is lost."""

import functools
import uuid
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any, NamedTuple

import dask
import numpy as np
import scipy.sparse
from dask.sizeof import sizeof

from pyhog._binding.arrays import Vector
from pyhog._machine import limits
from pyhog._settings import Settings
from pyhog._sources.rows import Rows
from pyhog._sources.source import Epoch, Relay, T, add, quietly
from pyhog._sources.survey import Chunk, Survey

FAN_IN = 16
"""Results are added up on the workers until this many are left: fewer hops, more to send back."""
MOST_GROUP_BYTES = 1 << 28
"""A task needs all of its group in memory at once."""


class _Held(list[Any]):
    """Chunks or rows, whose size Dask must know: it would move a small thing to an idle worker."""


@sizeof.register(_Held)  # type: ignore[untyped-decorator]
def _bytes_held(held: _Held) -> int:
    return sum(each.matrix.nbytes for each in held)


class _Size(NamedTuple):
    rows: int
    nbytes: int


class Cluster:
    """Each of Dask's tasks costs milliseconds, so a worker's partitions form as few groups as keep
    its threads busy."""

    costly_passes = True

    def __init__(self, blocks: Sequence[tuple[Any, ...]], settings: Settings) -> None:
        """`blocks` are each partition's X, y, weights and offset, as Delayed objects or None."""
        client, alone = _client(), replace(settings, threads=1)
        chunks = [_delayed(_chunk, alone, n)(*block) for n, block in enumerate(blocks)]
        if client:  # its workers spill to disk what they cannot hold
            chunks = list(dask.persist(*chunks))
        surveys = [_delayed(_survey, alone, n)(chunk) for n, chunk in enumerate(chunks)]
        survey, sizes = _summed(surveys)
        if survey is None:
            raise ValueError("X has no rows")
        self.survey: Survey = survey.finished()
        self.epoch_rows, self.workers, self._groups = 0, 0, []

        for threads, numbers in _by_worker(chunks, client):
            numbers = [number for number in numbers if sizes[number].rows]
            held = sum(sizes[number].nbytes for number in numbers)
            count = min(len(numbers), max(threads, -(-held // MOST_GROUP_BYTES)))
            self.workers += min(threads, count)
            for group in (numbers[first::count] for first in range(count)):
                each = replace(settings, threads=min(settings.threads, max(1, threads // count)))
                prepare = _delayed(_rows, self.survey, each, [sizes[n].rows for n in group])
                self._groups.append(prepare(*(chunks[number] for number in group)))
                self.epoch_rows = max(self.epoch_rows, sum(sizes[n].rows for n in group))
        if client or sum(size.nbytes for size in sizes) < limits.usable_memory() / 2:
            self._groups = list(_without_size_warning(dask.persist, *self._groups))

    def _over_groups(self, task: Callable[[list[Rows]], T]) -> T:
        total: T = _summed(list(map(_delayed(task), self._groups)))
        return total

    def total(self, task: Callable[[Rows], T]) -> T:
        return self._over_groups(partial(_group_total, task))

    def sweep(self, epoch: Epoch, u: Vector) -> Vector:
        """Each group steps from u through its own rows, but along the gradient of all of them. So
        the mean of where they end rests only at the true optimum, however the groups differ."""
        return self._over_groups(partial(_weighted_end, epoch, u)) / self.survey.census.rows


def _client() -> Any:
    """The distributed client that Dask would use, or None."""
    owner = getattr(dask.base.get_scheduler(), "__self__", None)
    return owner if hasattr(owner, "who_has") else None


def _by_worker(chunks: list[Any], client: Any) -> list[tuple[int, list[int]]]:
    """Each worker's threads, and the numbers of the chunks that it holds."""
    if client is None:
        threads = dask.config.get("num_workers", None) or limits.default_threads()
        return [(int(threads), list(range(len(chunks))))]
    allowed, holders = client.nthreads(), client.who_has(client.futures_of(chunks))
    numbers = defaultdict(list)
    for number, chunk in enumerate(chunks):
        numbers[min(holders.get(chunk.key, ()), default=None)].append(number)
    return [(allowed.get(worker, 1), held) for worker, held in numbers.items()]


def _without_size_warning(function: Callable[..., Any], *arguments: Any) -> Any:
    """A wide model makes a large graph. Scattering it, as Dask advises, would not outlive a lost
    worker."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        return function(*arguments)


def _delayed(task: Callable[..., Any], *arguments: Any) -> Any:
    """Bound like this, the arguments are not searched for Dask's own objects."""
    return dask.delayed(partial(quietly, task, *arguments), name=f"pyhog-{uuid.uuid4().hex}")


def _summed(results: list[Any]) -> Any:
    while len(results) > FAN_IN:
        starts = range(0, len(results), FAN_IN)
        results = [dask.delayed(_sum)(*results[start : start + FAN_IN]) for start in starts]
    return _sum(*_without_size_warning(dask.compute, *results))


def _sum(*results: Any) -> Any:
    return quietly(functools.reduce, add, results)


def _group_total(task: Callable[[Rows], T], group: list[Rows]) -> T:
    return functools.reduce(add, map(task, group))


def _weighted_end(epoch: Epoch, u: Vector, group: list[Rows]) -> Vector:
    count = sum(rows.count for rows in group)
    if len(group) == 1:
        return count * epoch(group[0], u, 0, 1)
    relay = Relay(epoch, u, count)
    for number in np.random.default_rng(epoch.seed).permutation(len(group)):
        relay.run(group[number])
    return count * relay.result()


def _rows(survey: Survey, settings: Settings, counts: list[int], *chunks: list[Chunk]) -> _Held:
    if [chunk.matrix.rows for chunk in chain(*chunks)] != counts:
        raise ValueError(
            "a partition has other rows each time that it is computed; persist X and y"
        )
    return _Held(survey.rows(chunk, settings) for chunk in chain(*chunks))


@contextmanager
def _naming_partition(number: int) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"partition {number}: {error}") from None


def _require_same_order(X: Any, column: Any, name: str) -> None:
    """Rows are paired by position. The same index in another order shows that this is wrong."""
    if hasattr(X, "iloc") and hasattr(column, "iloc") and not X.index.equals(column.index):
        ours, theirs = X.index.value_counts(), column.index.value_counts()
        if ours.equals(theirs.reindex(ours.index)) and len(X) == len(column):
            raise ValueError(
                f"X and {name} have the same index in different orders; take them from one frame"
            )


def _chunk(settings: Settings, number: int, X: Any, y: Any, weights: Any, offset: Any) -> _Held:
    """One, or none for an empty partition."""
    if X.shape[0] == np.size(y) == 0:
        return _Held()
    if hasattr(X, "to_scipy_sparse") and not scipy.sparse.issparse(X):  # from pydata's `sparse`
        X = X.to_scipy_sparse()
    with _naming_partition(number):
        _require_same_order(X, y, "y")
        _require_same_order(X, weights, "sample_weight")
        _require_same_order(X, offset, "offset")
        return _Held([Chunk.of(X, y, weights, offset, settings)])


def _survey(
    settings: Settings, number: int, held: list[Chunk]
) -> tuple[Survey | None, list[_Size]]:
    if not held:
        return None, [_Size(0, 0)]
    with _naming_partition(number):
        return Survey.of(held[0], settings), [_Size(held[0].matrix.rows, held[0].matrix.nbytes)]
