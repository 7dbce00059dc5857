"""The penalty on the bends of each s(), from the data (Wood and Fasiolo, 2017):

    l2 <- dispersion x degrees of freedom / (rows x |coef|^2),

which rests where the restricted likelihood is greatest. It is iterated on the quadratic model at
one fit, and the model is then fitted again, until the degrees of freedom settle.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from pyhog._binding.arrays import Vector
from pyhog._optimise.algebra import dot, ignoring_float_errors, whitener
from pyhog._optimise.objective import Objective
from pyhog._outcome import Solver
from pyhog._settings import Settings
from pyhog._sources.rows import RowNumbers, Rows
from pyhog._sources.source import Source

MOST_FITS, MOST_UPDATES, SETTLED = 8, 200, 0.05
"""It stops once a fit moves no curve's degrees of freedom by the last."""
MOST_COMPANIONS = 500
"""With more other columns than that, the quadratic model holds them where they are."""
FIRST_SHARE, SHARES = 1e-3, (1e-12, 1e6)
"""Of a curve's summed curvature: its first l2, and the limits. The last leaves a straight line."""


class Smoothed(NamedTuple):
    objective: Objective
    x: Vector
    degrees: dict[str, float]
    """Of freedom, in each curve's bends."""


def _sums(
    rows: Rows, x: Vector, objective: Objective, columns: RowNumbers
) -> tuple[Vector, Vector]:
    """The columns' Hessian for a mean class; and the rows' summed squared slopes and curvatures."""
    loss, z, y, weights = rows.loss, rows.margins_at(x), rows.targets, rows.weights_of(None)
    curvatures = (loss.curvatures if loss.smooth else loss.steadying)(z, y)
    curvatures = weights * curvatures.reshape(rows.count, -1).mean(axis=1)
    squares = np.square(loss.slopes(z, y)).reshape(rows.count, -1).mean(axis=1)
    hessian = objective.gram(rows.only(columns), None, curvatures[None], objective.scale)[0]
    return hessian, np.array([dot(weights, squares), curvatures.sum()])


class _Quadratic:
    """The objective near x, in the scaled coordinates of some columns."""

    def __init__(
        self, objective: Objective, source: Source, x: Vector, columns: RowNumbers
    ) -> None:
        part, places = objective.only(columns), np.append(columns, -1)
        self._hessian, (squares, curvature) = source.total(
            partial(_sums, x=x, objective=part, columns=columns)
        )
        self._variance = squares / curvature / objective.count
        self._scale, self._ridges = part.scale, part.penalty_in(part.scale)
        self._others = replace(part, own_ridges=None).penalty_in(part.scale)
        self._x = np.atleast_2d(x)[:, places] * (np.arange(len(places)) < len(columns))

    def updated(self, own: Vector, curves: list[RowNumbers]) -> tuple[Vector, Vector]:
        """Each curve's next l2, and its degrees of freedom at this one. x must be the optimum."""
        scale, ridges = self._scale, self._others.copy()
        for l2, columns in zip(own, curves, strict=True):
            ridges[columns] += l2 * scale[columns] ** 2
        inverse = (white := whitener(self._hessian, ridges)).T @ white
        pulls = (ridges - self._ridges) * np.divide(
            self._x, scale, out=0 * self._x, where=scale > 0
        )
        x, left = self._x - pulls @ inverse * scale, (scale > 0) - ridges * inverse.diagonal()
        degrees = np.array([max(left[columns].sum(), 0) for columns in curves])
        squares = np.array([np.square(x[:, columns]).sum() for columns in curves])
        return self._variance * max(len(x) - 1, 1) * degrees / squares, degrees


@ignoring_float_errors()
def smoothed(
    objective: Objective,
    source: Source,
    settings: Settings,
    curves: Mapping[str, RowNumbers],
    slopes: int,
) -> Smoothed:
    """The first `slopes` columns are those that are not absorbed."""
    columns = np.concatenate(bends := list(curves.values()))
    columns = np.arange(slopes) if slopes - len(columns) <= MOST_COMPANIONS else columns
    within = [columns.searchsorted(each) for each in bends]
    settings = replace(
        settings, stderr=False, clusters=(), tol=min(settings.tol, 0.1 / objective.count)
    )
    x = Solver(objective, source, settings).trimmed.objective.null_model()
    curvature = source.total(
        partial(_sums, x=x, objective=objective.only(columns[:1]), columns=columns[:1])
    )[1][1]
    units = (
        np.array([objective.spread[each].sum() or 1 for each in bends])
        * curvature
        / objective.count
    )
    own, degrees = FIRST_SHARE * units, np.full(len(bends), np.inf)
    for _ in range(MOST_FITS):
        x = (
            Solver(each := _with(objective, bends, own), source, settings)
            .solved(each.l1, each.l2, x)
            .x
        )
        model, before, last = _Quadratic(each, source, x, columns), degrees, np.inf * own
        for _ in range(MOST_UPDATES):
            own, degrees = model.updated(own, within)
            own = np.nan_to_num(own, nan=np.inf).clip(*np.outer(SHARES, units))
            if np.abs(degrees - last).max() < SETTLED**3:
                break
            last = degrees
        if np.abs(degrees - before).max() < SETTLED:
            break
    return Smoothed(
        _with(objective, bends, own), x, dict(zip(curves, degrees.tolist(), strict=True))
    )


def _with(objective: Objective, bends: list[RowNumbers], own: Vector) -> Objective:
    ridges = np.zeros(objective.size - 1)
    for l2, columns in zip(own, bends, strict=True):
        ridges[columns] = l2
    return replace(objective, own_ridges=ridges)
