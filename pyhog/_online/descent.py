"""The paper's SGD on one chunk, in scaled coordinates.

A column's step falls as the number of times it has been met, to the power -BETA.
"""

import numpy as np

from pyhog._binding.arrays import Vector
from pyhog._optimise import salvage
from pyhog._optimise.algebra import dot, reciprocal
from pyhog._optimise.epochs import ScaledEpoch
from pyhog._optimise.objective import Objective
from pyhog._sources.memory import InMemory
from pyhog._sources.rows import Rows

BETA = 0.55
"""The paper's. Nearer 1, the steps are less noisy and the start is forgotten more slowly."""
CAUTION = 0.4
"""After n meetings, a column's step is at most Newton's over CAUTION n^BETA."""


def column_steps(objective: Objective, extent: Vector, steps: int) -> Vector:
    """Sized by a column's largest value, so that a rare one cannot make its row overshoot."""
    peak = np.append(np.square(extent - objective.centre).max(axis=0), 1)
    spread = np.append(objective.spread, float(objective.intercept))
    presence = spread * reciprocal(peak)
    # Where one class is rare, only its rows count as meetings, and each pulls as hard as ever.
    curvature = objective.loss.typical_curvature(0)
    met = steps * presence * objective.typical_curvature / curvature
    limits = curvature * peak * (presence.sum() + CAUTION * met**BETA)
    limits[:-1] += objective.count * objective.l2
    return reciprocal(limits) * (spread > 0)


def stepped(objective: Objective, rows: Rows, x: Vector, scale: Vector, seed: int) -> Vector:
    source = InMemory(rows)
    start = objective.at(source, x)
    gradient = objective.gradient_in(scale, start.gradient)
    curvature = max(start.curvature, objective.typical_curvature)
    epoch = ScaledEpoch(objective, scale, x, gradient, seed, curvature, trust=1)
    end = x + objective.change_from(scale, source.sweep(epoch, np.zeros_like(x)))
    if not np.isfinite(dot(end, end)):
        return x
    if objective.at(source, end).value <= start.value:
        return end
    return x + salvage.best_share(objective, source, x, end) * (end - x)
