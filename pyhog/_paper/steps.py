"""The paper's two step schedules."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Polynomial:
    """The step `alpha * k**-beta` at update k = 1, 2, ...; with no alpha, the data choose it."""

    alpha: float | None = None
    beta: float = 0.55


@dataclass(frozen=True)
class Backoff:
    """The step `alpha * decay**e` in epoch e = 0, 1, ...; with no alpha, the data choose it."""

    alpha: float | None = None
    decay: float = 0.95
