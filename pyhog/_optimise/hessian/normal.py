"""Normal equations by factorisation, once the levels of any large factor are eliminated."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse

from pyhog._binding.arrays import Vector
from pyhog._optimise.algebra import RIDGE, inverse_times, reciprocal, whitener
from pyhog._optimise.hessian.schur import largest_factor
from pyhog._optimise.objective import Objective
from pyhog._sources.rows import Rows

FEWEST_LEVELS = 500
"""With fewer, factorising them costs less than the sparse products that eliminate them."""


class NormalEquations:
    """In the objective's scaled coordinates, for the rows that have weight."""

    def __init__(self, objective: Objective, rows: Rows) -> None:
        self._objective, self._rows = objective, rows
        self.chosen, self._levels = np.flatnonzero(rows.weights_of(None)), np.arange(0)
        columns = np.arange(objective.size - 1)
        if objective.sparse and FEWEST_LEVELS <= len(columns) < 2**31:
            levels = columns[largest_factor(rows, objective.centre == 0)][: len(columns) - 1]
            self._levels = levels if len(levels) >= FEWEST_LEVELS else self._levels
        self._others = np.delete(columns, self._levels)
        self.size = len(self._others) + 1
        """Of the matrix that is factorised."""

    @cached_property
    def _rest(self) -> tuple[Objective, Rows]:
        return self._objective.only(self._others), self._rows.only(self._others)

    @cached_property
    def _blocks(self) -> tuple[Any, Any]:
        """The levels' columns, transposed; and the others, with the intercept's."""
        (objective, rows), scale = self._rest, self._objective.scale
        ones = scipy.sparse.csr_array(np.ones((len(self.chosen), 1)))
        centres = ones @ scipy.sparse.csr_array(objective.centre[None])
        others = scipy.sparse.hstack([rows.matrix.view()[self.chosen] - centres, ones], "csr")
        levels = self._rows.only(self._levels).matrix.view()[self.chosen]
        levels = (levels @ scipy.sparse.diags_array(scale[self._levels])).T.tocsr()
        return levels, others @ scipy.sparse.diags_array(objective.scale)

    def solver(self, factors: Vector, added: Vector) -> Callable[[Vector], Vector]:
        """For the sum of factor b b^T over the chosen rows b, plus that diagonal."""
        (objective, rows), places = self._rest, np.append(self._others, -1)
        gram = objective.gram(rows, self.chosen, factors[None] * rows.count, objective.scale)[0]
        if not len(self._levels):
            white = whitener(gram, added, rows.threads)
            return lambda right: inverse_times(white, right, rows.threads)
        levels, others = self._blocks
        weighted = levels @ scipy.sparse.diags_array(factors)
        steps = reciprocal(levels.multiply(weighted) @ np.ones(len(factors)) + added[self._levels])
        means = scipy.sparse.diags_array(steps) @ (coupling := weighted @ others)
        rest = gram - (coupling.T @ means).toarray()
        white = whitener(rest, added[places] + RIDGE * gram.diagonal(), rows.threads)

        def solved(right: Vector) -> Vector:
            found, own = np.empty_like(right), right[self._levels]
            found[places] = inverse_times(white, right[places] - means.T @ own, rows.threads)
            found[self._levels] = steps * own - means @ found[places]
            return found

        return solved
