"""Loss that no coefficient can change, which must not loosen a gap that is relative to f.

It has three sources. A row may be far out on a straight part of its loss, as with a code of
9,999,999,999 under Huber's. With no intercept, a row may be empty. And a loss may hold a constant
of its own, as Tweedie's does near power 2. The first two can swamp every digit of f, so the solver
is given rows without them. What remains is allowed for by `changeable_loss`.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from pyhog._binding.arrays import Vector
from pyhog._losses.targets import Targets
from pyhog._optimise.objective import Objective
from pyhog._sources.rows import RowNumbers, Rows
from pyhog._sources.source import Largest, Source
from pyhog._sources.view import View

SAMPLE_ROWS = 1024
FENCE = 1e3
"""Rows are moved in to this many typical deviations from the median. If the fit then comes near
one of them, the fence is widened by the same factor."""
WILD = 8
"""A row counts for nothing if its loss is this many times what a large change could remove."""


def _offsets(rows: Rows) -> Vector:
    return np.broadcast_to(0.0, rows.count) if rows.offsets is None else rows.offsets


def _drawn(rows: Rows, count: int) -> Iterator[tuple[RowNumbers, Vector]]:
    """This part's share of a sample of `count` rows in all, with weights. Each class gets its own,
    since a rare one could be missed."""
    weights, random = rows.weights_of(None), np.random.default_rng(rows.count)
    strata = (rows.targets > 0, rows.targets <= 0) if rows.loss.classifies else (True,)
    for members in strata:
        size = -(-SAMPLE_ROWS * rows.count // count)
        if len(chosen := np.flatnonzero((weights > 0) & members)) <= size:
            yield chosen, weights[chosen]
        else:
            below = weights[chosen].cumsum()
            places = below.searchsorted((np.arange(size) + random.random(size)) * below[-1] / size)
            yield chosen[np.minimum(places, len(chosen) - 1)], np.full(size, below[-1] / size)


def _sample(rows: Rows, count: int, x: Vector | None = None) -> list[Targets]:
    """With x, the offsets are the rows' whole margins there."""
    return [
        Targets(
            rows.targets[chosen],
            _offsets(rows)[chosen] + (0 if x is None else rows.moves(x, chosen)),
            weights,
        )
        for chosen, weights in _drawn(rows, count)
        if len(chosen)
    ]


def _are_empty(rows: Rows) -> NDArray[np.bool_]:
    """Only an empty row is at right angles to a random direction."""
    direction = np.append(np.random.default_rng(0).uniform(1, 2, rows.matrix.columns), 0)
    if rows.matrix.sparse:
        return np.asarray(rows.moves(direction) == 0)
    empty = np.asarray(rows.matrix.view()[:, 0] == 0)
    if empty.any():
        empty[empty] = rows.moves(direction, np.flatnonzero(empty)) == 0
    return empty


class _Outline(NamedTuple):
    """What one pass learns of the targets and offsets."""

    sample: list[Targets]
    intercept_sums: list[Vector]
    lowest: Largest
    """Negated."""
    highest: Largest
    """These two are of the rows' `wanted_margins`."""
    empty_rows: int
    other_sums: Vector
    """Of the other rows' weighted targets, and of their weights."""

    @classmethod
    def of(cls, rows: Rows, count: int, intercept: bool) -> Self:
        every = Targets(rows.targets, _offsets(rows), rows.weights_of(None))
        if not (used := every.weights > 0).all():
            every = Targets(*(each[used] for each in every))
        empty = np.zeros(len(every.y), bool) if intercept else _are_empty(rows)[used]
        wanted, others = rows.loss.wanted_margins(every.y, every.offsets), every.weights * ~empty
        return cls(
            _sample(rows, count),
            rows.loss.intercept_sums(every) if used.any() else [],
            Largest(-wanted.min(initial=np.inf)),
            Largest(wanted.max(initial=-np.inf)),
            int(np.count_nonzero(empty)),
            np.array([(others * every.y).sum(), others.sum()]),
        )


def _typical(sample: Targets, deviations: Vector, unit: float) -> float:
    """With no unit to fall back on, ties must not count."""
    if unit:
        return max(unit, sample.quantile(deviations, 0.25))
    apart = sample._replace(weights=sample.weights * (deviations > 0))
    return apart.quantile(deviations, 0.25) if apart.weights.any() else 1.0


def _without_empty_rows(rows: Rows) -> Rows:
    return replace(rows, weights=rows.weights_of(None) * ~_are_empty(rows))


def _fenced(rows: Rows, fence: tuple[float, float]) -> Rows:
    wanted = rows.loss.wanted_margins(rows.targets, _offsets(rows)).clip(*fence)
    targets, offsets = rows.loss.wanting(wanted, rows.targets)
    return replace(rows, targets=targets, offsets=offsets)


def _changed_slopes(rows: Rows, x: Vector, fence: tuple[float, float]) -> int:
    """How many rows have another slope at x for having been moved, or nearly so."""
    wanted = rows.loss.wanted_margins(rows.targets, _offsets(rows))
    moved = np.flatnonzero((wanted != wanted.clip(*fence)) & (rows.weights_of(None) > 0))
    if not len(moved):
        return 0
    z, y = rows.moves(x, moved), rows.targets[moved]
    leeway = (fence[1] - fence[0]) / 4
    nearer = wanted[moved].clip(fence[0] + leeway, fence[1] - leeway)
    targets, offsets = rows.loss.wanting(nearer, y)
    true = rows.loss.slopes(z + _offsets(rows)[moved], y)
    seen = rows.loss.slopes(z if offsets is None else z + offsets, targets)
    return int(np.count_nonzero((true != seen) | (np.abs(true) > 1e100)))


@dataclass(frozen=True)
class Trimmed:
    """A problem with the caller's optimum, less its large constants, and with a start."""

    objective: Objective
    source: Source
    fence: tuple[float, float] | None = None
    width: float = FENCE

    @classmethod
    def of(cls, objective: Objective, source: Source, width: float = FENCE) -> Self:
        loss, fence, view = objective.loss, None, source
        is_bounded = loss.classifies and not objective.has_offset
        is_centred = objective.intercept and not objective.has_offset and loss.starts_at_mean
        if is_bounded or is_centred:
            return cls(objective, source)
        outline_of = partial(_Outline.of, count=objective.count, intercept=objective.intercept)
        outline = source.total(outline_of)
        if outline.empty_rows and outline.other_sums[1]:
            mean = float(outline.other_sums[0] / outline.other_sums[1])
            statistics = replace(objective.statistics, target_mean=mean)
            objective = replace(objective, statistics=statistics, weighted=True)
            view = View(view, _without_empty_rows)
            outline = view.total(outline_of)
        sample = Targets.joined(outline.sample)
        if (unit := loss.curved_width) is not None:
            wanted = loss.wanted_margins(sample.y, sample.offsets)
            middle = sample.quantile(wanted, 0.5)
            reach = width * _typical(sample, np.abs(wanted - middle), unit)
            if outline.highest > middle + reach or -outline.lowest < middle - reach:
                fence = middle - reach, middle + reach
                view = View(view, partial(_fenced, fence=fence))
                outline = view.total(outline_of)
                sample = Targets.joined(outline.sample)
        start: dict[str, Any] = {
            "best_intercept": loss.best_intercept(outline.intercept_sums, sample),
            "offset_size": sample.quantile(np.abs(sample.offsets), 0.5),
        }
        return cls(replace(objective, **start), view, fence, width)

    def holds_at(self, source: Source, x: Vector) -> bool:
        """Whether the caller's rows have the same slopes at x, and so the same certificate."""
        return not (self.fence and source.total(partial(_changed_slopes, x=x, fence=self.fence)))


def changeable_loss(objective: Objective, source: Source, x: Vector) -> float:
    """About how much of the mean loss at x a plausible change to the margins could remove."""
    loss = objective.loss
    if loss.curved_width is None or (loss.classifies and not objective.has_offset):
        return np.inf
    sample = Targets.joined(source.total(partial(_sample, count=objective.count, x=x)))
    y, z, _ = sample
    values, within_reach = loss.values(z, y), loss.reach(sample) * np.abs(loss.slopes(z, y))
    found = sample.mean(np.where(values > WILD * within_reach, 0, np.fmin(values, within_reach)))
    if not loss.has_kink:
        return found
    # Rows that lie on the kink say nothing of the noise, and there may be no others but wild ones.
    spread = _typical(sample, np.abs(y - sample.quantile(y, 0.5)), loss.curved_width)
    return max(found, min(sample.mean(values), spread) / FENCE)
