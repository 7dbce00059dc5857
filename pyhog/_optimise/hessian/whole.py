"""The Gram matrix of all the rows. A fold's is its whole's, less that of the rows held out."""

import numpy as np

from pyhog._binding.arrays import Vector
from pyhog._optimise.algebra import reciprocal
from pyhog._optimise.objective import Objective
from pyhog._sources.rows import Rows, Whole

MOST_LOSS = 4
"""A fold sums its own if the difference would magnify a column's rounding by more than this."""


def _by_difference(whole: Whole, objective: Objective) -> Vector | None:
    if "gram" not in whole.rows.memo:
        return None
    (outer, sums), weights = whole.rows.memo["gram"], whole.rows.weights_of(whole.held_out)
    found = sums - outer.gram(whole.rows, whole.held_out, weights[None], outer.scale)[0]
    factors = objective.scale * reciprocal(outer.scale)
    shifts = np.append((outer.centre - objective.centre) * objective.scale[:-1], 0)
    found *= np.outer(factors, factors) / (1 - weights.sum() / whole.rows.count)
    found += np.outer(shifts, found[-1])
    found += np.outer(found[:, -1], shifts)
    terms = sums.diagonal() * factors**2 + shifts**2
    is_sound = (terms <= MOST_LOSS * found.diagonal()) & ((factors > 0) == (objective.scale > 0))
    return found if is_sound.all() else None


def gram(rows: Rows, objective: Objective, *, keep: bool) -> Vector:
    """In the objective's scaled coordinates."""
    if rows.whole and (found := _by_difference(rows.whole, objective)) is not None:
        return found
    chosen = None if rows.weights is None else np.flatnonzero(rows.weights)
    found = np.asarray(objective.gram(rows, chosen, rows.weights_of(chosen)[None], objective.scale))
    if keep:
        rows.memo["gram"] = objective, found[0]
    return np.asarray(found[0])
