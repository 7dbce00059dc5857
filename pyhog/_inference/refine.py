"""Going on past `tol`, as far as can be, until the estimate is precise beside its errors."""

from dataclasses import replace

from pyhog._inference.classes import class_sandwich
from pyhog._inference.design import Design, own_weights
from pyhog._inference.errors import ERROR_SHARE, Errors
from pyhog._inference.kinds import Recipe
from pyhog._inference.sandwich import sandwich
from pyhog._optimise.loop import Minimiser, Stop


def run_for_errors(loop: Minimiser, tol: float) -> tuple[Stop, Errors | None]:
    objective, source, settings = loop.problem.objective, loop.problem.source, loop.problem.settings
    counts = source.total(own_weights) > 0 if settings.clusters else None
    recipe, stop = Recipe.of(settings, objective, counts), loop.run(tol)
    estimate = class_sandwich if objective.loss.margin_shape else sandwich
    # Under a well-specified model, a gap of variance / 2N is one standard error.
    variance = objective.loss.dispersion(loop.point.value)
    most_gap = (ERROR_SHARE / 4) ** 2 * variance / (2 * objective.count)
    while True:
        further = loop.run(tol, most_gap) if stop == "converged" else stop
        if further == "separable":
            return further, None
        found = estimate(Design(objective, source), loop.point, recipe)
        if loop.point.value <= loop.floor:  # an exact fit, whose errors are rounding
            return stop, replace(found, precise=True)
        if objective.loss.has_kink:  # Its gradient does not tend to 0, so only the gap can tell.
            return stop, replace(found, precise=further == "converged")
        if found.precise or further != "converged" or most_gap <= tol * loop.floor:
            return stop, found
        loop.sharpen()
        most_gap = min(most_gap, found.decrement) / 100
