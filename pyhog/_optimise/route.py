"""Which loop an objective gets, and where it starts."""

from pyhog._binding.arrays import Vector
from pyhog._optimise.descent import Descent, Report
from pyhog._optimise.dual import Dual, Progress
from pyhog._optimise.easing import ease
from pyhog._optimise.lasso.loop import WorkingSets
from pyhog._optimise.loop import Optimiser, dual_suits
from pyhog._optimise.objective import Objective
from pyhog._optimise.softmax.loop import SoftmaxNewton
from pyhog._settings import Settings
from pyhog._sources.source import Source


def _loop(objective: Objective, source: Source, settings: Settings, report: Report) -> Descent:
    if objective.l1:
        return WorkingSets(objective, source, settings, report)
    if objective.loss.margin_shape:
        return SoftmaxNewton(objective, source, settings, report)
    return Optimiser(objective, source, settings, report)


def started(
    objective: Objective, source: Source, settings: Settings, report: Report, start: Vector | None
) -> Descent | Progress:
    """A loop that is ready to run, or an answer that has been proven on the way there."""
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
    if start is not None:
        descent.consider(start)
    if isinstance(descent, WorkingSets) and objective.loss.smooth:
        descent.approach()
    return ease(descent, _loop) or descent
