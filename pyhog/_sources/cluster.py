"""Parts that Dask keeps on its workers. Every task is a function of its part and of model-sized
arguments alone, so Dask can repeat it elsewhere when a worker is lost."""

import functools
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any, NamedTuple, Self

import dask
import numpy as np

from pyhog._binding.arrays import Vector
from pyhog._losses.labels import distinct, numbered
from pyhog._machine import limits
from pyhog._settings import Settings
from pyhog._sources.rows import Rows
from pyhog._sources.source import Epoch, Relay, T, add
from pyhog._sources.tasks import (
    Held,
    current_client,
    delayed,
    naming_partition,
    summed,
    without_size_warning,
)
from pyhog._sources.validation import Chunk, Validation

MOST_GROUP_BYTES = 1 << 28
"""A task needs all of its group in memory at once."""
SAME_CORRELATION = 1e-5
"""Rounding moves one by less. Labels that go to other rows move it by 1 / sqrt(rows) or more."""


class _Outline(NamedTuple):
    """Of a partition, by which to know it when it is computed again, in whatever order."""

    rows: int = 0
    nbytes: int = 0
    correlations: tuple[float, ...] = ()
    """Of a mix of X's columns with y, and with any weights and offsets."""

    @classmethod
    def of(cls, chunk: Chunk) -> Self:
        matrix, y = chunk.matrix, chunk.y
        mix = np.random.default_rng(0).random(matrix.columns + 1)
        mixed = _standardised(Rows(matrix, np.zeros(matrix.rows), 1).moves(mix))
        numbers = y if y.dtype.kind in "fiub" else numbered(y, distinct(y))
        columns = (each for each in (numbers, chunk.weights, chunk.offsets) if each is not None)
        found = tuple(float((mixed * _standardised(each)).sum()) for each in columns)
        return cls(matrix.rows, matrix.nbytes, found)

    def matches(self, other: Self) -> bool:
        return self.rows == other.rows and np.allclose(
            self.correlations, other.correlations, 0, SAME_CORRELATION, equal_nan=True
        )


def _standardised(values: Vector) -> Vector:
    """With a mean of 0 and a length of 1, or all 0 if they differ only by rounding."""
    scaled = values.astype(np.float64) / (float(np.abs(values).max()) or 1)
    centred = scaled - scaled.mean()
    return np.asarray(centred / np.sqrt(np.square(centred).sum() + 1e-18 * len(values)))


class Cluster:
    """Each of Dask's tasks costs milliseconds, so a worker's partitions form as few groups as keep
    its threads busy."""

    costly_passes = True

    def __init__(self, chunks: list[Any], settings: Settings) -> None:
        """`chunks` are Delayed: for each partition, a Held of one Chunk or of none."""
        client, alone = current_client(), replace(settings, threads=1)
        if client:  # its workers spill to disk what they cannot hold
            chunks = list(without_size_warning(dask.persist, *chunks))
        validation, outlines = _validated(chunks, alone)
        kept = client or sum(each.nbytes for each in outlines) < limits.usable_memory() / 2
        if kept and not client:  # a sample of a shuffled frame has other rows the second time
            chunks = list(dask.persist(*chunks))
            validation, outlines = _validated(chunks, alone)
        self.validation: Validation = validation.finished()
        self.epoch_rows, self.workers, self._groups = 0, 0, []

        for threads, numbers in _by_worker(chunks, client):
            numbers = [number for number in numbers if outlines[number].rows]
            held = sum(outlines[number].nbytes for number in numbers)
            count = min(len(numbers), max(threads, -(-held // MOST_GROUP_BYTES)))
            self.workers += min(threads, count)
            for group in (numbers[first::count] for first in range(count)):
                each = replace(settings, threads=min(settings.threads, max(1, threads // count)))
                prepare = delayed(_rows, self.validation, each, [outlines[n] for n in group])
                self._groups.append(prepare(*(chunks[number] for number in group)))
                self.epoch_rows = max(self.epoch_rows, sum(outlines[n].rows for n in group))
        if kept:
            self._groups = list(without_size_warning(dask.persist, *self._groups))

    def _over_groups(self, task: Callable[[list[Rows]], T]) -> T:
        total: T = summed(list(map(delayed(task), self._groups)))
        return total

    def total(self, task: Callable[[Rows], T]) -> T:
        return self._over_groups(partial(_group_total, task))

    def sweep(self, epoch: Epoch, u: Vector) -> Vector:
        """Each group steps from u through its own rows, but along the gradient of all of them. So
        the mean of where they end rests only at the true optimum, however the groups differ."""
        return self._over_groups(partial(_weighted_end, epoch, u)) / self.validation.statistics.rows


def _validated(chunks: list[Any], settings: Settings) -> tuple[Validation, list[_Outline]]:
    validation, outlines = summed(
        [delayed(_validate, settings, n)(c) for n, c in enumerate(chunks)]
    )
    if validation is None:
        raise ValueError("X has no rows")
    return validation, outlines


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


def _rows(
    validation: Validation, settings: Settings, outlines: list[_Outline], *chunks: list[Chunk]
) -> Held:
    again = [_Outline.of(held[0]) if held else _Outline() for held in chunks]
    if not all(map(_Outline.matches, outlines, again)):
        raise ValueError(
            "a partition has other rows, or other labels for them, each time that it is computed; "
            "persist the frame or array that X and y are taken from"
        )
    return Held(validation.rows(chunk, settings) for chunk in chain(*chunks))


def _validate(
    settings: Settings, number: int, held: list[Chunk]
) -> tuple[Validation | None, list[_Outline]]:
    if not held:
        return None, [_Outline()]
    with naming_partition(number):
        return Validation.of(held[0], settings), [_Outline.of(held[0])]
