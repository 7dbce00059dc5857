"""One pass over chunks that are each seen once: the paper's averaged SGD, in scaled coordinates.

A column's step falls as the number of times it has been met, to the power -BETA.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from pyhog._binding.arrays import Vector
from pyhog._losses import SQUARED
from pyhog._optimise import salvage
from pyhog._optimise.algebra import dot, reciprocal
from pyhog._optimise.epochs import ScaledEpoch
from pyhog._optimise.objective import Objective
from pyhog._settings import Settings
from pyhog._sources.census import Census, Columns
from pyhog._sources.memory import InMemory
from pyhog._sources.rows import Rows
from pyhog._sources.source import quietly
from pyhog._sources.survey import Chunk, Survey

VERSION = 1
BETA = 0.55
"""The paper's. Nearer 1, the steps are less noisy and the start is forgotten more slowly."""
CAUTION = 0.4
"""After n meetings, a column's step is at most Newton's over CAUTION n^BETA."""
LATE_WEIGHT = 0.5
"""Row t weighs t to this power in the average, which so forgets its start."""
MOST_GROWTH = 4
"""A column whose spread grows by more has had its scale misjudged, and its coefficient too."""


@dataclass(frozen=True)
class Online:
    """One or more models of the same rows. Each is a row of coefficients, then its intercept."""

    x: Vector
    average: Vector
    steps: int = 0
    """Rows stepped through."""
    target_means: Vector | None = None
    census: Census | None = None
    weight_unit: float = 1.0
    extent: Vector | None = None
    """Each column's least and greatest value."""

    def plain(self) -> dict[str, Any]:
        """In types that any later release can unpickle."""
        census = self.census and vars(self.census) | {"columns": tuple(self.census.columns)}
        return vars(self) | {"census": census, "version": VERSION}

    @classmethod
    def from_plain(cls, state: dict[str, Any]) -> Self:
        fields = dict(state)
        if fields.pop("version") > VERSION:
            raise ValueError("this estimator was pickled by a newer pyhog; upgrade it")
        if census := fields["census"]:
            fields["census"] = Census(**census | {"columns": Columns(*census["columns"])})
        return cls(**fields)

    def after(self, chunk: Chunk, targets: list[Vector], settings: Settings) -> Self:
        """`targets` has the chunk's for each model."""
        survey = Survey.of(chunk, replace(settings, loss=SQUARED))
        if survey.census.weight == 0:
            return self
        extent, x, average = _extent(chunk, survey.census), self.x, self.average
        means = np.array([np.average(y, weights=chunk.weights) for y in targets])
        if self.census is not None:
            assert self.extent is not None
            before = replace(survey, census=self.census, weight_unit=self.weight_unit)
            own_weight, survey = survey.census.weight * survey.weight_unit, before + survey
            share = own_weight / (survey.census.weight * survey.weight_unit)
            means = share * means + (1 - share) * np.asarray(self.target_means)
            extent = np.array([np.fmin(extent, self.extent)[0], np.fmax(extent, self.extent)[1]])
            x, average = (_shrunk(each, self.census, survey.census) for each in (x, average))

        rows = survey.rows(chunk, settings)
        steps = self.steps + rows.count
        ends = []
        for start, y, mean in zip(x, targets, means, strict=True):
            # The shrinking keeps a class that has not been met yet from an infinite intercept.
            mean *= steps / (steps + 2) if settings.loss.classifies else 1
            census = replace(survey.census, target_mean=mean, sparse=chunk.matrix.sparse)
            objective = Objective(census, settings.loss, settings.l2, settings.intercept)
            objective.count = rows.count
            scale = np.sqrt(_column_steps(objective, extent, steps))
            end = start if self.steps else objective.null_model()
            # A chunk that outweighs all before it starts too far off for a single epoch.
            for turn in range(2 if rows.count > 2 * self.steps else 1):
                seed = (settings.seed + self.steps + turn) % 2**63
                end = quietly(_stepped, objective, replace(rows, targets=y), end, scale, seed)
            ends.append(end)
        kept = (self.steps / steps) ** (1 + LATE_WEIGHT)
        average = kept * average + (1 - kept) * np.array(ends)
        return type(self)(
            np.array(ends), average, steps, means, survey.census, survey.weight_unit, extent
        )


def _extent(chunk: Chunk, census: Census) -> Vector:
    matrix = chunk.matrix
    if matrix.indices is None:
        return np.array([matrix.values.min(axis=0), matrix.values.max(axis=0)], np.float64)
    extent = np.tile(np.where(census.columns.frequency < 1, 0, census.columns.mean), (2, 1))
    values = matrix.values.astype(np.float64, copy=False)
    np.minimum.at(extent[0], matrix.indices, values)
    np.maximum.at(extent[1], matrix.indices, values)
    return extent


def _shrunk(models: Vector, before: Census, after: Census) -> Vector:
    old, new = before.columns.variance, after.columns.variance
    misjudged = (new > MOST_GROWTH * old) & (old > 0)
    if not misjudged.any():
        return models
    lost = models[:, :-1] * np.where(misjudged, 1 - np.sqrt(MOST_GROWTH * old * reciprocal(new)), 0)
    kept_mean = np.einsum("ij,j->i", lost, before.columns.mean) * (models[:, -1] != 0)
    return np.column_stack([models[:, :-1] - lost, models[:, -1] + kept_mean])


def _column_steps(objective: Objective, extent: Vector, steps: int) -> Vector:
    """Sized by a column's largest value, so that a rare one cannot make its row overshoot."""
    peak = np.append(np.square(extent - objective.centre).max(axis=0), 1)
    spread = np.append(objective.spread, float(objective.intercept))
    presence = spread * reciprocal(peak)
    met = steps * presence
    limits = objective.typical_curvature * peak * (presence.sum() + CAUTION * met**BETA)
    limits[:-1] += objective.count * objective.l2
    return reciprocal(limits) * (spread > 0)


def _stepped(objective: Objective, rows: Rows, x: Vector, scale: Vector, seed: int) -> Vector:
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
