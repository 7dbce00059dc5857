"""`path`: a model for each of a range of penalties, and their held-out scores."""

import warnings
from collections.abc import Sequence
from numbers import Integral
from typing import Any, Literal

from pyhog import _losses
from pyhog._arguments import Arguments
from pyhog._errors import ConvergenceWarning
from pyhog._features.columns import Column, Wishes, listed_columns
from pyhog._fit import validated
from pyhog._losses.labels import doubt_about
from pyhog._machine import limits
from pyhog._path import grid
from pyhog._path.folds import Folds
from pyhog._path.result import Path
from pyhog._path.walk import Walk
from pyhog._settings import Settings, integer, number


def path(
    X: Any,
    y: Any = None,
    *,
    formula: str | None = None,
    loss: _losses.Name = "squared",
    l1_ratio: float = 1.0,
    penalties: Any = 100,
    folds: int | None = 5,
    intercept: bool = True,
    sample_weight: Any = None,
    offset: Any = None,
    power: float = 1.5,
    delta: float = 1.0,
    quantile: float = 0.5,
    standardize: bool = False,
    penalty_weights: Any = None,
    lower: Any = None,
    upper: Any = None,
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
        penalties: How many, on a log scale, from one that leaves only the intercept. They go on
            down for as long as the held-out score improves. Or the penalties themselves.
        folds: How many parts to hold out in turn; 0 or None for none. They need rows in memory.
        max_epochs: For each model.

    The other arguments and the errors are those of `fit`.

    Warns:
        UserWarning: The columns' units differ widely, and `standardize` is off.
    """
    ratio = number("l1_ratio", l1_ratio, 0, 1)
    settings = Settings(
        loss=_losses.named(loss, power, delta, quantile),
        l1=ratio,
        l2=1 - ratio,
        intercept=intercept,
        standardize=standardize,
        penalty_weights=penalty_weights,
        lower=lower,
        upper=upper,
        tol=tol,
        threads=limits.default_threads() if threads is None else threads,
        seed=seed,
        max_epochs=max_epochs,
    )
    count = integer("folds", folds, 2, 1000) if folds else 0
    wishes = Wishes(categorical=listed_columns(categorical), missing=missing)
    arguments = Arguments(X, y, sample_weight, offset, formula, wishes)
    data, settings = arguments.as_numbers(settings, baselines=ratio == 1)
    if data._expansion and (curves := data._expansion.curves()):
        raise ValueError(
            f"path cannot take {min(curves)}, which has a penalty of its own; use bs()"
        )
    given = validated(data, settings, stream=False)
    if count and given.chunk is None:
        raise ValueError("cross-validation needs the rows in memory; for chunks, set folds=0")
    is_automatic = isinstance(penalties, Integral)
    chooses = (count or is_automatic) and not standardize
    for doubt in (doubt_about(given.validation.classes), chooses and grid.doubt_about_units(given)):
        if doubt:
            warnings.warn(doubt, UserWarning, stacklevel=2)
    if is_automatic:
        chosen, null = grid.first_grid(penalties, given, settings, ratio)
    else:
        chosen, null = grid.checked(penalties), None
    from tqdm import tqdm  # slow to import, and seldom needed

    with tqdm(total=0, unit="fit", disable=not progress) as bar:
        dealt = Folds.dealt(given, count, settings.seed) if count else None
        walk = Walk(given, settings, ratio, dealt, null, bar)
        walk.go_on(chosen)
        while is_automatic and (more := walk.further()):
            walk.go_on(more)
    walk.announce(ConvergenceWarning)
    return walk.result(len(chosen))
