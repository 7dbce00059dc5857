"""The multinomial Hessian, and preconditioners for it, in the objective's scaled coordinates."""

from collections.abc import Callable
from functools import partial

import numpy as np

from pyhog._binding.arrays import Vector
from pyhog._optimise.algebra import RIDGE, inverse_times, reciprocal, times, whitener
from pyhog._optimise.hessian import block
from pyhog._optimise.hessian.mixing import Mixing
from pyhog._optimise.hessian.sampled import HessianTask, sample_size
from pyhog._optimise.objective import Objective
from pyhog._sources.rows import RowNumbers, Rows
from pyhog._sources.source import Source

MOST_WHOLE = 1000
"""Up to this many coefficients share one matrix. With more, each class has its own."""
MOST_CLASS_COLUMNS, MOST_ENTRIES = 1024, 3e7
"""Past either limit, those cover only the densest columns."""
ROWS_PER_COLUMN = 4
"""In one class's sample. More rows save products, and cost d^2 each."""
CLANNISH = 0.6
"""Classes that are mistaken only for each other can move together at little cost, which their own
Hessians do not show. A move with under this share of their curvature gets a Hessian too."""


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


def _clans(by_class: Vector) -> Vector:
    """A row for each such move: its share for each class."""
    unit = np.sqrt(reciprocal(by_class.diagonal()))
    values, vectors = np.linalg.eigh(np.nan_to_num(by_class * unit * unit[:, None]))
    slowest = slice(1, 1 + len(unit) // 3)  # the first moves all classes, which changes nothing
    moves = vectors.T[slowest][values[slowest] < CLANNISH] * unit
    moves -= moves.mean(axis=1, keepdims=True)
    return np.asarray(moves * reciprocal(np.abs(moves).max(axis=1, keepdims=True)))


def _class_hessians(
    rows: Rows, columns: RowNumbers, mixing: Mixing, clans: Vector, task: HessianTask
) -> tuple[Vector, ...]:
    """One for each class and clan, or only the first's if all rows have the same probabilities."""
    chances, narrow, found = mixing.of(rows), rows.only(columns), []
    variances = list((chances * (1 - chances)).T)
    for clan in clans:
        apart = clan - times(chances, clan)[:, None]
        variances.append(np.einsum("ik,ik,ik->i", chances, apart, apart))
    for variance in variances if mixing.x[:, :-1].any() else variances[:1]:
        factors = variance * rows.weights_of(None)
        chosen, stand_for = task.drawn_by(narrow, factors).all_rows()
        shares = (factors[chosen] * stand_for)[None]
        found.append(task.objective.gram(narrow, chosen, shares, task.scale)[0])
    return tuple(found)


class ClassPreconditioner:
    """It keeps the classes' coefficients adding up to zero, as they do at the optimum."""

    def __init__(
        self,
        objective: Objective,
        source: Source,
        mixing: Mixing,
        by_class: Vector,
        *,
        sharpness: float,
        seed: int,
        threads: int,
    ) -> None:
        """`by_class` is the intercepts' Hessian. `sharpness` is a factor on the samples' size."""
        classes, scale = len(by_class), objective.scale
        self._threads, self.whole = threads, classes * objective.size <= MOST_WHOLE
        self._clans = clans = np.empty((0, classes)) if self.whole else _clans(by_class)
        curvatures = np.append(
            by_class.diagonal(), np.einsum("ck,kl,cl->c", clans, by_class, clans)
        )
        lengths = np.append(np.ones(classes), np.square(clans).sum(axis=1))
        least = np.outer(RIDGE * curvatures, scale > 0)
        least += np.outer(lengths, objective.penalty_in(scale))
        self._steps = reciprocal(curvatures[:, None] + least) * (scale > 0)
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
                partial(_class_hessians, columns=columns, mixing=mixing, clans=clans, task=task)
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
        residual = np.vstack([residual, np.einsum("ck,kj->cj", self._clans, residual)])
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
        found, by_clan = np.split(found, [self._clans.shape[1]])
        found += np.einsum("ck,cj->kj", self._clans, by_clan)
        return np.asarray(found - found.mean(axis=0))
