"""The best point on the way to one that turned out worse."""

from functools import partial

import numpy as np

from pyhog._binding.arrays import Vector
from pyhog._optimise.algebra import dot
from pyhog._optimise.objective import Objective, Point
from pyhog._sources.rows import Rows
from pyhog._sources.source import Source

LEAST_GUESS = 0.02
"""A smaller guess means that f is far from quadratic, and a search is worth its passes."""
BISECTIONS = 16
"""Each is a pass. With fewer, a row that bars the way may be left where it shows no curvature."""


def guessed_share(start: Point, end: Point) -> float:
    """Where f would be least if it were quadratic; 0 if it seems far from that."""
    slope = dot(start.gradient, end.x - start.x)
    bend = end.value - start.value - slope
    share = -slope / (2 * bend) if slope < 0 < bend else 0
    return min(share, 0.5) if share >= LEAST_GUESS else 0


def _slope(rows: Rows, start: Vector, end: Vector, share: float) -> float:
    margins = rows.margins_at(start)
    moves = rows.margins_at(end) - margins
    pulls = rows.loss.slopes(margins + share * moves, rows.targets)
    return dot(moves if rows.weights is None else (moves.T * rows.weights).T, pulls)


def best_share(objective: Objective, source: Source, start: Vector, end: Vector) -> float:
    """How far towards `end` the objective is least, from the margins alone. It is found closely,
    so that a row which bars the way is left where its curvature shows."""
    change = (end - start)[..., :-1]

    def falls(share: float) -> bool:
        loss = source.total(partial(_slope, start=start, end=end, share=share)) / objective.count
        coef = start[..., :-1] + share * change
        pulls = objective.ridges * coef + objective.lassos * np.sign(np.where(coef, coef, change))
        return loss + dot(pulls, change) < 0

    low = 1.0 if falls(0) else 0.0
    while low and not falls(low):
        low /= 16
    high = min(1, 16 * low)
    for _ in range(BISECTIONS if 0 < low < high else 0):
        middle = (low + high) / 2
        low, high = (middle, high) if falls(middle) else (low, middle)
    return low


def shortened(objective: Objective, source: Source, point: Point, tried: Point) -> Point:
    """`tried` if it is an improvement, and otherwise the best point on the way there."""
    if objective.improves(point, tried):
        return tried
    share = best_share(objective, source, point.x, tried.x)
    return objective.at(source, point.x + share * (tried.x - point.x)) if share else tried
