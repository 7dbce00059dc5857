"""The multinomial Hessian, and rough inverses of it, in the objective's scaled coordinates."""

from collections.abc import Callable
from functools import partial

import numpy as np

from pyhog._binding.arrays import Vector
from pyhog._optimise import block
from pyhog._optimise.algebra import RIDGE, inverse_times, reciprocal, whitener
from pyhog._optimise.hessian import HessianTask
from pyhog._optimise.objective import Objective
from pyhog._optimise.softmax.mixing import Mixing
from pyhog._optimise.whitened import sample_size
from pyhog._sources.rows import RowNumbers, Rows
from pyhog._sources.source import Source

MOST_WHOLE = 1000
"""Up to this many coefficients share one matrix. With more, each class has its own."""
MOST_CLASS_COLUMNS, MOST_ENTRIES = 1024, 3e7
"""Past either limit, those cover only the densest columns."""
ROWS_PER_COLUMN = 4
"""In one class's sample. More rows save products, and cost d^2 each."""


def summed_by_class(
    objective: Objective,
    rows: Rows,
    chosen: RowNumbers | None,
    classes: int,
    factors: Callable[[int], Vector],
) -> Vector:
    """It is symmetric, and its block (k, k + j) sums the rows' outer products by factors(k)[j]."""
    found = np.empty((classes, objective.size, classes, objective.size))
    for k in range(classes):
        for j, gram in enumerate(objective.gram(rows, chosen, factors(k), objective.scale)):
            found[k, :, k + j] = found[k + j, :, k] = gram
    return found.reshape(classes * objective.size, -1)


def whole_hessian(
    rows: Rows, objective: Objective, mixing: Mixing, task: HessianTask | None = None
) -> Vector:
    """From the task's sample, or else from every row."""
    chances, weights, chosen = mixing.of(rows), rows.weights_of(None), None
    if task and not task.exact:
        importance = (chances * (1 - chances) / chances.mean(axis=0).clip(1e-300)).sum(axis=1)
        chosen, stand_for = task.drawn_by(rows, weights * importance).all_rows()
        chances, weights = chances[chosen], weights[chosen] * stand_for

    def factors(k: int) -> Vector:
        found = -chances.T[k:] * (chances[:, k] * weights)
        found[0] = np.delete(chances, k, axis=1).sum(axis=1) * chances[:, k] * weights
        return np.asarray(found)

    return summed_by_class(objective, rows, chosen, chances.shape[1], factors)


def _class_hessians(
    rows: Rows, columns: RowNumbers, mixing: Mixing, task: HessianTask
) -> tuple[Vector, ...]:
    """One for each class, or only the first's if all rows have the same probabilities."""
    chances, narrow, found = mixing.of(rows), rows.only(columns), []
    chances = chances if mixing.x[:, :-1].any() else chances[:, :1]
    for factors in (chances * (1 - chances)).T * rows.weights_of(None):
        chosen, stand_for = task.drawn_by(narrow, factors).all_rows()
        shares = (factors[chosen] * stand_for)[None]
        found.append(task.objective.gram(narrow, chosen, shares, task.scale)[0])
    return tuple(found)


class RoughInverse:
    """It keeps the classes' coefficients adding up to zero, as they do at the optimum."""

    def __init__(
        self,
        objective: Objective,
        source: Source,
        mixing: Mixing,
        curvatures: Vector,
        *,
        sharpness: float,
        seed: int,
        threads: int,
    ) -> None:
        """`curvatures` has each class's mean. `sharpness` is a factor on the samples' size."""
        classes, scale = len(curvatures), objective.scale
        least = np.outer(RIDGE * curvatures, scale > 0) + objective.penalty_in(scale)
        self._steps = reciprocal(curvatures[:, None] + least) * (scale > 0)
        self._threads, self.whole = threads, classes * objective.size <= MOST_WHOLE
        if self.whole:
            size = int(sharpness * classes * sample_size(objective) / 2)
            task = HessianTask(objective, scale, size, 1, seed)
            hessian = source.total(
                partial(whole_hessian, objective=objective, mixing=mixing, task=task)
            )
            # Moving all classes together changes nothing, and must not pass for a flat direction.
            blocks = hessian.reshape(classes, objective.size, classes, -1)
            blocks += np.einsum("kikj->ij", blocks)[:, None] / classes**2
            self._whiteners = [whitener(hessian, least.ravel(), threads)]
            return
        columns = np.arange(objective.size - 1)
        if len(columns) > MOST_CLASS_COLUMNS or classes * len(columns) ** 2 > MOST_ENTRIES:
            most = int(np.sqrt(MOST_ENTRIES / classes))
            columns = block.chosen(objective, objective.spread)[:most]
        self._places, self._whiteners = np.append(columns, -1), []
        if len(columns):
            narrow = objective.only(columns)
            size = int(sharpness * max(ROWS_PER_COLUMN * narrow.size, sample_size(narrow) / 4))
            task = HessianTask(narrow, narrow.scale, size, 1, seed)
            hessians = source.total(
                partial(_class_hessians, columns=columns, mixing=mixing, task=task)
            )
            self._whiteners = [
                whitener(hessian, least[k, self._places], threads)
                for k, hessian in enumerate(hessians)
            ]
            if len(hessians) == 1:
                white = self._whiteners[0]
                self._whiteners = [white * np.sqrt(curvatures[0] / each) for each in curvatures]

    def __call__(self, residual: Vector) -> Vector:
        residual = residual - residual.mean(axis=0)
        found = residual * self._steps
        for k, white in enumerate(self._whiteners):
            if self.whole:
                found = inverse_times(white, residual.ravel(), self._threads).reshape(
                    residual.shape
                )
            else:
                found[k, self._places] = inverse_times(
                    white, residual[k, self._places], self._threads
                )
        return np.asarray(found - found.mean(axis=0))
