"""`pyhog fit`"""

import argparse
import sys
import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyhog import _api as pyhog
from pyhog import _losses
from pyhog._arguments import Arguments
from pyhog._cli import outputs, reading
from pyhog._cli.messages import say
from pyhog._cli.show import as_json
from pyhog._features.columns import Wishes
from pyhog._features.spooled import MOST_LABELS_KEPT
from pyhog._features.terms.values import is_truth
from pyhog._fit import validated
from pyhog._machine import limits
from pyhog._path import grid
from pyhog._settings import Settings

BY_TERM = ("penalty_weights", "lower", "upper")
MANY_RARE_LEVELS = 10
"""With no penalty, each fits the noise of its few rows, which spoils predictions."""


def run(arguments: argparse.Namespace) -> None:
    if arguments.cluster:
        arguments.cluster = [name for each in arguments.cluster for name in each.split(",")]
        if arguments.stream:
            raise ValueError("--cluster needs the rows in memory, so it cannot go with --stream")
    arguments.stderr = arguments.errors or arguments.stderr or bool(arguments.cluster)
    outputs.check(arguments)
    if arguments.cv is not None and (arguments.stream or arguments.stderr or arguments.cv < 2):
        raise ValueError("--cv needs at least 2 folds, and goes with neither --stream nor --stderr")
    data = None
    if arguments.stream:
        with reading.request(arguments).spooled() as (chunks, notes):
            reading.say_what_was_read(chunks.rows, chunks.first, notes, labelled=True)
            model = _fitted(arguments, chunks.as_data(), chunks.rows, chunks.labels)
    else:
        data, notes = reading.request(arguments).whole()
        assert data.y is not None
        reading.say_what_was_read(len(data.y), data, notes, labelled=True)
        model = _fitted(arguments, data, len(data.y), data.y)
    outputs.write(arguments, model, data, notes)
    if arguments.json:
        print(as_json(model))
    else:
        print(model.summary() if arguments.stderr or arguments.formula else model._heading())


def _default_loss(labels: NDArray[Any], rows: int) -> str:
    if labels.dtype.kind != "f":
        return _losses.LOGISTIC.name
    distinct = np.unique(labels[:1000])
    if len(distinct) < MOST_LABELS_KEPT:  # only then is it worth a look at them all
        distinct = np.union1d(distinct, labels[~np.isin(labels, distinct)])
    if len(distinct) == 2:
        return _losses.LOGISTIC.name
    if (
        2 < len(distinct) < MOST_LABELS_KEPT
        and 2 * len(distinct) <= rows
        and not (distinct % 1).any()
    ):
        say(
            f"The labels are {len(distinct)} whole numbers, which are fitted as amounts; if they "
            "are classes, use --loss logistic."
        )
    return _losses.SQUARED.name


def _default_l2(loss: str, data: pyhog.Data, rows: int) -> float:
    if _losses.named(loss).classifies:
        return 1 / rows
    rare = sum(factor.rare for factor in data._encoder.factors) if data._encoder else 0
    if rare < MANY_RARE_LEVELS:
        return 0
    say(f"{rare:,} levels are in only a few rows, so l2 is 1 / rows; --l2 0 fits them exactly.")
    return 1 / rows


def _by_term(given: list[tuple[str | None, float]] | None) -> Any:
    """A bare number is for all the terms that are not named."""
    if not given:
        return None
    return {... if name is None else name: number for name, number in given}


def _fitted(
    arguments: argparse.Namespace, data: pyhog.Data, rows: int, labels: NDArray[Any]
) -> pyhog.Model:
    response = data._formula and data._formula.response
    is_computed = response and response.kind != "name"
    by_formula = _losses.LOGISTIC if response and is_truth(response) else _losses.SQUARED
    loss = arguments.loss or (by_formula.name if is_computed else _default_loss(labels, rows))
    same = ("power", "delta", "quantile", "standardize", "tol", "threads", "seed", "max_epochs")
    options: dict[str, Any] = {name: getattr(arguments, name) for name in same} | {
        "loss": loss,
        "intercept": not arguments.no_intercept,
        "progress": sys.stderr.isatty(),
    }
    options |= {name: _by_term(getattr(arguments, name)) for name in BY_TERM}
    if arguments.cv:
        return _cross_validated(arguments, data, options)
    l1, l2 = arguments.l1 or 0, arguments.l2
    if l2 is None:
        l2 = 0 if l1 or arguments.stderr or arguments.formula else _default_l2(loss, data, rows)
    model = pyhog.fit(
        data, l1=l1, l2=l2, stderr=arguments.stderr, cluster=arguments.cluster, **options
    )
    if l1:
        say(f"{np.count_nonzero(model.coef):,} of {model.coef.size:,} coefficients are not zero.")
    return model


def _units_differ(data: pyhog.Data, options: dict[str, Any]) -> bool:
    """The columns' statistics are the same for every loss."""
    threads = options["threads"] or limits.default_threads()
    settings = Settings(loss=_losses.SQUARED, l2=0, intercept=True, threads=threads, seed=0)
    if data._formula:
        with warnings.catch_warnings(action="ignore"):
            data = Arguments(data, None, None, None, None, Wishes()).as_numbers(
                settings, baselines=True
            )[0]
    y = np.zeros(data.X.shape[0])
    unlabelled = pyhog.Data(X=data.X, y=y, weights=data.weights, _expansion=data._expansion)
    return bool(grid.doubt_about_units(validated(unlabelled, settings, stream=False)))


def _cross_validated(
    arguments: argparse.Namespace, data: pyhog.Data, options: dict[str, Any]
) -> pyhog.Model:
    l1, l2 = arguments.l1 or 0, arguments.l2 or 0
    ratio = l1 / (l1 + l2) if l1 + l2 else float(arguments.l1 is None)
    if not (arguments.standardize or arguments.no_standardize) and _units_differ(data, options):
        say("The columns' units differ, so --standardize is on; --no-standardize turns it off.")
        options = options | {"standardize": True}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", grid.UNITS_DIFFER)
        path = pyhog.path(data, l1_ratio=ratio, folds=arguments.cv, **options)
    assert path.best
    assert path.scores is not None
    say(
        f"The best of {len(path.models)} penalties has a held-out loss of {path.scores.min():.6g}, "
        f"and {np.count_nonzero(path.best.coef):,} coefficients that are not zero."
    )
    return path.best
