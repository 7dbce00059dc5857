"""The terms that every search starts from: straight lines, and factors with few levels."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from pyhog._auto.terms import Axis, Grid

FEW_LEVELS = 30
"""A factor with more has to earn its place, as curves do."""
LEAST_UNIT = 1 / 40
"""Of a number's squared range. With its variance alone, a rare value would go unpenalised."""


class Start(NamedTuple):
    text: str
    grid: Grid
    unit: float
    """The square of its columns' scale."""


def _line(axis: Axis, *, is_bounded: bool) -> Start:
    assert axis.numbers
    values, counts, grid = axis.numbers.values, axis.numbers.counts, Grid((axis,), 2)
    if not (span := values[-1] - values[0]):
        return Start(grid.text, grid, 1.0)
    shares = (values - values[0]) / span
    variance = np.average((shares - np.average(shares, 0, counts)) ** 2, 0, counts)
    unit = max(float(variance), LEAST_UNIT)
    if is_bounded or axis.has_gaps:
        return Start(grid.text, grid, 2 * unit)
    return Start(axis.text, grid, unit * span**2)


def starts(axes: Iterable[Axis], trend: Axis | None, *, is_log: bool) -> Iterator[Start]:
    """Under a log link a line stays level beyond the range, or one wild value would explode. Only
    the `trend` in time goes on."""
    if trend:
        yield _line(trend, is_bounded=False)
    for axis in axes:
        if axis.is_own and axis.numbers:
            yield _line(axis, is_bounded=is_log)
        elif axis.is_own and axis.count <= FEW_LEVELS:
            yield Start((grid := Grid((axis,))).text, grid, 1.0)
