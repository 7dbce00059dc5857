"""The best point on the way to one that turned out worse."""

from functools import partial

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
    return dot(moves if rows.weights is None else moves * rows.weights, pulls)


def best_share(objective: Objective, source: Source, start: Vector, end: Vector) -> float:
    """How far towards `end` the objective is least, from the margins alone. It is found closely,
    so that a row which bars the way is left where its curvature shows."""
    change = (end - start)[:-1]

    def falls(share: float) -> bool:
        loss = source.total(partial(_slope, start=start, end=end, share=share)) / objective.count
        return loss + objective.l2 * dot(start[:-1] + share * change, change) < 0

    low = 1.0 if falls(0) else 0.0
    while low and not falls(low):
        low /= 16
    high = min(1, 16 * low)
    for _ in range(BISECTIONS if 0 < low < high else 0):
        middle = (low + high) / 2
        low, high = (middle, high) if falls(middle) else (low, middle)
    return low
