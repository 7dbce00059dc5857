"""`path`: each penalty starts from the answer to the one before."""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from numbers import Integral
from typing import Any, Literal

import numpy as np

from pyhog import _losses
from pyhog._binding.arrays import Vector
from pyhog._errors import ConvergenceWarning
from pyhog._features.columns import Column, Wishes, listed_columns
from pyhog._fit import Input, as_numbers, surveyed
from pyhog._fitted import Fit, Outcome, objective_of
from pyhog._machine import limits
from pyhog._optimise import route
from pyhog._optimise.certificate.shrinking import pulls
from pyhog._optimise.descent import Descent
from pyhog._optimise.dual import Progress
from pyhog._optimise.easing import ease
from pyhog._optimise.lasso.loop import WorkingSets
from pyhog._path import folds as folding
from pyhog._path.result import Path
from pyhog._settings import Settings, integer, number
from pyhog._sources.tables import Rules

LAST_WIDE, LAST_TALL = 1e-2, 1e-3
"""The last penalty over the first, with more columns than rows and with fewer."""
LEAST_RATIO = 1e-3
"""No l2 zeroes everything, so a path with less l1 than this starts where one with this would."""
OVERWHELMING, NULL_TOL = 1e100, 1e-10
"""An l1 that leaves only the intercept, and how closely that is then found."""
MOST_PENALTIES = 10_000


def path(
    X: Any,
    y: Any = None,
    *,
    loss: _losses.Name = "squared",
    l1_ratio: float = 1.0,
    penalties: Any = 100,
    folds: int | None = 5,
    intercept: bool = True,
    sample_weight: Any = None,
    offset: Any = None,
    power: float = 1.5,
    delta: float = 1.0,
    standardize: bool = False,
    categorical: Sequence[Column] = (),
    missing: Literal["indicate", "error"] = "indicate",
    tol: float = 1e-4,
    threads: int | None = None,
    seed: int = 0,
    max_epochs: int = 300,
    progress: bool = False,
) -> Path:
    """Fit a model for each of a range of penalties, and score them by cross-validation.

    Args:
        l1_ratio: The share of each penalty that is l1. The rest is l2.
        penalties: How many, evenly spaced on a log scale from the smallest that zeroes every
            coefficient down to a thousandth of that, or a hundredth if there are more columns than
            rows. Or the penalties themselves.
        folds: How many parts to hold out in turn; 0 or None for none. They need rows in memory.
        max_epochs: For each model.

    The other arguments and the errors are those of `fit`.
    """
    settings = Settings(
        loss=_losses.named(loss, power, delta),
        l2=0,
        intercept=intercept,
        standardize=standardize,
        tol=tol,
        threads=limits.default_threads() if threads is None else threads,
        seed=seed,
        max_epochs=max_epochs,
    )
    ratio = number("l1_ratio", l1_ratio, 0, 1)
    count = integer("folds", folds, 2, 1000) if folds else 0
    wishes = Wishes(categorical=listed_columns(categorical), missing=missing)
    data = as_numbers(X, y, sample_weight, offset, Rules(wishes, ratio == 1, settings.intercept))
    given = surveyed(data, settings, stream=False)
    if count and given.chunk is None:
        raise ValueError("cross-validation needs the rows in memory; for chunks, set folds=0")
    chosen, null = _penalties(penalties, given, settings, ratio)
    from tqdm import tqdm  # slow to import, and seldom needed

    with tqdm(total=len(chosen) * (1 + count), unit="fit", disable=not progress) as bar:
        walk = partial(_fits, settings=settings, ratio=ratio, penalties=chosen, x=null, bar=bar)
        fits = list(walk(given))
        complaints = [(each.model.l1 + each.model.l2, each.complaint) for each in fits]
        scores: list[list[float]] = []
        weights = []
        for fold in folding.folds(given, count, settings):
            scores.append([])
            weights.append(fold.weight)
            for penalty, each in zip(chosen, walk(fold.training), strict=True):
                scores[-1].append(fold.score(each.model._x()))
                complaints.append((penalty, each.complaint))
    _announce(complaints)
    return Path(
        penalties=chosen,
        models=tuple(each.model for each in fits),
        scores=np.average(scores, 0, weights) if count else None,
        score_errors=np.std(scores, axis=0, ddof=1) / np.sqrt(count) if count else None,
        _spreads=np.sqrt(given.survey.census.columns.variance),
    )


def _silent(_epochs: int, _gap: float) -> None:
    pass


def _penalties(
    wanted: Any, given: Input, settings: Settings, ratio: float
) -> tuple[Vector, Vector | None]:
    """And the model with only an intercept, if that was needed."""
    if not isinstance(wanted, Integral):
        found = np.asarray(wanted, np.float64)
        if found.ndim != 1 or not len(found) or not ((found > 0) & (found < OVERWHELMING)).all():
            raise ValueError("penalties must be a count, or a list of numbers above 0")
        integer("the number of penalties", len(found), 1, MOST_PENALTIES)
        return np.sort(found)[::-1].copy(), None
    count = integer("penalties", wanted, 1, MOST_PENALTIES)
    objective = objective_of(given.source, given.survey, replace(settings, l1=OVERWHELMING))
    null = WorkingSets(objective, given.source, replace(settings, tol=NULL_TOL), _silent)
    ease(null, WorkingSets)
    null.run(NULL_TOL)
    reach = np.abs(pulls(objective, null.point)) * (objective.spread > 0) / objective.lassos
    if not (first := OVERWHELMING * float(reach.max()) / max(ratio, LEAST_RATIO)) > 0:
        raise ValueError("no column has any bearing on y, so every penalty gives the same model")
    last = LAST_WIDE if objective.size > objective.count else LAST_TALL
    last *= LEAST_RATIO if ratio < LEAST_RATIO else 1
    return np.geomspace(first, first * last, count), null.point.x


def _fits(
    given: Input, settings: Settings, ratio: float, penalties: Vector, x: Vector | None, bar: Any
) -> Iterator[Fit]:
    started: Descent | Progress | None = None
    objective = objective_of(given.source, given.survey, settings)
    for penalty in penalties.tolist():
        objective = objective.penalised(ratio * penalty, (1 - ratio) * penalty)
        if isinstance(started, WorkingSets):
            started.penalise(objective.l1, objective.l2)
        else:
            started = route.started(objective, given.source, settings, _silent, x)
        outcome = Outcome.of(started, settings)
        x = outcome.x
        bar.update()
        yield Fit.of(outcome, objective, given.source, given.survey, given.file)


def _announce(complaints: list[tuple[float, str | None]]) -> None:
    if made := [(penalty, complaint) for penalty, complaint in complaints if complaint]:
        warnings.warn(
            f"{len(made)} of {len(complaints)} fits fell short. The first, at a penalty of "
            f"{made[0][0]:.3g}, {made[0][1]}",
            ConvergenceWarning,
            stacklevel=3,
        )
