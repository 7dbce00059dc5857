"""A fit with absorbed factors: the levels that tell it nothing, and the slopes' errors."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np
from numpy.typing import NDArray

from pyhog._binding.arrays import Vector
from pyhog._features.expansion import Expansion
from pyhog._files.table import counted, listed
from pyhog._inference.absorbed import Absorbed
from pyhog._inference.kinds import Recipe, kind_of
from pyhog._optimise.algebra import ignoring_float_errors, reciprocal
from pyhog._optimise.objective import Objective
from pyhog._outcome import Outcome
from pyhog._settings import MOST_MATRIX_COLUMNS, Settings
from pyhog._sources.rows import Rows
from pyhog._sources.source import Source

FAR_MARGIN = 100.0
"""A separated level's effect leaves its rows' margins at least about this far from 0."""
MOST_CHECKED = 200
"""With no errors wanted, more slopes than this are not checked for being absorbed."""
GAP_IN_ROWS = 1e-3
"""A relative gap of this over the rows' number leaves about a fiftieth of a standard error."""

Mask = NDArray[np.bool_]


def require_errors(
    settings: Settings, objective: Objective, source: Source, expansion: Expansion
) -> None:
    """Refuses those that absorbed factors cannot have."""
    why = ""
    if source.costly_passes:
        why = "the rows in memory"
    elif objective.loss.margin_shape:
        why = "at most two classes"
    elif settings.stderr in ("HC2", "HC3") and len(expansion.absorbed) > 1:
        why = f"another kind than {settings.stderr}, unless there is only one"
    elif expansion.slopes > MOST_MATRIX_COLUMNS:
        why = f"at most {MOST_MATRIX_COLUMNS:,} other columns"
    if why:
        raise ValueError(f"standard errors with absorbed factors need {why}")


@dataclass(frozen=True)
class Separation:
    rows: Mask
    """Those of levels whose loss can fall for ever."""
    effects: Vector
    """For every absorbed level, what to add so that it is next to nothing."""

    def __str__(self) -> str:
        rows, levels = int(self.rows.sum()), int(np.count_nonzero(self.effects))
        return (
            f"Separation: {counted(levels, 'absorbed level')} with only one outcome got an "
            f"infinite effect, so their {counted(rows, 'row')} count for nothing else."
        )


@dataclass(frozen=True)
class Levels:
    """Each row's level of each absorbed factor. They are its last entries."""

    numbers: Sequence[NDArray[np.integer]]
    spans: Sequence[slice]
    """Of each factor's columns."""

    @classmethod
    def of(cls, rows: Rows, expansion: Expansion) -> Self:
        matrix, first = rows.matrix, expansion.slopes
        assert matrix.indices is not None
        assert matrix.offsets is not None
        spans = [
            slice(first + each.start, first + each.stop) for _, each in expansion.absorbed_spans()
        ]
        pairs = enumerate(spans, -len(spans))
        ends = matrix.offsets[1:].astype(np.intp)
        return cls(
            [
                np.subtract(matrix.indices.take(ends + k), each.start, dtype=np.intp)
                for k, each in pairs
            ],
            spans,
        )

    def sums(self, values: Vector | Mask) -> Iterator[Vector]:
        for numbers, span in zip(self.numbers, self.spans, strict=True):
            weights = None if values.dtype == bool and values.all() else values
            yield np.asarray(np.bincount(numbers, weights, span.stop - span.start))

    def without_singletons(self, counts: Mask) -> Mask:
        """A row that is alone in a level is fitted exactly, which may leave another alone."""
        counts = counts.copy()
        sizes, rows = list(self.sums(counts)), np.flatnonzero(counts)
        while any((each == 1).any() for each in sizes):
            is_alone = np.any(
                [s[n[rows]] == 1 for s, n in zip(sizes, self.numbers, strict=True)], axis=0
            )
            counts[alone := rows[is_alone]], rows = False, rows[~is_alone]
            for size, numbers in zip(sizes, self.numbers, strict=True):
                np.subtract.at(size, numbers[alone], 1)
        return counts

    def _one_sided(self, rows: Rows, counts: Mask) -> Vector:
        """For each column, -1 if its rows that count have only the least y; 1 for only the most."""
        sides = np.zeros(self.spans[-1].stop)
        ends = {-1: rows.targets > 0} | ({1: rows.targets < 1} if rows.loss.separable else {})
        for side, is_off in ends.items():
            sums = zip(self.spans, self.sums(counts), self.sums(counts & is_off), strict=True)
            for span, size, off in sums:
                sides[span] += side * ((size > 0) & (off == 0))
        return sides

    def separation(self, rows: Rows) -> Separation | None:
        """Leaving out one level's rows may leave another with only one class."""
        weighted = counts = rows.weights_of(None) > 0
        effects = np.zeros(self.spans[-1].stop)
        while rows.loss.has_tail and (sides := self._one_sided(rows, counts)).any():
            for numbers, span in zip(self.numbers, self.spans, strict=True):
                counts = counts & (sides[span] == 0)[numbers]
            # Those that were found earlier must outweigh these in the rows that have both.
            effects = effects * len(self.spans) + FAR_MARGIN * (np.sign(effects) + sides)
            if not rows.loss.separable:
                break
        if not counts.any():
            raise ValueError("the absorbed factors separate every row, so there is nothing to fit")
        found = Separation(weighted & ~counts, effects[self.spans[0].start :])
        return found if effects.any() else None

    def leverages(self, curvatures: Vector) -> Vector:
        """Each row's, by the factor with most levels alone."""
        numbers = max(
            zip(self.spans, self.numbers, strict=True),
            key=lambda pair: pair[0].stop - pair[0].start,
        )[1]
        return np.asarray(
            curvatures * reciprocal(np.asarray(np.bincount(numbers, curvatures))).take(numbers)
        )

    def counted_coefficients(self, counts: Mask, recipe: Recipe) -> int:
        """The intercept, and all but one level of each factor that no clusters nest."""
        total, rows = 1, slice(None) if counts.all() else counts
        for numbers, sizes in zip(self.numbers, self.sums(counts), strict=True):
            levels, is_nested = numbers[rows], False
            for clusters in recipe.clusters:
                (groups := np.zeros(len(sizes), np.intp))[levels] = own = clusters.numbers[rows]
                is_nested |= np.array_equal(groups[levels], own)
            total += 0 if is_nested else int(np.count_nonzero(sizes)) - 1
        return total


def tightened(settings: Settings, objective: Objective) -> Settings:
    """The slopes must be precise beside their errors, and a separated row plain to see."""
    if not (settings.stderr or objective.loss.has_tail):
        return settings
    return replace(settings, tol=min(settings.tol, max(GAP_IN_ROWS / objective.count, 1e-11)))


def centred(x: Vector, objective: Objective, expansion: Expansion) -> Vector:
    """Each factor's effects get a mean of 0 over the rows, so that a new level is the average."""
    x = x.copy()
    for _, span in expansion.absorbed_spans():
        own = slice(expansion.slopes + span.start, expansion.slopes + span.stop)
        mean = np.asarray(np.einsum("...j,j", x[..., own], objective.mean[own]))
        x[..., own] = (x[..., own] - mean[..., None]) * (objective.mean[own] > 0)
        x[..., -1] += mean
    return x


def _absorbed_slopes(columns: list[int], names: Sequence[str]) -> str:
    return (
        f"the data says nothing of the coefficients of {listed([names[j] for j in columns])}: the "
        "absorbed factors or the other columns explain them, or they separate some rows"
    )


@ignoring_float_errors()
def examined(
    outcome: Outcome, objective: Objective, rows: Rows, settings: Settings, levels: Levels
) -> Outcome:
    """With the slopes' errors if wanted. Those that the data cannot tell are always named."""
    slopes, counts = levels.spans[0].start, rows.weights_of(None) > 0
    is_checked = settings.stderr or (slopes <= MOST_CHECKED and not (objective.l1 or objective.l2))
    if not (slopes and is_checked and outcome.converged):
        return outcome
    kind = kind_of(settings) if settings.stderr else ""
    found = Absorbed(objective, rows, outcome.x, slopes, kind)
    reasons = {"separated": found.separated, "collinear": found.collinear}
    caveats = {
        reason: np.flatnonzero(holds).tolist() for reason, holds in reasons.items() if holds.any()
    }
    if named := sorted(j for columns in caveats.values() for j in columns):
        outcome = replace(outcome, caveats=caveats, doubt=partial(_absorbed_slopes, named))
    if not settings.stderr:
        return outcome
    fitted = counts & ~found.separated_rows
    counts = levels.without_singletons(fitted)
    if not counts.any():
        raise ValueError(
            "every row is alone in a level of an absorbed factor, so there are no standard errors"
        )
    recipe = Recipe.of(settings, objective, counts)
    recipe = replace(recipe, absorbed=levels.counted_coefficients(counts, recipe))
    errors = found.errors(recipe, counts, levels.leverages(found.curvatures))
    remarks = [
        f"{counted(int(count), 'row')} {what}, and so count for nothing in the errors."
        for count, what in [
            (fitted.sum() - counts.sum(), "are singletons, alone in a level"),
            (found.separated_rows.sum(), "are separated by a combination of columns"),
        ]
        if count
    ]
    return replace(
        outcome,
        errors=errors,
        caveats=errors.caveats,
        remarks=(*outcome.remarks, *remarks),
    )
