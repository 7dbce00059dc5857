"""Which loop an objective gets, and where it starts."""

from dataclasses import replace
from functools import partial

from pyhog._binding.arrays import Vector
from pyhog._optimise.descent import Descent, Report
from pyhog._optimise.dual import Dual, Progress
from pyhog._optimise.lasso.loop import WorkingSets
from pyhog._optimise.loop import Optimiser, dual_suits
from pyhog._optimise.objective import Objective
from pyhog._optimise.softmax.loop import SoftmaxNewton
from pyhog._settings import Settings
from pyhog._sources.source import Source
from pyhog._sources.view import View

EASED_TOL, EASED_EPOCHS = 1e-3, 12
"""An easier loss only has to bring most rows near where they will end."""


def _loop(objective: Objective, source: Source, settings: Settings, report: Report) -> Descent:
    if objective.l1:
        return WorkingSets(objective, source, settings, report)
    if objective.loss.margin_shape:
        return SoftmaxNewton(objective, source, settings, report)
    return Optimiser(objective, source, settings, report)


def _ease(descent: Descent) -> None:
    """Goes through the easier losses that this one has, each from the last one's answer."""
    true, x, epochs = descent.objective, descent.point.x, 0
    settings, eased = replace(descent.settings, max_epochs=EASED_EPOCHS), true
    mean_loss = descent.point.value - true.penalty(x[..., :-1])
    while 2 * epochs < descent.max_epochs and (easier := eased.loss.eased(mean_loss, true.loss)):
        loss, factor = easier
        eased = replace(true, loss=loss, l1=true.l1 * factor, l2=true.l2 * factor)
        source = View(descent.source, partial(replace, loss=loss))
        stage = _loop(eased, source, settings, lambda _epochs, _gap: None)
        stage.consider(x)
        stage.run(EASED_TOL)
        x, epochs = stage.point.x, epochs + stage.epochs
        mean_loss = max(stage.point.value - eased.penalty(x[..., :-1]), 0)
    if eased is not true:
        descent.consider(x, epochs)


def started(
    objective: Objective, source: Source, settings: Settings, report: Report, start: Vector | None
) -> Descent | Progress:
    """A loop that is ready to run, or the dual method's answer if that has been proven."""
    suits = dual_suits(objective, source)
    if start is not None and suits:
        given = Optimiser(objective, source, settings, report, after_dual=True)
        given.consider(start)
        if given.products_would_do(settings.tol):
            return given
    dual = Dual(objective, settings.tol, settings.seed, settings.max_epochs, report)
    first = source.total(dual) if suits else None
    if first and first.proven_value is not None and not settings.stderr:
        return first
    if first:
        descent: Descent = Optimiser(objective, source, settings, report, after_dual=True)
        descent.consider(first.x, first.epochs)
    else:
        descent = _loop(objective, source, settings, report)
    if start is None:
        _ease(descent)
    else:
        descent.consider(start)
    return descent
