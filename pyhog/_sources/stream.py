"""Parts that are read one after another, so that memory holds only a few at a time."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from pyhog._binding.arrays import Vector
from pyhog._features.data import Data
from pyhog._settings import Settings
from pyhog._sources.blocks import blocks
from pyhog._sources.rows import Rows, Usage
from pyhog._sources.source import Epoch, Relay, T, add, quietly
from pyhog._sources.validation import Chunk, Validation

_NOT_CHUNKS = (
    "fit needs y, or in place of X a source of (X, y), (X, y, sample_weight) or "
    "(X, y, sample_weight, offset) chunks"
)


def require_chunks(source: Any) -> None:
    if isinstance(source, Iterator):
        raise TypeError(
            "fit reads its chunks several times, and an iterator gives them only once; pass "
            "a function that makes the iterator, or a list"
        )
    if isinstance(source, str) or not (isinstance(source, Iterable) or callable(source)):
        raise TypeError(_NOT_CHUNKS)


def items_of(source: Any) -> Iterable[Any]:
    return source if isinstance(source, Iterable) else iter(source())


@dataclass(frozen=True)
class _ChangedSequence(Sequence[Any]):
    items: Sequence[Any]
    change: Callable[[Any], Any]

    def __len__(self) -> int:
        return len(self.items)

    def __getitem__(self, number: Any) -> Any:
        return self.change(self.items[number])

    def __iter__(self) -> Iterator[Any]:
        return map(self.change, self.items)


def changed(source: Any, change: Callable[[Any], Any]) -> Any:
    """A source of each of its items, changed. One that can be read in any order stays so."""
    if isinstance(source, Sequence):
        return _ChangedSequence(source, change)
    return lambda: map(change, items_of(source))


class Stream:
    costly_passes = True

    def __init__(self, source: Any, settings: Settings) -> None:
        self._source, self._settings = source, settings
        self._random = np.random.default_rng(settings.seed)
        self._usage, self._pass_workers = Usage(), 1
        self._first_pass: tuple[int, int] | None = None
        validation: Validation | None = self._total(partial(Validation.of, settings=settings))
        if validation is None:
            raise ValueError("the chunks have no rows")
        self.validation = validation.finished()

    @property
    def epoch_rows(self) -> int:
        return self.validation.statistics.rows

    @property
    def workers(self) -> int:
        return self._usage.workers or self._pass_workers

    def total(self, task: Callable[[Rows], T]) -> T:
        total: T = self._total(lambda block: task(self._rows(block)))
        return total

    def sweep(self, epoch: Epoch, u: Vector) -> Vector:
        relay = Relay(epoch, u, self.epoch_rows)
        shuffled = self._blocks(shuffled=True)
        _overlapped(shuffled, lambda block, _done: relay.run(self._rows(block)))
        return relay.result()

    def _total(self, task: Callable[[Chunk], Any]) -> Any:
        """None if there are no rows."""
        total = None

        def include(block: Chunk, done: int) -> None:
            nonlocal total
            with _rows_counted_from(done):
                found = task(block)
            total = add(total, found)

        _overlapped(self._blocks(shuffled=False), include)
        return total

    def _rows(self, block: Chunk) -> Rows:
        self.validation.layout.require(block.layout)
        rows = replace(self.validation.rows(block, self._settings), usage=self._usage)
        self._pass_workers = max(self._pass_workers, rows.most_workers())
        return rows

    def _blocks(self, *, shuffled: bool) -> Iterator[Chunk]:
        return blocks(self._chunks(shuffled=shuffled), self._settings.most_threads)

    def _items(self, *, shuffled: bool) -> Any:
        source = self._source
        if shuffled and isinstance(source, Sequence):
            return (source[int(number)] for number in self._random.permutation(len(source)))
        return items_of(source)

    def _chunks(self, *, shuffled: bool) -> Iterator[Chunk]:
        done, checksum, layout = 0, 0, None
        for item in self._items(shuffled=shuffled):
            X, y, weights, offset = unpacked(item)
            if np.shape(X)[0] == np.size(y) == 0:
                continue
            with _rows_counted_from(done):
                chunk = Chunk.of(X, y, weights, offset, self._settings)
            (layout := layout or chunk.layout).require(chunk.layout)
            done += chunk.matrix.rows
            if not getattr(self._source, "same_on_every_pass", False):
                checksum += _checksum(chunk)
            if self._first_pass and done > self._first_pass[0]:
                break
            yield chunk
        this_pass = done, checksum % 2**64
        self._first_pass = self._first_pass or this_pass
        if this_pass != self._first_pass:
            what = "values" if done == self._first_pass[0] else "number of rows"
            raise ValueError(f"the chunks must be the same on every pass, but their {what} changed")


def _checksum(chunk: Chunk) -> int:
    """The chunks' add up to the same, however the rows are ordered and cut."""
    values, y = chunk.matrix.values, np.ascontiguousarray(chunk.y)
    words = [values.view(f"u{values.itemsize}"), *([] if y.dtype.hasobject else [y.view("u1")])]
    return sum(int(each.sum(dtype=np.uint64)) for each in words)


def unpacked(item: Any) -> tuple[Any, ...]:
    if isinstance(item, Data) and item.y is not None:
        return item.X, item.y, item.weights, item.offset
    if not isinstance(item, tuple | list) or len(item) not in (2, 3, 4) or np.isscalar(item[0]):
        raise TypeError(_NOT_CHUNKS)
    return (*item, None, None)[:4]


def _overlapped(stream: Iterable[Chunk], visit: Callable[[Chunk, int], None]) -> None:
    """Visits each block, with the number of rows before it, while the next is read. The reading
    stays on this thread, since a source such as a database connection may be tied to it."""
    done = 0
    running: Future[None] | None = None
    with ThreadPoolExecutor(1) as pool:
        for block in stream:
            if running:
                running.result()
            running = pool.submit(quietly, visit, block, done)
            done += block.matrix.rows
        if running:
            running.result()


@contextmanager
def _rows_counted_from(first: int) -> Iterator[None]:
    """So that a message gives a row's number in the whole stream."""
    try:
        yield
    except ValueError as error:
        message = re.sub(r"(?<=\brow )\d+", lambda row: str(first + int(row[0])), str(error))
        raise ValueError(message) from None
