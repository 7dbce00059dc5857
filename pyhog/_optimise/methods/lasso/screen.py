"""Upper bounds on the size of every column's gradient, which spare most of them a look.

If the rows' slopes go from s to c s + e, a column's gradient goes from g to c g + <a, e>, and
Cauchy and Schwarz bound the last term. Only a column whose bound passes its l1 is read again.
"""

import math

import numpy as np

from pyhog._binding.arrays import Vector
from pyhog._optimise.algebra import dot, reciprocal
from pyhog._optimise.hessian.conjugate import rounding_share
from pyhog._optimise.objective import Objective
from pyhog._sources.rows import RowNumbers, Rows


class Screen:
    """Slopes come with their weights, over the rows' number. With an intercept they add up to 0."""

    def __init__(self, objective: Objective, rows: Rows) -> None:
        self.columns, is_free = rows.transposed(), objective.spread > 0
        self._metric = rows.count * reciprocal(rows.weights_of(None))
        sizes = objective.sizes * is_free
        self._sizes = objective.deviations * is_free if objective.intercept else sizes
        self._rounding = rounding_share(objective) * sizes
        self._slopes, self._norm = np.zeros(rows.count), 0.0
        self.bounds, self.is_exact = np.zeros(len(sizes)), np.zeros(len(sizes), bool)

    def doubts(self, chosen: RowNumbers) -> Vector:
        """What rounding may have put in those columns' gradients."""
        return np.asarray(self._rounding[chosen] * self._norm)

    def gradient(self, slopes: Vector, chosen: RowNumbers) -> Vector:
        return self.columns.moves(np.append(slopes, 0), chosen) if len(chosen) else np.zeros(0)

    def update(self, slopes: Vector, limits: Vector, known: RowNumbers, gradient: Vector) -> None:
        """Afterwards, each bound is under its limit or exact. Some columns' gradient is known."""
        scaled = slopes * self._metric
        kept = dot(scaled, self._slopes) / self._norm**2 if self._norm else 0.0
        rest = slopes - kept * self._slopes
        self._slopes, self._norm = slopes, math.sqrt(dot(scaled, slopes))
        self.bounds *= abs(kept)
        self.bounds += self._sizes * math.sqrt(dot(rest, rest * self._metric))
        self.is_exact[:] = False
        self._learn(known, gradient)
        unsure = np.flatnonzero((self.bounds > limits) & ~self.is_exact)
        self._learn(unsure, self.gradient(slopes, unsure))

    def _learn(self, columns: RowNumbers, gradient: Vector) -> None:
        self.bounds[columns] = np.abs(gradient) + self.doubts(columns)
        self.is_exact[columns] = True
