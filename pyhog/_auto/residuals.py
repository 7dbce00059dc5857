"""What a fit leaves unexplained, and how much of that a further term would explain."""

from typing import Any

import numpy as np
import scipy.sparse

from pyhog._auto.evidence import Evidence, evidence
from pyhog._auto.terms import Cells
from pyhog._binding.arrays import Vector
from pyhog._losses import Loss
from pyhog._model.score import Labelled

SWEEPS, TINY = 2, 1e-300
LEAST_CURVATURE = 1e-6
"""Of the mean. Where there is none, the quadratic model would promise any gain."""


def _curvatures(loss: Loss, z: Vector, y: Vector) -> Vector:
    """A loss that is not smooth gets the same for all rows. That of a kink is the one with which
    the slopes would account for the mean loss."""
    if loss.smooth:
        return loss.expected_curvatures(z, y)
    if loss.has_kink:
        mean = np.square(loss.slopes(z, y)).mean() / max(loss.values(z, y).mean(), TINY)
    else:
        mean = loss.curvatures(z, y).mean() or loss.steadying(z, y).mean()
    return np.full(z.shape, mean or 1.0)


class Residuals:
    """Its arrays have a column for each margin."""

    def __init__(self, targets: Labelled, z: Vector, penalty: float) -> None:
        """The fit's `penalty`, the sum of l2 x coef^2, is about the noise that it has absorbed."""
        (loss, y, weights), self.rows = targets, len(z)
        self.slopes = weights[:, None] * loss.slopes(z, y).reshape(self.rows, -1)
        self.curvatures = weights[:, None] * _curvatures(loss, z, y).reshape(self.rows, -1)
        self.curvatures += LEAST_CURVATURE * self.curvatures.mean()
        if loss.classifies and loss.has_unit_dispersion:
            noise = np.average(weights, weights=self.curvatures.sum(axis=1))
        else:
            noise = np.square(self.slopes).sum() / self.curvatures.sum() + penalty / self.rows
        self.dispersion = max(float(noise), TINY)
        self.total = float((weights * loss.values(z, y)).sum()) / self.dispersion
        """The loss, in nats."""
        self._ones, self._offsets = np.ones(self.rows), np.arange(self.rows + 1, dtype=np.int32)
        self._stack()

    def _stack(self) -> None:
        excess = np.square(self.slopes) - self.dispersion * self.curvatures
        self._stacked = np.hstack([self.slopes, self.curvatures, excess])

    def evidence_for(self, cells: Cells) -> Evidence:
        """A row's own square is replaced by what is expected of it, so that only agreement among
        rows counts, and one wild row does not."""
        keys, count = cells
        members = scipy.sparse.csc_array((count, self.rows))
        members.data, members.indices, members.indptr = self._ones, keys, self._offsets
        slopes, curvatures, excess = np.hsplit(members @ self._stacked, 3)
        return evidence((np.square(slopes) - excess) / self.dispersion, curvatures)

    def unevenness(self, cells: Cells) -> float:
        """How much the slopes' size differs among the cells, in standard errors of chance."""
        (keys, count), sizes = cells, np.abs(self.slopes).sum(axis=1)
        sums, rows = np.bincount(keys, sizes - sizes.mean()), np.bincount(keys).clip(1)
        return float(((sums**2 / rows).sum() / max(sizes.var(), TINY) - count) / count**0.5)

    def explain(self, block: Any, l2: float) -> None:
        """Takes out about what a grid would, so that its like is not chosen as well."""
        bounds, x = block.T @ self.curvatures + l2, 0.0
        for _ in range(SWEEPS):
            step = -(block.T @ self.slopes + l2 * x) / bounds
            self.slopes, x = self.slopes + self.curvatures * (block @ step), x + step
        self._stack()
