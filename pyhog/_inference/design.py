"""Sums of products over every row, in coordinates where the Hessian is the identity."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from pyhog._binding.arrays import Vector
from pyhog._optimise.basis import Basis, Frame, Measures, measured, resolve
from pyhog._optimise.objective import Objective
from pyhog._sources.rows import Rows
from pyhog._sources.source import Source

Factors = Callable[[Rows], Vector]
"""A number for each row. It is sent to the rows."""


def own_weights(rows: Rows) -> Vector:
    return rows.weights_of(None)


def _grams(rows: Rows, objective: Objective, factors: tuple[Factors, ...]) -> Vector:
    return objective.gram(rows, None, np.array([each(rows) for each in factors]), objective.scale)


def _measure(rows: Rows, factors: Factors, count: int, directions: Vector) -> Measures:
    return measured(rows, directions, factors(rows) / count)


@dataclass(frozen=True)
class Design:
    objective: Objective
    source: Source

    def grams(self, *factors: Factors) -> Vector:
        """For each, the mean of factor a a^T in the objective's frame. It takes one pass."""
        return self.source.total(partial(_grams, objective=self.objective, factors=factors))

    def _measure(self, factors: Factors, directions: Vector, _every_row: bool = True) -> Measures:
        count = self.objective.count
        return self.source.total(
            partial(_measure, factors=factors, count=count, directions=directions)
        )

    def basis(self, factors: Factors, gram: Vector | None = None, *, penalised: bool) -> Basis:
        gram = self.grams(factors)[0] if gram is None else gram
        frame = Frame(self.objective.centre, self.objective.scale)
        return resolve(
            gram, frame, self.objective.ridges * penalised, partial(self._measure, factors)
        )

    def in_basis(self, basis: Basis, factors: Factors, gram: Vector) -> Vector:
        """The gram has too few digits for the flat directions, which are measured from the rows."""
        framed = basis.framed @ gram @ basis.framed.T
        if not len(basis.flat):
            return framed
        flat = self._measure(factors, basis.flat)
        across = flat.products @ basis.directions[: len(framed)].T
        return np.block([[framed, across.T], [across, flat.gram]])
