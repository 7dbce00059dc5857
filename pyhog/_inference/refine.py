"""Going on past `tol`, as far as can be, until the estimate is precise beside its errors."""

from dataclasses import replace

from pyhog._inference.classes import class_sandwich
from pyhog._inference.design import Design
from pyhog._inference.errors import ERROR_SHARE, Errors
from pyhog._inference.sandwich import sandwich
from pyhog._optimise.descent import Descent, Stop


def run_for_errors(descent: Descent, tol: float) -> tuple[Stop, Errors | None]:
    objective, stop = descent.objective, descent.run(tol)
    estimate = class_sandwich if objective.loss.margin_shape else sandwich
    # Under a well-specified model, a gap of variance / 2N is one standard error.
    variance = objective.loss.dispersion(descent.point.value)
    most_gap = (ERROR_SHARE / 4) ** 2 * variance / (2 * objective.count)
    while True:
        further = descent.run(tol, most_gap) if stop == "converged" else stop
        if further == "separable":
            return further, None
        found = estimate(Design(objective, descent.source), descent.point)
        if descent.point.value <= descent.floor:  # an exact fit, whose errors are rounding
            return stop, replace(found, precise=True)
        if found.precise or further != "converged" or most_gap <= tol * descent.floor:
            return stop, found
        descent.sharpen()
        most_gap = min(most_gap, found.decrement) / 100
