"""The best point on the way to one that turned out worse."""

from collections.abc import Callable
from functools import partial

import numpy as np

from pyhog._binding.arrays import Vector
from pyhog._optimise.algebra import dot
from pyhog._optimise.objective import Objective, Point
from pyhog._sources.rows import Rows
from pyhog._sources.source import Source

INTERPOLATIONS, LEAST_INTERPOLATED = 3, 0.02
"""Where passes are costly, that many quadratic guesses come before a search. One that is shorter
than this means that f is far from quadratic."""
BISECTIONS, FLAT_SLOPE = 16, 0.05
"""The search ends after that many, or once the slope is this share of the first. With fewer, a row
that bars the way may be left where it shows no curvature."""


def _interpolated(start: Point, end: Point) -> float:
    """Where f would be least if it were quadratic; 0 if it seems far from that."""
    slope = dot(start.gradient, end.x - start.x)
    curvature = end.value - start.value - slope
    length = -slope / (2 * curvature) if slope < 0 < curvature else 0
    return min(length, 0.5) if length >= LEAST_INTERPOLATED else 0


def _slope(rows: Rows, start: Vector, end: Vector, length: float) -> float:
    margins = rows.margins_at(start)
    moves = rows.margins_at(end) - margins
    slopes = rows.loss.slopes(margins + length * moves, rows.targets)
    return dot(moves if rows.weights is None else (moves.T * rows.weights).T, slopes)


def best_length(objective: Objective, source: Source, start: Vector, end: Vector) -> float:
    """How far towards `end` the objective is least, from the margins alone."""
    change = (end - start)[..., :-1]

    def slope(length: float) -> float:
        loss = source.total(partial(_slope, start=start, end=end, length=length)) / objective.count
        coef = start[..., :-1] + length * change
        gradient = objective.ridges * coef
        if objective.l1:
            gradient += objective.lassos * np.sign(np.where(coef, coef, change))
        return loss + dot(gradient, change)

    low = 1.0 if (first := slope(0)) < 0 else 0.0
    while low and not slope(low) < 0:
        low /= 16
    high = min(1, 16 * low)
    for _ in range(BISECTIONS if 0 < low < high else 0):
        found = slope(middle := (low + high) / 2)
        low, high = (middle, high) if found < 0 else (low, middle)
        if FLAT_SLOPE * first < found < 0:
            break
    return low


def shortened(
    objective: Objective, source: Source, point: Point, tried: Point, at: Callable[[Vector], Point]
) -> Point:
    """`tried` if it is an improvement, and otherwise the best point on the way there."""
    for _ in range(INTERPOLATIONS if source.costly_passes and not objective.has_corners else 0):
        if objective.improves(point, tried) or not (length := _interpolated(point, tried)):
            break
        tried = at(point.x + length * (tried.x - point.x))
    if objective.improves(point, tried):
        return tried
    length = best_length(objective, source, point.x, tried.x)
    return at(point.x + length * (tried.x - point.x)) if length else tried
