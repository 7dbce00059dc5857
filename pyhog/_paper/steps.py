"""The paper's two step schedules."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Polynomial:
    """The step `alpha * k**-beta` at update k = 1, 2, ...; with no alpha, the data choose it."""

    alpha: float | None = None
    """The first step."""
    beta: float = 0.55
    """From 0 to 1. The paper's theorems need it between 1/2 and 1."""


@dataclass(frozen=True)
class Backoff:
    """The step `alpha * decay**e` in epoch e = 0, 1, ...; with no alpha, the data choose it."""

    alpha: float | None = None
    """The first step."""
    decay: float = 0.95
    """Above 0, and at most 1."""
