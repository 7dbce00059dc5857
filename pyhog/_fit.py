"""A fitted model with nothing to tune."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal

import numpy as np

from pyhog import _losses
from pyhog._binding.arrays import Vector
from pyhog._errors import ConvergenceWarning
from pyhog._files.data import Data
from pyhog._inference import sandwich
from pyhog._machine import limits
from pyhog._model.model import Model
from pyhog._model.summary import listed
from pyhog._optimise.loop import Optimiser, Stop, dual_first
from pyhog._optimise.objective import Objective
from pyhog._paper.run import Simulation
from pyhog._settings import Settings
from pyhog._sources import mapped
from pyhog._sources.memory import InMemory
from pyhog._sources.source import Source
from pyhog._sources.stream import Stream
from pyhog._sources.survey import Chunk, Survey


def fit(
    X: Any,
    y: Any = None,
    *,
    loss: Literal["squared", "logistic"] = "squared",
    l2: float = 0.0,
    intercept: bool = True,
    sample_weight: Any = None,
    tol: float = 1e-4,
    stderr: bool = False,
    threads: int | None = None,
    seed: int = 0,
    max_epochs: int = 300,
    stream: bool | None = None,
    simulate: Simulation = None,
    progress: bool = False,
) -> Model:
    """Minimise the weighted mean of `loss(X @ coef + intercept, y)`, plus `l2 / 2 * |coef|^2`.

    The columns may be on any scale. The objective and the coefficients are in your units.

    Args:
        X: Rows, dense or sparse. C-ordered or CSR float32 and float64 are used in place.
            Or what `read` returned, whose labels and column names are then used too.
            Or, with no y, chunks that can be gone through many times: an iterable, or a function
            that returns one, of (X, y) or (X, y, sample_weight).
        y: A number per row; for the logistic loss, any two labels.
        loss: "squared" is (z - y)^2 / 2, "logistic" is log(1 + exp(-yz)).
        l2: Weight of the penalty, which spares the intercept.
        intercept: Whether to fit one.
        sample_weight: A weight for each row, 0 or more. Only their ratios matter.
        tol: The relative gap (f - f*) / f* to aim at.
        stderr: Also estimate robust standard errors. For at most 5,000 columns.
        threads: The most to use, and never more than there are CPUs. By default, what the
            affinity mask, CPU quota and OMP_NUM_THREADS allow.
        seed: On one thread, it fixes every bit of the result.
        max_epochs: When to give up.
        stream: Read an array a block at a time, and keep nothing for each row. By default, only
            if it is memory-mapped and too large to stay in memory.
        simulate: Play all of `threads` workers on one thread, as in `solve`.
        progress: Show a progress bar on standard error.

    Raises:
        ValueError, TypeError: Bad input.

    Warns:
        ConvergenceWarning: The fit stopped short of `tol`, or there is no finite optimum.
    """
    settings = Settings(
        loss=_losses.named(loss),
        l2=l2,
        intercept=intercept,
        tol=tol,
        stderr=stderr,
        threads=limits.default_threads() if threads is None else threads,
        seed=seed,
        max_epochs=max_epochs,
        simulate=simulate,
        progress=progress,
    )
    return fit_data(X, y, sample_weight, settings, stream=stream).announced()


@dataclass(frozen=True)
class Fit:
    model: Model
    survey: Survey
    complaint: str | None

    def announced(self, category: type[Warning] = ConvergenceWarning, stacklevel: int = 3) -> Model:
        if self.complaint:
            warnings.warn(self.complaint, category, stacklevel=stacklevel)
        return self.model


def fit_data(
    X: Any, y: Any, sample_weight: Any, settings: Settings, *, stream: bool | None = None
) -> Fit:
    data = X if isinstance(X, Data) else Data(X=X, y=y)
    X, y = data.X, data.y if y is None else y
    if y is None and hasattr(X, "shape"):
        raise TypeError("fit needs y")
    if y is None and sample_weight is not None:
        raise TypeError("with chunks, give the weights as the third member of each")

    source: Source
    if y is None or (mapped.outgrows_memory(X) if stream is None else stream):
        source = Stream(X if y is None else mapped.ArrayChunks(X, y, sample_weight), settings)
        survey = source.survey
    else:
        survey, chunk = Survey.while_checking(
            Chunk.unchecked(X, y, sample_weight, settings), settings
        )
        survey = survey.finished()
        source = InMemory(survey.rows(chunk, settings))
    index_base = getattr(X, "index_base", None) if survey.layout.sparse else None
    return fit_source(source, survey, settings, replace(data, index_base=index_base))


def fit_source(source: Source, survey: Survey, settings: Settings, file: Data | None = None) -> Fit:
    """`file` has what the model should remember of one."""
    objective = Objective(
        survey.census,
        settings.loss,
        settings.l2,
        settings.intercept,
        weighted=survey.layout.weighted,
    )
    with _progress_bar(settings.tol, shown=settings.progress) as report:
        outcome = _optimised(objective, source, settings, report)
    file, errors = file or Data(X=None, y=None), outcome.errors
    model = Model(
        loss=settings.loss.name,
        l2=settings.l2,
        coef=outcome.x[:-1],
        intercept=float(outcome.x[-1]),
        has_intercept=settings.intercept,
        classes=survey.classes,
        names=file.names or survey.layout.names,
        target=file.target,
        index_base=file.index_base,
        rows=survey.census.weighted_rows,
        objective=outcome.value,
        converged=outcome.converged,
        epochs=outcome.epochs,
        threads=source.workers,
        _covariance=errors.covariance if errors else None,
        _caveats=errors.caveats if errors else None,
    )
    return Fit(
        model, survey, outcome.complaint(model._column_names()) if outcome.complaint else None
    )


@dataclass(frozen=True)
class _Outcome:
    x: Vector
    value: float
    epochs: int
    converged: bool = True
    errors: sandwich.Sandwich | None = None
    complaint: Callable[[Sequence[str]], str] | None = None
    """Given the columns' names."""


def _optimised(
    objective: Objective, source: Source, settings: Settings, report: Callable[[int, float], None]
) -> _Outcome:
    first = dual_first(objective, source, settings, report)
    if first and first.proven_value is not None and not settings.stderr:
        return _Outcome(first.x, first.proven_value, first.epochs)
    optimiser = Optimiser(objective, source, settings, report, first)
    stop, errors = (
        sandwich.optimise_for_inference(optimiser, settings.tol)
        if settings.stderr
        else (optimiser.run(settings.tol), None)
    )
    outcome = _Outcome(optimiser.point.x, optimiser.point.value, optimiser.epochs, errors=errors)
    if stop != "converged":
        return replace(
            outcome, converged=False, complaint=partial(_why_not, stop, optimiser, settings.tol)
        )
    return replace(outcome, complaint=_imprecise) if errors and not errors.precise else outcome


def _imprecise(_names: Sequence[str]) -> str:
    return (
        "the fit is within tol, but not within a tenth of every standard error; centre the "
        "columns or raise max_epochs"
    )


def _why_not(stop: Stop, optimiser: Optimiser, tol: float, names: Sequence[str]) -> str:
    if stop == "separable":
        return (
            "the classes are separable, so no finite optimum exists with l2 = 0. The model "
            "separates them, but its scale and probabilities are arbitrary; set l2 above 0"
        )
    dependent, gap = optimiser.verdict.dependent, optimiser.proven_gap()
    where = (
        "and cannot tell how far the optimum is"
        if gap is None
        else f"at a relative gap of at most {gap:.1e}"
    )
    advice = "raise max_epochs, l2 or tol" if stop == "max_epochs" else "rounding allows no more"
    message = f"stopped after {optimiser.epochs} epochs {where}, with tol = {tol:g}; {advice}"
    if dependent:
        message += (
            f". These columns are nearly dependent: {listed([names[j] for j in dependent])}. "
            "Centre them, take their differences, leave one out, or raise l2"
        )
    return message


@contextmanager
def _progress_bar(tol: float, *, shown: bool) -> Iterator[Callable[[int, float], None]]:
    """The bar fills as the gap falls from 1 to `tol`, on a log scale."""
    if not shown:
        yield lambda _epochs, _gap: None
        return
    from tqdm import tqdm  # slow to import, and seldom needed

    with tqdm(total=1, bar_format="{l_bar}{bar}| [{elapsed}{postfix}]") as bar:

        def report(epochs: int, gap: float) -> None:
            bar.n = 1 if gap <= tol else max(bar.n, np.log(gap) / np.log(tol))
            bar.set_postfix_str(f"epoch {epochs}, gap {gap:.1e}")

        yield report
