"""Rows that are all in memory, as a source with one part."""

from collections.abc import Callable
from dataclasses import dataclass

from pyhog._binding.arrays import Vector
from pyhog._sources.rows import Rows
from pyhog._sources.source import Epoch, T


@dataclass(frozen=True)
class InMemory:
    rows: Rows
    costly_passes = False

    @property
    def epoch_rows(self) -> int:
        return self.rows.count

    @property
    def workers(self) -> int:
        return self.rows.usage.workers or self.rows.most_workers()

    def total(self, task: Callable[[Rows], T]) -> T:
        return task(self.rows)

    def sweep(self, epoch: Epoch, u: Vector) -> Vector:
        return epoch(self.rows, u, 0, 1)
