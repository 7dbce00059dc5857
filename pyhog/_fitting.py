"""From validated rows to a fit."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

import numpy as np

from pyhog import _absorbing, _per_column
from pyhog._binding.arrays import Vector
from pyhog._files.table import listed, printable
from pyhog._fitted import Fit, Given
from pyhog._inference import separation
from pyhog._inference.design import Design
from pyhog._model.model import Model
from pyhog._optimise.objective import Objective
from pyhog._optimise.problem import Report
from pyhog._outcome import Outcome, Solver
from pyhog._settings import Settings
from pyhog._smoothing import smoothed
from pyhog._sources.memory import InMemory


def objective_of(given: Given, settings: Settings) -> Objective:
    source, validation, file = given
    objective, expansion = Objective.of(validation, settings), file._expansion
    names, count = (
        file.names or validation.layout.names,
        expansion.slopes if expansion else objective.size - 1,
    )
    terms = _per_column.Terms(count, names, expansion or file._encoder, file.index_base or 0)
    objective = _per_column.with_columns(objective, settings, terms)
    if settings.stderr and objective.loss.has_kink and source.costly_passes:
        raise ValueError(f"stderr with the {objective.loss.name} loss needs the rows in memory")
    if settings.stderr in ("HC2", "HC3") and objective.loss.margin_shape:
        raise ValueError(f"stderr={settings.stderr!r} cannot be used with three or more classes")
    if settings.stderr and expansion and expansion.absorbed:
        _absorbing.require_errors(settings, objective, source, expansion)
    for classes in objective.loss.margin_shape:
        rows = 0 if source.costly_passes else objective.count
        settings.require_room_for_classes(classes, objective.size - 1, rows)
    return objective


def _solved(
    objective: Objective, given: Given, settings: Settings, x: Vector | None
) -> tuple[Outcome, Objective]:
    """And the objective, once its curves have their penalties."""
    source, expansion, remarks = given.source, given.file._expansion, []
    if expansion and (curves := expansion.curves()):
        objective, x, degrees = smoothed(objective, source, settings, curves, expansion.slopes)
        remarks = [
            f"{printable(name)} is a curve with {each:.1f} degrees of freedom beyond a line."
            for name, each in degrees.items()
        ]
    with _progress_bar(settings.tol, shown=settings.progress) as report:
        outcome = Solver(objective, source, settings).solved(objective.l1, objective.l2, x, report)
    return replace(outcome, remarks=tuple(remarks)), objective


def _with_levels_without_counts(outcome: Outcome, objective: Objective, given: Given) -> Outcome:
    source, expansion = given.source, given.file._expansion
    slopes = expansion.slopes if expansion else objective.size
    counts = objective.loss.has_tail and not (objective.loss.classifies or objective.bounds)
    is_penalised = (objective.l1 or objective.l2) and not objective.spares_columns
    if not counts or is_penalised or outcome.errors or outcome.complaint:
        return outcome
    columns = separation.without_counts(Design(objective, source))
    if not (named := columns[(objective.lassos + objective.ridges)[columns] == 0].tolist()):
        return outcome
    return replace(
        outcome,
        caveats={"separated": [j for j in named if j < slopes]},
        complaint=partial(_no_counts, named),
    )


def _fit_absorbing(given: Given, settings: Settings, start: Model | Vector | None) -> Fit:
    """For one margin, and rows in memory. Those of separated levels are fitted by no solver."""
    expansion, rows = given.file._expansion, given.source.total(lambda rows: rows)
    assert expansion
    levels = _absorbing.Levels.of(rows, expansion)
    if separated := levels.separation(rows):
        weights = rows.weights_of(None) * ~separated.rows
        rows = replace(rows, weights=weights / weights.mean())
        given = Given(InMemory(rows), given.validation.reweighted(rows, weights.mean()), given.file)
    objective = objective_of(given, settings)
    x = None if start is None else _start(start, objective, given)
    outcome, objective = _solved(objective, given, _absorbing.tightened(settings, objective), x)
    outcome = _absorbing.examined(outcome, objective, rows, settings, levels)
    found = Fit.of(outcome, objective, given, settings)
    if not separated:
        return found
    model = replace(
        found.model,
        _effects=np.add(separated.effects, np.asarray(found.model._effects)),
        _separated=np.flatnonzero(separated.effects),
        _remarks=(str(separated), *outcome.remarks),
    )
    return replace(found, model=model, doubts=[*found.doubts, str(separated)])


def fit_source(given: Given, settings: Settings, start: Model | Vector | None = None) -> Fit:
    if settings.absorbs and not (
        given.source.costly_passes or given.validation.loss(settings).margin_shape
    ):
        found = _fit_absorbing(given, settings, start)
    else:
        objective = objective_of(given, settings)
        x = None if start is None else _start(start, objective, given)
        outcome, objective = _solved(objective, given, settings, x)
        outcome = _with_levels_without_counts(outcome, objective, given)
        found = Fit.of(outcome, objective, given, settings)
    if settings.stderr and (held := (found.model._caveats or {}).get("at a bound")):
        names = found.model._column_names()
        bound = listed([names[j] for j in held])
        raise ValueError(
            f"stderr cannot be used where a bound binds, as for {bound}: the estimates are then "
            "not normal. Leave out stderr or the bound"
        )
    return found


def _start(start: Model | Vector, objective: Objective, given: Given) -> Vector:
    """As an x that the methods could have reached."""
    _, validation, file = given
    if isinstance(start, Model):
        names = file.names or validation.layout.names
        if start.names and names and start.names != names:
            raise ValueError("start's columns have other names than X's, or another order")
        if not np.array_equal(start.classes, validation.classes):  # type: ignore[arg-type]
            raise ValueError(
                f"start's classes are {start.classes}, and y's are {validation.classes}"
            )
        start = start._whole_x()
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
