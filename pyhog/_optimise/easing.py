"""A hard loss, reached through easier ones, each fitted from the last one's answer.

Each comes with a factor k on the penalties, which is 1 for the true loss. The least objective over
k is convex in k, so the line through two of them bounds the true one from below. That often ends
the fit while a Hessian still has many rows.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from pyhog._optimise.descent import Descent, Report
from pyhog._optimise.dual import Progress
from pyhog._optimise.objective import Objective
from pyhog._settings import Settings
from pyhog._sources.source import Source
from pyhog._sources.view import View

STAGE_EPOCHS = 25
"""A stage that needs more is left unproven, having brought most rows near where they will end."""
TOL_SHARE = 0.25
"""Of the gap that is allowed, for each stage's own."""

Loop = Callable[[Objective, Source, Settings, Report], Descent]


def ease(descent: Descent, loop: Loop) -> Progress | None:
    """Moves the descent's point. Returns the answer if that has been proven."""
    true, settings, x = descent.objective, descent.settings, descent.point.x
    mean_loss, loss = descent.point.value - true.penalty(x[..., :-1]), true.loss
    earlier: tuple[float, float] | None = None
    while 2 * descent.epochs < descent.max_epochs and (easier := loss.eased(mean_loss, true.loss)):
        loss, factor = easier
        eased = replace(true, loss=loss, l1=true.l1 * factor, l2=true.l2 * factor)
        source = View(descent.source, partial(replace, loss=loss))
        stage = loop(eased, source, replace(settings, max_epochs=STAGE_EPOCHS), lambda *_: None)
        stage.consider(x)
        proven = stage.run(TOL_SHARE * settings.tol) == "converged"
        x, value = stage.point.x, stage.point.value / factor
        mean_loss = max(stage.point.value - eased.penalty(x[..., :-1]), 0)
        descent.consider(x, stage.epochs)
        if earlier and proven and not settings.stderr:
            least = value - stage.verdict.gap / factor
            least += (factor - 1) * (least - earlier[1]) / (earlier[0] - factor)
            if (gap := descent.point.value - least) <= descent.target(settings.tol):
                return Progress(descent.point.x, descent.epochs, descent.point.value, max(gap, 0))
        earlier = factor, value
    return None
