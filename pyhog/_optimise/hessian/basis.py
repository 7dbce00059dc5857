"""Directions in which a Hessian is the identity, down to the last digits of the data.

A matrix of products has half the digits of its rows, so it cannot tell a flat direction from none.
The rows can: the directions that it leaves open are multiplied out as new columns, and these are
factorised in their turn.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from pyhog._binding.arrays import Vector
from pyhog._optimise.algebra import EPSILON, reciprocal, times
from pyhog._optimise.objective import Frame
from pyhog._optimise.tiled import pivoted_cholesky, product, symmetric_product
from pyhog._sources.rows import RowNumbers, Rows

FLAT = 1e-8
"""On a unit diagonal, a pivot under this has too few digits, and is measured from the rows."""
NEGLIGIBLE = 1e-14
"""A combination of columns that cancels to this share of its terms is taken for a dependence.
Text files round to 15 digits."""
TRACE = 1e-10
"""A column with less than this share in a combination is there only by rounding."""
LEVELS = 8
"""Each is a pass over the sample, and gains at least four digits."""

Columns = NDArray[np.intp]


class Measures(NamedTuple):
    """With the rows a, their factors h and slopes s, and z = <a, direction>: sums over rows."""

    products: Vector
    """h z a, for each direction."""
    gram: Vector
    """h z z^T"""
    squares: Vector
    """h a^2"""
    derivatives: Vector
    """s z"""


Measure = Callable[[Vector, bool], Measures]
"""For these directions, over every row or else over those that the Hessian was summed from. The
sums are divided by the number of rows."""


def measured(
    rows: Rows,
    directions: Vector,
    factors: Vector,
    chosen: RowNumbers | None = None,
    slopes: Vector | None = None,
) -> Measures:
    count, size = directions.shape
    products = np.zeros((size, count))
    sums = Measures(products.T, np.zeros((count, count)), np.zeros(size), np.zeros(count))
    coefficients = np.ascontiguousarray(directions[:, :-1].T)
    for places, block in rows.blocks(chosen, 2 * count):
        z = product(block, coefficients) + directions[:, -1]
        sums.squares[:-1] += (block * block).T @ factors[places]
        sums.derivatives[:] += 0 if slopes is None else slopes[places] @ z
        weighted = z * factors[places, None]
        if weighted.any():  # the directions of rare levels leave most blocks where they are
            products[:-1] += product(block.T, weighted)
            products[-1] += weighted.sum(axis=0)
            sums.gram[:] += product(weighted.T, z)
    sums.squares[-1] = factors.sum()
    return sums


@dataclass(frozen=True)
class Basis:
    """Each direction is a row: a change to the coefficients and then to the intercept."""

    directions: Vector
    """The Hessian's inverse is directions^T directions, apart from the null ones."""
    framed: Vector
    """The first of them, which the matrix alone gave, in its own coordinates."""
    sizes: Vector
    """Each column's root mean square, weighted by curvature."""
    null: Vector
    null_columns: Columns
    """For each null direction, the column that it writes in terms of others."""
    remains: Measures | None = None
    """What is left of the null directions in the rows."""

    @classmethod
    def from_whitener(cls, whitener: Vector, hessian: Vector, frame: Frame) -> Self:
        sizes = np.sqrt(np.maximum(hessian.diagonal(), 0)) * reciprocal(frame.scale)
        sizes[:-1] += np.abs(frame.centre) * sizes[-1]
        return cls(frame.changes(whitener), whitener, sizes, whitener[:0], np.arange(0))

    @property
    def flat(self) -> Vector:
        return self.directions[len(self.framed) :]

    def terms(self, directions: Vector) -> Vector:
        """How large the terms are that add up to each one's margins. Rounding goes with this."""
        return np.asarray(np.einsum("ij,ij,j->i", directions, directions, self.sizes**2) ** 0.5)

    def involved(self, directions: Vector, share: float = TRACE) -> NDArray[np.bool_]:
        found = np.abs(directions) * self.sizes > share * self.terms(directions)[:, None]
        return np.asarray(found.any(axis=0))

    @property
    def dependent(self) -> NDArray[np.bool_]:
        found = self.involved(self.null)
        found[self.null_columns] = True
        return found

    def newton(self, gradient: Vector, dispersion: float) -> tuple[Vector, float, float]:
        """Newton's step and decrease, as far as they stand out from rounding; and the decrease
        that rounding could hide."""
        white = times(self.directions, gradient)
        noise = EPSILON * np.sqrt(dispersion) * self.terms(self.directions)
        clear = np.abs(white) > noise
        white *= clear
        return -times(self.directions.T, white), float(white @ white) / 2, float(noise @ noise) / 2


def _from_matrix(hessian: Vector, frame: Frame, penalty: Vector, empty: NDArray[np.bool_]) -> Basis:
    """The directions that the matrix leaves open are given as null."""
    frame = Frame(np.where(empty[:-1], 0, frame.centre), frame.scale)
    unit = np.sqrt(reciprocal(hessian.diagonal() + penalty * frame.scale**2)) * ~empty
    scaled = hessian * unit
    scaled *= unit[:, None]
    np.fill_diagonal(scaled, unit > 0)
    framed, rest, columns = pivoted_cholesky(scaled, FLAT)
    framed *= unit
    free = frame.scale[columns] > 0
    rest = frame.changes(rest[free] * np.where(unit > 0, unit, 1))
    return replace(
        Basis.from_whitener(framed, hessian, frame), null=rest, null_columns=columns[free]
    )


def _refined(
    basis: Basis, found: Measures, penalty: Vector, *, project: bool
) -> tuple[Basis, bool]:
    """Those of its null directions that have curvature join the others. Also says whether the
    rest were already lost in rounding."""
    rest = basis.null
    gram = found.gram + (symmetric_product(rest * penalty, rest.T) if penalty.any() else 0)
    noise = NEGLIGIBLE**2 * (rest**2 @ found.squares)
    least, settled = noise + FLAT * gram.diagonal(), gram.diagonal() <= noise
    if project:
        overlap = product(found.products + rest * penalty, basis.directions.T)
        rest, gram = (
            rest - product(overlap, basis.directions),
            gram - symmetric_product(overlap, overlap.T),
        )
        least += 4 * np.square(overlap).sum(axis=1)  # which waits until it is small
    unit = np.sqrt(reciprocal(least))
    white, mixes, others = pivoted_cholesky(gram * unit * unit[:, None], 1)
    units = np.where(unit > 0, unit, 1)
    mixes *= units / units[others, None]
    refined = Basis(
        directions=np.vstack([basis.directions, product(white * unit, rest)]),
        framed=basis.framed,
        sizes=np.sqrt(found.squares),
        null=product(mixes, rest),
        null_columns=basis.null_columns[others],
        remains=found._replace(
            gram=symmetric_product(product(mixes, found.gram), mixes.T),
            derivatives=mixes @ found.derivatives,
        ),
    )
    return refined, bool(settled[others].all())


def resolve(hessian: Vector, frame: Frame, ridges: Vector, measure: Measure) -> Basis:
    """`hessian` is that of the mean loss in the frame, perhaps from a sample."""
    penalty = np.append(ridges, 0)
    basis = _from_matrix(hessian, frame, penalty, np.zeros(len(hessian), bool))
    if not len(basis.null):
        return basis
    found = measure(basis.null, False)
    # Once centred, a column of zeros would pass for the intercept.
    empty = (found.squares + penalty == 0) & (np.append(frame.centre, 0) * frame.scale != 0)
    if empty.any():
        basis = _from_matrix(hessian, frame, penalty, empty)
        found = measure(basis.null, False)
    for _ in range(LEVELS):
        basis, settled = _refined(basis, found, penalty, project=True)
        if settled:
            break
        found = measure(basis.null, False)
    if not len(basis.null):
        return basis
    # Rows that the sample lacks are too few to have anything in common with the directions.
    return _refined(basis, measure(basis.null, True), penalty, project=False)[0]
