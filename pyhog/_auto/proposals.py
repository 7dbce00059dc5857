"""Which terms to add next: the best by their evidence, each judged after those before it."""

import heapq
import math
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from itertools import count, islice
from typing import Any

from pyhog._auto.residuals import Residuals
from pyhog._auto.terms import KNOTS, Axis, Grid

SCREENING_KNOTS = 2, 8
"""Crosses are first tried with these."""
MOST_CROSSES = 2000
"""Of each order, in a round. Those of the most promising columns go first."""
LEAST_SHARE = 5e-4
"""Of the loss. A term that gains less is not worth reading."""
LEAST_GAIN, CHOICE = 1.5, 0.25
"""In nats: the first, and this share of the log of the number of terms to choose from."""


def _singles(axes: Iterable[Axis]) -> Iterator[Grid]:
    return (Grid.of((axis,), knots) for axis in axes for knots in KNOTS[1:])


def _crosses(pairs: Iterable[tuple[Grid, Axis]]) -> Iterator[Grid]:
    found = (grid.crossed(axis, knots) for grid, axis in pairs for knots in SCREENING_KNOTS)
    return islice(filter(None, found), MOST_CROSSES)


def candidates(axes: Sequence[Axis], taken: Sequence[Grid], most_axes: int) -> Iterator[Grid]:
    """Both have the most promising first. A triple extends a pair that is taken."""
    yield from _singles(axes)
    for grid in taken:
        yield from grid.finer()
    if most_axes > 1:
        yield from _crosses((Grid((a,)), b) for last, b in enumerate(axes) for a in axes[:last])
    if most_axes > 2:
        pairs = [each for each in taken if len(each.axes) == 2]
        yield from _crosses((pair, axis) for axis in axes for pair in pairs)


def price(grid: Grid, axes: int, residuals: Residuals) -> float:
    """The more there are to choose from, the better the best of them looks by chance."""
    choice = CHOICE * math.log(axes) * (len(grid.axes) - 0.5)
    return max(LEAST_GAIN + choice, LEAST_SHARE * residuals.total)


def best(
    grids: Iterable[Grid],
    taken: Collection[Grid],
    residuals: Residuals,
    axes: int,
    block: Callable[[Grid], Any],
) -> Iterator[tuple[Grid, float]]:
    """With their penalties. A gain seldom rises as terms are added, so only the leader's is found
    again (Minoux, 1978). A term that is chosen brings its finer versions into the race."""
    heap: list[tuple[float, int, int, Grid, float]] = []
    seen, order, added = set(taken), count(), 0

    def push(grid: Grid) -> None:
        found = residuals.evidence_for(grid.cells(residuals.rows))
        if (profit := found.gain - price(grid, axes, residuals)) > 0:
            heapq.heappush(heap, (-profit, next(order), added, grid, found.l2))

    def consider(more: Iterable[Grid]) -> None:
        for grid in more:
            if grid not in seen:
                seen.add(grid)
                push(grid)

    consider(grids)
    while heap:
        _, _, scored_after, grid, l2 = heapq.heappop(heap)
        if scored_after < added:
            push(grid)
            continue
        residuals.explain(block(grid), l2)
        added += 1
        yield grid, l2
        consider(grid.finer())
