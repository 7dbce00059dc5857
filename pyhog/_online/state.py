"""What is kept between chunks that are each seen once, and how the next one changes it."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from pyhog._binding.arrays import Vector
from pyhog._losses import SQUARED
from pyhog._online import descent
from pyhog._online.recursion import Past, Recursion, choose_columns
from pyhog._optimise.algebra import dot, ignoring_float_errors, reciprocal
from pyhog._optimise.hessian.basis import Columns
from pyhog._optimise.objective import Objective
from pyhog._settings import Settings
from pyhog._sources.rows import Rows
from pyhog._sources.statistics import Columns as ColumnStatistics
from pyhog._sources.statistics import Statistics
from pyhog._sources.validation import Chunk, Validation

STATISTICS_KEY = "census"
"""What stored states call them."""
VERSION = 2
LATE_WEIGHT = 0.5
"""Row t weighs t to this power in the average, which so forgets its start."""
GIVEN_ROWS = 100
"""A model that the user set, with no rows before it, is trusted as if it came from this many."""
MOST_GROWTH = 4
"""A column whose spread grows by more may have had its scale misjudged, and its coefficient."""


@dataclass(frozen=True)
class Online:
    """One or more models of the same rows. Each is a row of coefficients, then its intercept."""

    x: Vector
    average: Vector
    steps: int = 0
    """Rows stepped through."""
    target_means: Vector | None = None
    statistics: Statistics | None = None
    weight_unit: float = 1.0
    extent: Vector | None = None
    """Each column's least and greatest value."""
    columns: Columns | None = None
    """Those that recursion.py looks after. This and the next two are new in version 2."""
    centre: Vector | None = None
    pasts: list[tuple[Vector, Vector]] | None = None
    """For each model, a Past about that centre."""

    def plain(self) -> dict[str, Any]:
        """In types that any later release can unpickle."""
        fields, found = vars(self) | {"version": VERSION}, self.statistics
        del fields["statistics"]
        return fields | {STATISTICS_KEY: found and vars(found) | {"columns": tuple(found.columns)}}

    @classmethod
    def from_plain(cls, state: dict[str, Any]) -> Self:
        fields = dict(state)
        if fields.pop("version") > VERSION:
            raise ValueError("this estimator was pickled by a newer pyhog; upgrade it")
        if found := fields.pop(STATISTICS_KEY):
            columns = ColumnStatistics(*found["columns"])
            fields["statistics"] = Statistics(**found | {"columns": columns})
        return cls(**fields)

    @classmethod
    def fitted(cls, models: Vector, validations: list[Validation]) -> Self:
        """After `fit` has found each model."""
        statistics, unit = validations[0].statistics, validations[0].weight_unit
        means = np.array([validation.statistics.target_mean for validation in validations])
        return cls(models.copy(), models.copy(), statistics.weighted_rows, means, statistics, unit)

    def from_models(self, models: Vector) -> Self:
        """To go on from models that may not be its own."""
        if np.array_equal(models, self.average):
            return self
        return replace(self, x=models, average=models, steps=self.steps or GIVEN_ROWS, pasts=None)

    def _counting(
        self, chunk: Chunk, targets: list[Vector], validation: Validation
    ) -> tuple[Validation, Vector, Vector]:
        """The validation, the columns' extent and the targets' means, of all the rows so far."""
        extent = _extent(chunk, validation.statistics)
        means = np.array([np.average(y, weights=chunk.weights) for y in targets])
        if self.statistics is None:
            return validation, extent, means
        before = replace(validation, statistics=self.statistics, weight_unit=self.weight_unit)
        own_weight, validation = (
            validation.statistics.weight * validation.weight_unit,
            before + validation,
        )
        share = own_weight / (validation.statistics.weight * validation.weight_unit)
        mean, variance, _ = self.statistics.columns
        known = mean + np.sqrt(variance) * [[-1], [1]] if self.extent is None else self.extent
        extent = np.array([np.fmin(extent, known)[0], np.fmax(extent, known)[1]])
        return validation, extent, share * means + (1 - share) * np.asarray(self.target_means)

    @ignoring_float_errors()  # a wild step is caught by its objective
    def after(self, chunk: Chunk, targets: list[Vector], settings: Settings) -> Self:
        """`targets` has the chunk's for each model."""
        validation = Validation.of(chunk, replace(settings, loss=SQUARED))
        if validation.statistics.weight == 0:
            return self
        validation, extent, means = self._counting(chunk, targets, validation)
        rows = validation.rows(chunk, settings)
        steps, columns, models = self.steps + rows.count, np.arange(0), []
        for number, (y, mean) in enumerate(zip(targets, means, strict=True)):
            # The shrinking keeps a class that has not been met yet from an infinite intercept.
            mean *= steps / (steps + 2) if settings.loss.classifies else 1
            statistics = replace(
                validation.statistics, target_mean=mean, sparse=chunk.matrix.sparse
            )
            objective = Objective(statistics, settings.loss, settings.l2, settings.intercept)
            objective.count = rows.count
            columns = columns if number else choose_columns(objective, extent, self.columns)
            recursion = Recursion(
                objective, columns, (self.steps / steps) ** (1 + LATE_WEIGHT), steps
            )
            models.append(
                self._advanced(number, recursion, replace(rows, targets=y), extent, settings.seed)
            )
        x, average, pasts = zip(*models, strict=True)
        return type(self)(
            np.array(x),
            np.array(average),
            steps,
            means,
            validation.statistics,
            validation.weight_unit,
            extent,
            columns,
            objective.centre[columns],
            list(pasts),
        )

    def _advanced(
        self, number: int, recursion: Recursion, rows: Rows, extent: Vector, seed: int
    ) -> tuple[Vector, Vector, tuple[Vector, Vector]]:
        """One model's iterate, average and past."""
        objective, columns, kept = recursion.objective, recursion.columns, recursion.kept
        x, average = (
            (self.x[number], self.average[number]) if self.steps else [objective.null_model()] * 2
        )
        if self.statistics is not None:
            x, average = (
                _rescaled(each, self.statistics, objective, rows) for each in (x, average)
            )
        if self.pasts is None or self.centre is None:
            past = recursion.guessed_past(rows, x)
        else:
            shift = self.centre - objective.centre[columns[: len(self.centre)]]
            past = Past(*self.pasts[number]).recentred(shift).widened(len(columns))
        if len(columns):
            x, past = recursion.advanced(rows, x, past)
        if len(columns) == len(objective.centre):
            return x, x, (past.gradient, past.hessian)

        scale = np.sqrt(descent.column_steps(objective, extent, recursion.count))
        scale[columns] = 0
        # A chunk that outweighs all before it starts too far off for a single epoch.
        for turn in range(2 if rows.count > 2 * self.steps else 1):
            x = descent.stepped(objective, rows, x, scale, (seed + self.steps + turn) % 2**63)
        # The recursion's coefficients are averages already.
        behind, average = (x - average)[columns], average.copy()
        middle = objective.centre[columns] + past.hessian[-1, :-1] / max(
            past.hessian[-1, -1], 1e-300
        )
        average[columns] += behind
        average[-1] -= dot(behind, middle) * objective.intercept
        return x, kept * average + (1 - kept) * x, (past.gradient, past.hessian)


def _extent(chunk: Chunk, statistics: Statistics) -> Vector:
    matrix = chunk.matrix
    if matrix.indices is None:
        return np.array([matrix.values.min(axis=0), matrix.values.max(axis=0)], np.float64)
    extent = np.tile(np.where(statistics.columns.frequency < 1, 0, statistics.columns.mean), (2, 1))
    values = matrix.values.astype(np.float64, copy=False)
    np.minimum.at(extent[0], matrix.indices, values)
    np.maximum.at(extent[1], matrix.indices, values)
    return extent


def _rescaled(x: Vector, before: Statistics, objective: Objective, rows: Rows) -> Vector:
    """With smaller coefficients for columns that have grown, if these rows bear that out."""
    old, new = before.columns.variance, objective.spread
    misjudged = (new > MOST_GROWTH * old) & (old > 0)
    if not misjudged.any():
        return x
    lost = x[:-1] * np.where(misjudged, 1 - np.sqrt(MOST_GROWTH * old * reciprocal(new)), 0)
    shrunk = np.append(x[:-1] - lost, x[-1] + dot(lost, before.columns.mean) * objective.intercept)
    return shrunk if rows.sums(shrunk).loss < rows.sums(x).loss / 2 else x
