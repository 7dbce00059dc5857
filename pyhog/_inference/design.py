"""Sums of products over every row, and the Hessian's inverse on both sides of them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from pyhog._binding.arrays import Vector
from pyhog._optimise.algebra import times
from pyhog._optimise.hessian.basis import Basis, Measures, measured, resolve
from pyhog._optimise.objective import Frame, Objective
from pyhog._optimise.tiled import product, symmetric_product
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

    @property
    def frame(self) -> Frame:
        return Frame(self.objective.centre, self.objective.scale)

    def grams(self, *factors: Factors) -> Vector:
        """For each, the mean of factor a a^T in the objective's frame. It takes one pass."""
        return self.source.total(partial(_grams, objective=self.objective, factors=factors))

    def measure(self, factors: Factors, directions: Vector, _every_row: bool = True) -> Measures:
        count = self.objective.count
        return self.source.total(
            partial(_measure, factors=factors, count=count, directions=directions)
        )

    def basis(self, factors: Factors, gram: Vector | None = None, *, penalised: bool) -> Basis:
        gram = self.grams(factors)[0] if gram is None else gram
        return resolve(
            gram, self.frame, self.objective.ridges * penalised, partial(self.measure, factors)
        )

    def inverse(self, basis: Basis) -> "Inverse":
        framed = symmetric_product(basis.framed.T, basis.framed)
        return Inverse(self, basis, self.frame.changes(framed))


@dataclass(frozen=True)
class Inverse:
    """Of a Hessian, apart from its null directions."""

    design: Design
    basis: Basis
    bread: Vector
    """Without the flat directions. It takes a gradient in the frame to a change in the model."""

    def matrix(self) -> Vector:
        """In the caller's units."""
        found, flat = self.design.frame.changes(self.bread.T).T, self.basis.flat
        return found + product(flat.T, flat) if len(flat) else found

    def times(self, gradient: Vector) -> Vector:
        return times(self.basis.directions.T, times(self.basis.directions, gradient))

    def around(self, factors: Factors, gram: Vector) -> Vector:
        """H^-1 gram H^-1 in the caller's units. The gram has too few digits for the flat
        directions, which are measured from the rows."""
        found = symmetric_product(self.bread.T, product(gram, self.bread))
        if len(flat := self.basis.flat):
            measures = self.design.measure(factors, flat)
            curved = self.basis.directions[: len(self.basis.framed)]
            half = product(product(measures.products, curved.T), curved)
            half += product(measures.gram, flat) / 2
            found += symmetric_product(np.vstack([flat, half]).T, np.vstack([half, flat]))
        return found
