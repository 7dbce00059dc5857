"""The delays of a run, and what they mean for the paper's Theorem 1."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pyhog._binding.arrays import Vector

TAIL_SHARE, FEWEST_IN_TAIL = 0.01, 100


@dataclass(frozen=True, eq=False, repr=False)
class Delays:
    """A histogram of the paper's M_k: how many updates began before update k was in the shared x,
    itself included."""

    values: Vector
    """Increasing; exact under 64, and within 2% above."""
    counts: NDArray[np.int64]
    """How many updates had each."""

    def moment(self, order: float) -> float:
        """E[M^order]^(1 / order), as in the paper's Assumption A. The mean is `moment(1)`."""
        largest = self.values[-1]
        mean = np.average((self.values / largest) ** order, weights=self.counts)
        return float(largest * mean ** (1 / order))

    @property
    def tau(self) -> float:
        """An estimate of the order up to which moments are finite; infinite for a light tail.

        No sample can prove this. It is the reciprocal shape of a generalised Pareto law, fitted to
        the longest 1% of the delays by probability-weighted moments, unless that shape is within
        two standard errors of zero or below.
        """
        above = self.counts.sum() - self.counts.cumsum()
        start = int(np.argmax(above <= max(TAIL_SHARE * self.counts.sum(), FEWEST_IN_TAIL))) + 1
        counts = self.counts[start:]
        if len(counts) < 2:
            return math.inf
        excess = self.values[start:] - self.values[start - 1 : start + 1].mean()
        survival = (above[start:] + counts / 2) / counts.sum()
        first, second = (np.average(each, weights=counts) for each in (excess, excess * survival))
        shape = 2 - first / (first - 2 * second)
        return float(1 / shape) if shape > 2 * math.sqrt(4 / 3 / counts.sum()) else math.inf

    def admits(self, beta: float) -> bool:
        """Whether Theorem 1 covers the step k^-beta: 1/2 + 1 / (tau - 1) < beta < 1."""
        return self.tau > 2 and 0.5 + 1 / (self.tau - 1) < beta < 1

    def __repr__(self) -> str:
        mean, longest = self.moment(1), self.values[-1]
        return f"<Delays: mean {mean:.3g}, longest {longest:.0f}, tau {self.tau:.3g}>"
