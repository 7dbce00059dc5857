"""The arguments that every way to fit has in common, checked."""

import operator
from collections.abc import Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pyhog._binding.library import MOST_THREADS
from pyhog._losses import Loss
from pyhog._machine import limits

LEAST_TOL = 1e-13
"""Under this, the rounding of the objective itself would decide."""
MOST_MATRIX_COLUMNS = 5000
"""Up to here, d x d matrices are used. Each takes 200 MB, and seconds to factorise."""
VECTORS, THREAD_VECTORS = 48, 7
"""About how many of the model's length a wide fit has at once, and each of its threads."""
CLASS_VECTORS, CLASS_SCALARS = 20, 8
"""The same for each of three or more classes, and its numbers for each row."""
MATRICES = 10
"""How many d x d matrices there are, for standard errors. The threads share them."""


ERROR_KINDS = ("classical", "HC0", "HC1", "HC2", "HC3")


class Clusters(NamedTuple):
    """One way of grouping the rows."""

    name: str
    numbers: NDArray[np.integer]
    """Of each row's group, from 0."""


@dataclass(frozen=True, kw_only=True)
class Settings:
    loss: Loss
    l2: float
    intercept: bool
    threads: int
    seed: int
    l1: float = 0.0
    standardize: bool = False
    penalty_weights: Any = None
    lower: Any = None
    upper: Any = None
    """These three are as the caller gave them, and are checked once the columns are known."""
    tol: float = 1e-4
    stderr: bool | str = False
    clusters: Sequence[Clusters] = ()
    absorbs: bool = False
    """If so, the errors are worked out apart from the fit, and only for the slopes."""
    max_epochs: int = 1
    simulate: str | None = None
    progress: bool = False
    _threads_for: dict[int, int] = field(default_factory=dict, init=False)

    def __post_init__(self) -> None:
        plain = {
            "intercept": bool(self.intercept),
            "standardize": bool(self.standardize),
            "l1": number("l1", self.l1, 0, 1e300),
            "l2": number("l2", self.l2, 0, 1e300),
            "tol": number("tol", self.tol, LEAST_TOL, 1),
            "threads": integer("threads", self.threads, 1, MOST_THREADS),
            "seed": integer("seed", self.seed, 0, 2**64 - 1),
            "max_epochs": integer("max_epochs", self.max_epochs, 1, 10**9),
        }
        vars(self).update(plain)
        if isinstance(self.stderr, str) and self.stderr not in ERROR_KINDS:
            kinds = ", ".join(map(repr, ERROR_KINDS))
            raise ValueError(f"stderr must be True or one of {kinds}, not {self.stderr!r:.40}")
        if self.clusters and self.stderr in ("classical", "HC2", "HC3"):
            raise ValueError(f"stderr={self.stderr!r} cannot be used with cluster")
        if self.stderr and (why := self.loss.without_errors):
            raise ValueError(f"stderr cannot be used with the {self.loss.name} loss: {why}")
        if self.stderr and self.l1:
            raise ValueError(
                "stderr cannot be used with l1: the same rows choose the columns, so normal "
                "intervals would be wrong. Fit the chosen columns to other rows instead"
            )

    @property
    def needs_hessian(self) -> bool:
        """Of all the columns, for standard errors."""
        return bool(self.stderr) and not self.absorbs

    @property
    def most_threads(self) -> int:
        """Threads that take turns on a CPU would only add buffers and publishing."""
        return self.threads if self.simulate else min(self.threads, limits.cpu_count())

    def threads_for(self, columns: int) -> int:
        """Fewer if memory is short. Refuses a width that no number of threads could fit. The answer
        is kept, since the fit's own buffers will soon be among what is used."""
        if columns not in self._threads_for:
            self._threads_for[columns] = self._threads_with_room(columns)
        return self._threads_for[columns]

    def require_errors_for(self, columns: int, classes: int = 1) -> None:
        if self.needs_hessian and (size := columns * classes) > MOST_MATRIX_COLUMNS:
            raise ValueError(
                f"standard errors need a {size:,} x {size:,} matrix; the limit is "
                f"{MOST_MATRIX_COLUMNS:,} columns"
                + " over all the classes" * (classes > 1)
                + ". A factor with many levels can be absorbed, as in formula='y ~ x | factor'"
            )

    def require_room_for_classes(self, classes: int, columns: int, rows: int) -> None:
        """`rows` is how many are in memory at once."""
        self.require_errors_for(columns, classes)
        vectors = CLASS_VECTORS + self.threads_for(columns)
        nbytes = 8 * classes * (vectors * columns + CLASS_SCALARS * rows)
        limits.threads_with_room(1, nbytes, 0, f"{classes:,} classes")

    def _threads_with_room(self, columns: int) -> int:
        self.require_errors_for(columns)
        square = columns**2 * self.needs_hessian
        shared = 8 * (VECTORS * columns + MATRICES * square)
        each = 8 * THREAD_VECTORS * columns
        return limits.threads_with_room(self.most_threads, shared, each, f"{columns:,} columns")


def number(name: str, value: Any, least: float, most: float) -> float:
    if not isinstance(value, Real):
        raise TypeError(f"{name} must be a number, not {value!r}")
    if not least <= float(value) <= most:
        raise ValueError(f"{name} must be from {least:g} to {most:g}, not {value}")
    return float(value)


def integer(name: str, value: Any, least: int, most: int) -> int:
    if not hasattr(value, "__index__"):
        raise TypeError(f"{name} must be an integer, not {value!r}")
    if not least <= operator.index(value) <= most:
        raise ValueError(f"{name} must be from {least:g} to {most:g}, not {value}")
    return operator.index(value)
