"""A fitted model with nothing to tune."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

from pyhog import _losses
from pyhog._arguments import Arguments
from pyhog._binding.arrays import Vector
from pyhog._features.columns import Column, Wishes, listed_columns
from pyhog._features.data import Data
from pyhog._features.sample import sample_of
from pyhog._fitted import Fit, Given
from pyhog._fitting import fit_source
from pyhog._machine import limits
from pyhog._model.model import Model
from pyhog._paper.run import Simulation
from pyhog._settings import Settings
from pyhog._sources import mapped
from pyhog._sources.memory import InMemory
from pyhog._sources.source import Source
from pyhog._sources.stream import Stream
from pyhog._sources.validation import Chunk, Validation

SERIAL_PRODUCTS = 2e6
"""If a Hessian of all the rows takes no more, no pass is worth a second thread."""


def fit(
    X: Any,
    y: Any = None,
    *,
    formula: str | None = None,
    loss: _losses.Name = "squared",
    l1: float = 0.0,
    l2: float = 0.0,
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
    start: Model | None = None,
    categorical: Sequence[Column] = (),
    missing: Literal["indicate", "error"] = "indicate",
    tol: float = 1e-4,
    stderr: bool | Literal["classical", "HC0", "HC1", "HC2", "HC3"] = False,
    cluster: Any = None,
    threads: int | None = None,
    seed: int = 0,
    max_epochs: int = 300,
    stream: bool | None = None,
    simulate: Simulation = None,
    progress: bool = False,
) -> Model:
    """Minimise the weighted mean of `loss(X @ coef + intercept + offset, y)`, plus
    `l1 * |coef|_1 + l2 / 2 * |coef|^2`.

    The columns may be on any scale. The objective and the coefficients are in your units.

    Args:
        X: Rows, dense or sparse. C-ordered or CSR float32 and float64 are used in place.
            Or a pandas, Polars or Arrow frame: text becomes one-hot levels, dates become days, and
            rows with no label are left out. The model then takes such frames too.
            Or what `read` returned, whose labels and column names are then used too.
            Or, with no y, chunks that can be gone through many times: an iterable, or a function
            that returns one, of (X, y), (X, y, sample_weight) or (X, y, sample_weight, offset).
        y: A number per row; or labels of any type, for "logistic" and the two hinges.
            For a frame, or chunks that are frames, this and the weights and offset may be a
            column's name.
        formula: In place of y, for tables: "claims ~ s(age) + fuel * use + offset(log(years))",
            with any factors to absorb after a "|". No part of it is run as code.
        loss: Of a row's margin z. "squared" is (z - y)^2 / 2, and "huber" goes straight on once
            |z - y| is past `delta`. "logistic" is log(1 + exp(-yz)), or multinomial for three or
            more labels. "hinge" is max(0, 1 - yz), and "squared_hinge" its square. "poisson",
            "gamma" and "tweedie" are half the unit deviance at the mean exp(z), the last with a
            `power` from 1 to 2. "binomial" is the same for a share y, with the logit link and the
            trials as weights. "quantile" is max(q r, (q - 1) r), for r = y - z and q = `quantile`.
        l1, l2: Weights of the penalties, which spare the intercept. l1 gives exact zeros.
        intercept: Whether to fit one.
        sample_weight: A weight for each row, 0 or more. Only their ratios matter.
        offset: A number for each row, added to its margin; for counts, the log of the exposure.
        standardize: Penalise as if each column had a variance of 1. `coef` stays in your units.
        penalty_weights: A factor on both penalties for each column; 0 leaves it unpenalised. An
            array in the order of `coef`, or {name: number}. A factor's name is all of its levels.
        lower, upper: Exact bounds on `coef`: one number for all, or such an array or dict.
        start: A model of the same columns and classes to go on from. It changes only the time.
        categorical: Names or positions of a frame's columns that are levels, whatever their type.
        missing: A gap among a frame's numbers gets the mean and an indicator, or is an "error".
        tol: The relative gap (f - f*) / f* to aim at.
        stderr: Also estimate standard errors: robust ones, or the kind that it names. For at most
            5,000 columns beside absorbed factors; not with l1, "hinge" or a bound that binds.
        cluster: Rows whose errors may be correlated: one or two columns' names, or each row's
            group. It implies `stderr`.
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
        UserWarning: A frame's rows or columns were left out, or its gaps were filled.
    """
    settings = Settings(
        loss=_losses.named(loss, power, delta, quantile),
        l1=l1,
        standardize=standardize,
        penalty_weights=penalty_weights,
        lower=lower,
        upper=upper,
        l2=l2,
        intercept=intercept,
        tol=tol,
        stderr=stderr or cluster is not None,
        threads=1 if threads is None else threads,
        seed=seed,
        max_epochs=max_epochs,
        simulate=simulate,
        progress=progress,
    )
    wishes = Wishes(categorical=listed_columns(categorical), missing=missing)
    arguments = Arguments(X, y, sample_weight, offset, formula, wishes, cluster)
    data, settings = arguments.as_numbers(
        settings, baselines=bool(settings.stderr or not settings.l2)
    )
    if threads is None and (simulate or may_use_threads(data.X)):
        settings = replace(settings, threads=limits.default_threads())
    model = fit_data(data, settings, stream=stream, start=start).announced()
    if data._expansion:
        return replace(model, _sample=data._sample)
    # Picking rows all over a mapped file would bring much of it into memory.
    return model if _is_streamed(data.X, stream) else replace(model, _sample=sample_of(data.X))


def _is_streamed(X: Any, stream: bool | None) -> bool:
    return mapped.outgrows_memory(X) if stream is None else stream


def may_use_threads(X: Any) -> bool:
    """Reading the machine's limits takes longer than a small fit."""
    shape: Sequence[int] = getattr(X, "shape", ())
    return len(shape) != 2 or shape[0] * max(shape[1], 16) ** 2 > SERIAL_PRODUCTS


@dataclass(frozen=True)
class Input:
    source: Source
    validation: Validation
    file: Data
    chunk: Chunk | None
    """All the rows, if they are in memory."""

    @property
    def given(self) -> Given:
        return Given(self.source, self.validation, self.file)


def in_memory(chunk: Chunk, settings: Settings, file: Data) -> Input:
    validation, chunk = Validation.while_checking(chunk, settings)
    validation = validation.finished()
    return Input(InMemory(validation.rows(chunk, settings)), validation, file, chunk)


def validated(data: Data, settings: Settings, *, stream: bool | None = None) -> Input:
    X, *columns = data.X, data.y, data.weights, data.offset
    if data.y is None or _is_streamed(X, stream):
        source = Stream(X if data.y is None else mapped.ArrayChunks(X, *columns), settings)
        found = Input(source, source.validation, data, None)
    else:
        found = in_memory(
            Chunk.unchecked(X, data.y, data.weights, data.offset, settings), settings, data
        )
    index_base = getattr(X, "index_base", None) if found.validation.layout.sparse else None
    return replace(found, file=replace(data, index_base=index_base))


def fit_data(
    data: Data,
    settings: Settings,
    *,
    stream: bool | None = None,
    start: Model | Vector | None = None,
) -> Fit:
    if settings.clusters and stream:
        raise ValueError("cluster needs the rows in memory, so it cannot be used with stream")
    found = validated(data, settings, stream=False if settings.clusters else stream)
    return fit_source(found.given, settings, start)
