"""From validated rows to a model, and what its user must be told."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from pyhog import _per_column
from pyhog._binding.arrays import Vector
from pyhog._errors import ConvergenceWarning
from pyhog._features.data import Data
from pyhog._files.table import listed
from pyhog._inference import separation
from pyhog._inference.design import Design
from pyhog._losses.labels import doubt_about
from pyhog._model.model import Model
from pyhog._optimise.objective import Objective
from pyhog._optimise.problem import Report
from pyhog._outcome import Outcome, Solver
from pyhog._settings import Settings
from pyhog._sources.source import Source
from pyhog._sources.validation import Validation

NO_FILE = Data(X=None, y=None)


@dataclass(frozen=True)
class Fit:
    model: Model
    validation: Validation
    gap: float
    complaint: str | None

    @classmethod
    def of(
        cls,
        outcome: Outcome,
        objective: Objective,
        source: Source,
        validation: Validation,
        file: Data,
    ) -> Self:
        intercept, caveats = outcome.x[..., -1], outcome.caveats
        if objective.bounds or objective.spares_columns:
            caveats = (caveats or {}) | _per_column.caveats(objective, outcome.x)
        model = Model(
            loss=objective.loss.name,
            power=vars(objective.loss).get("power"),
            delta=vars(objective.loss).get("delta"),
            quantile=vars(objective.loss).get("quantile"),
            l1=objective.l1,
            l2=objective.l2,
            standardize=objective.standardize,
            coef=outcome.x[..., :-1],
            intercept=intercept.copy() if intercept.ndim else float(intercept),
            has_intercept=objective.intercept,
            has_offset=validation.layout.offset,
            classes=validation.classes,
            names=file.names or validation.layout.names,
            target=file.target,
            index_base=file.index_base,
            rows=validation.statistics.weighted_rows,
            objective=outcome.value,
            converged=outcome.converged,
            epochs=outcome.epochs,
            threads=source.workers,
            method=", then ".join(outcome.methods) or "none: the start was within tol",
            _roles=file._roles,
            _encoder=file._encoder,
            _covariance=outcome.covariance,
            _caveats=caveats,
        )
        complaint = outcome.complaint(model._column_names()) if outcome.complaint else None
        return cls(model, validation, outcome.gap, complaint)

    def announced(self, category: type[Warning] = ConvergenceWarning, stacklevel: int = 3) -> Model:
        if doubt := doubt_about(self.model.classes):
            warnings.warn(doubt, UserWarning, stacklevel=stacklevel)
        if self.complaint:
            warnings.warn(self.complaint, category, stacklevel=stacklevel)
        return self.model


def objective_of(
    source: Source, validation: Validation, settings: Settings, file: Data
) -> Objective:
    objective = Objective.of(validation, settings)
    names = file.names or validation.layout.names
    terms = _per_column.Terms(objective.size - 1, names, file._encoder, file.index_base or 0)
    objective = _per_column.with_columns(objective, settings, terms)
    if settings.stderr and objective.loss.has_kink and source.costly_passes:
        raise ValueError(f"stderr with the {objective.loss.name} loss needs the rows in memory")
    for classes in objective.loss.margin_shape:
        rows = 0 if source.costly_passes else objective.count
        settings.require_room_for_classes(classes, objective.size - 1, rows)
    return objective


def fit_source(
    source: Source,
    validation: Validation,
    settings: Settings,
    file: Data = NO_FILE,
    start: Model | Vector | None = None,
) -> Fit:
    objective = objective_of(source, validation, settings, file)
    x = None if start is None else _start(start, objective, validation, file)
    with _progress_bar(settings.tol, shown=settings.progress) as report:
        outcome = Solver(objective, source, settings).solved(objective.l1, objective.l2, x, report)
    counts = objective.loss.has_tail and not (objective.loss.classifies or objective.bounds)
    is_penalised = (objective.l1 or objective.l2) and not objective.spares_columns
    if counts and not (is_penalised or settings.stderr or outcome.complaint):
        columns = separation.without_counts(Design(objective, source))
        if columns := columns[(objective.lassos + objective.ridges)[columns] == 0].tolist():
            why = partial(_no_counts, columns)
            outcome = replace(outcome, caveats={"separated": columns}, complaint=why)
    found = Fit.of(outcome, objective, source, validation, file)
    if settings.stderr and (held := (found.model._caveats or {}).get("at a bound")):
        names = found.model._column_names()
        bound = listed([names[j] for j in held])
        raise ValueError(
            f"stderr cannot be used where a bound binds, as for {bound}: the estimates are then "
            "not normal. Leave out stderr or the bound"
        )
    return found


def _start(
    start: Model | Vector, objective: Objective, validation: Validation, file: Data
) -> Vector:
    """As an x that the methods could have reached."""
    if isinstance(start, Model):
        names = file.names or validation.layout.names
        if start.names and names and start.names != names:
            raise ValueError("start's columns have other names than X's, or another order")
        if not np.array_equal(start.classes, validation.classes):  # type: ignore[arg-type]
            raise ValueError(
                f"start's classes are {start.classes}, and y's are {validation.classes}"
            )
        start = start._x()
    elif not isinstance(start, np.ndarray):
        raise TypeError(f"start must be a Model, not {type(start).__name__}")
    if start.shape[-1] != objective.size:
        raise ValueError(f"start has {start.shape[-1] - 1} columns, and X has {objective.size - 1}")
    x = start * (objective.scale > 0)
    x[..., -1] += ((start - x)[..., :-1] * objective.centre).sum(axis=-1)
    return x - x.mean(axis=0) if x.ndim == 2 and not objective.l1 else objective.within_bounds(x)


def _no_counts(columns: list[int], names: Sequence[str]) -> str:
    return (
        f"separation: y is 0 on all the rows of {listed([names[j] for j in columns])}. The fit is "
        "within tol, but the data sets no limit to their coefficients; merge those levels with "
        "others, or set l2 above 0"
    )


@contextmanager
def _progress_bar(tol: float, *, shown: bool) -> Iterator[Report]:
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
