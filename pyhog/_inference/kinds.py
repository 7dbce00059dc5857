"""The kinds of standard error, and what each does for a small sample."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from pyhog._binding.arrays import Vector
from pyhog._losses import Loss
from pyhog._model.convention import Convention
from pyhog._optimise.objective import Objective
from pyhog._settings import Clusters, Settings

WIDENED = "widened"
"""The kind that stderr=True gives: HC0, but for coefficients that rest on a few rows."""
FEW_CLUSTERS = 30
EXACT = 1e-9
"""A leverage this near to 1 is 1."""


def kind_of(settings: Settings) -> str:
    if isinstance(settings.stderr, str):
        return settings.stderr
    return "HC1" if settings.clusters or settings.absorbs else WIDENED


@dataclass(frozen=True)
class Recipe:
    kind: str
    rows: int
    """Those that count."""
    clusters: Sequence[Clusters] = ()
    """Numbered with no gaps, and negative for a row that does not count."""
    absorbed: int = 0
    """How many absorbed coefficients count."""

    @classmethod
    def of(cls, settings: Settings, objective: Objective, counts: NDArray[np.bool_] | None) -> Self:
        """`counts` says which rows do, and is needed only if there are clusters."""
        rows = objective.statistics.weighted_rows if counts is None else int(counts.sum())
        clusters = []
        for name, numbers in settings.clusters:
            assert counts is not None
            is_used = np.bincount(numbers, counts) > 0
            if is_used.sum() < 2:
                raise ValueError(f"cluster needs at least two groups, and {name} has one")
            clusters.append(
                Clusters(name, np.where(counts, (is_used.cumsum() - 1).take(numbers), -1))
            )
        return cls(kind_of(settings), rows, clusters)

    @cached_property
    def groups(self) -> list[int]:
        return [int(each.numbers.max()) + 1 for each in self.clusters]

    def left(self, rank: int) -> int:
        """The rows' degrees of freedom."""
        return self.rows - rank - self.absorbed

    def factor(self, rank: int) -> float:
        """On the covariance. With clusters it is fixest's."""
        if self.kind not in ("HC1", "classical"):
            return 1.0
        if self.left(rank) < 1:
            return np.nan
        if not self.clusters:
            return self.rows / self.left(rank)
        return (groups := min(self.groups)) / (groups - 1) * (self.rows - 1) / self.left(rank)

    def restoring(self, leverages: Vector) -> Vector:
        """For each row's squared slope. The fit leaves it 1 - h of its variance, which HC2 undoes,
        and HC3 undoes twice."""
        left = np.where(leverages < 1 - EXACT, 1 - leverages, np.inf)
        return np.asarray(left ** -{"HC2": 1, "HC3": 2}.get(self.kind, 0))

    def convention(self, loss: Loss, rank: int, noise: float | None) -> Convention:
        if self.clusters:
            ways = zip(self.clusters, self.groups, strict=True)
            by = " and ".join(f"{each.name} ({groups:,} groups)" for each, groups in ways)
            label = f"clustered by {by}" + ", with no small-sample factor" * (self.kind == "HC0")
            return Convention(label, min(self.groups) - 1, noise)
        label = "classical" if self.kind == "classical" else f"robust (sandwich, {self.kind})"
        if self.kind == WIDENED:
            return Convention(noise=noise)
        return Convention(label, max(self.left(rank), 1) if loss.quadratic else None, noise)

    def doubt(self) -> str | None:
        if not self.clusters or (groups := min(self.groups)) >= FEW_CLUSTERS:
            return None
        return (
            f"there are only {groups} clusters; with fewer than {FEW_CLUSTERS}, clustered standard "
            "errors are often too small"
        )
