"""Another source's rows, each part of which is changed before a task sees it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from uuid import UUID, uuid4

from pyhog._binding.arrays import Vector
from pyhog._sources.rows import Rows
from pyhog._sources.source import Epoch, Source, T


@dataclass(frozen=True)
class _Change:
    function: Callable[[Rows], Rows]
    identity: UUID = field(default_factory=uuid4)

    def __call__(self, rows: Rows) -> Rows:
        """The result is kept with the rows, until another view asks."""
        if rows.memo.get(_Change, [None])[0] != self.identity:
            rows.memo.pop(_Change, None)
            if (changed := self.function(rows)) is rows:
                return rows
            rows.memo[_Change] = self.identity, changed
        found: Rows = rows.memo[_Change][1]
        return found

    def then(self, task: Callable[[Rows], T], rows: Rows) -> T:
        return task(self(rows))


@dataclass(frozen=True)
class _ChangedEpoch:
    epoch: Epoch
    change: _Change

    @property
    def seed(self) -> int:
        return self.epoch.seed

    @property
    def averaged(self) -> bool:
        return self.epoch.averaged

    def __call__(self, rows: Rows, u: Vector, begin: float, end: float) -> Vector:
        return self.epoch(self.change(rows), u, begin, end)


class View:
    def __init__(self, source: Source, change: Callable[[Rows], Rows]) -> None:
        self._source, self._change = source, _Change(change)
        self.costly_passes, self.epoch_rows = source.costly_passes, source.epoch_rows

    @property
    def workers(self) -> int:
        return self._source.workers

    def total(self, task: Callable[[Rows], T]) -> T:
        found: T = self._source.total(partial(self._change.then, task))
        return found

    def sweep(self, epoch: Epoch, u: Vector) -> Vector:
        return self._source.sweep(_ChangedEpoch(epoch, self._change), u)
