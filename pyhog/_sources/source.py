"""How the optimiser reaches the rows, be they in memory, in a stream or on a cluster.

It sends a task to every part, and gets back only what is the size of the model.
"""

from collections.abc import Callable
from typing import Any, Protocol, TypeVar

import numpy as np

from pyhog._binding.arrays import Vector
from pyhog._sources.rows import Rows

T = TypeVar("T")


class Epoch(Protocol):
    @property
    def seed(self) -> int: ...

    @property
    def averaged(self) -> bool:
        """Whether its result is the mean of u over its second half, and not the last u."""

    def __call__(self, rows: Rows, u: Vector, begin: float, end: float, /) -> Vector:
        """Steps through rows that make up the epoch between those two shares of it."""


class Source(Protocol):
    @property
    def costly_passes(self) -> bool:
        """Whether a pass costs much more than reading its rows, however few a task looks at.
        If not, the rows are all in one part, which keeps its memo from pass to pass."""

    @property
    def epoch_rows(self) -> int:
        """The most rows that one u steps through in an epoch."""

    @property
    def workers(self) -> int:
        """The most that its epochs have used at once, or else that its passes have."""

    def total(self, task: Callable[[Rows], T]) -> T:
        """The task's results on all the parts, joined by `add`."""

    def sweep(self, epoch: Epoch, u: Vector) -> Vector:
        """Where the epoch ends, having started from u."""


class Relay:
    """An epoch that goes through several parts in turn, with `count` rows in all."""

    def __init__(self, epoch: Epoch, u: Vector, count: int) -> None:
        self._epoch, self._u, self._count = epoch, u, count
        self._done, self._mean = 0, np.zeros_like(u)

    def run(self, rows: Rows) -> None:
        begin, end = self._done / self._count, (self._done + rows.count) / self._count
        self._u, self._done = self._epoch(rows, self._u, begin, end), self._done + rows.count
        self._mean += 2 * max(0, end - max(begin, 0.5)) * self._u

    def result(self) -> Vector:
        return self._mean if self._epoch.averaged else self._u


class Largest(float):
    """A result of which `add` keeps the greatest."""

    def __add__(self, other: float) -> "Largest":
        return Largest(np.maximum(self, other))


def add(left: Any, right: Any) -> Any:
    """Tuples are added entry by entry, and None is nothing."""
    if left is None or right is None:
        return right if left is None else left
    if isinstance(left, tuple):
        return getattr(left, "_make", tuple)(map(add, left, right))
    return left + right


def quietly(function: Callable[..., T], *arguments: object) -> T:
    """A wild step is caught by its objective, and needs no warning. Each thread must be told so."""
    with np.errstate(all="ignore"):
        return function(*arguments)
