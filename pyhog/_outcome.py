"""Running the solver to its end, and saying why if it fell short."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

from pyhog._binding.arrays import Vector
from pyhog._files.table import listed
from pyhog._inference.refine import run_for_errors
from pyhog._optimise import route
from pyhog._optimise.algebra import ignoring_float_errors
from pyhog._optimise.constant_loss import FENCE, Trimmed, changeable_loss
from pyhog._optimise.descent import Descent, Report, Stop
from pyhog._optimise.dual import Progress
from pyhog._optimise.lasso.loop import WorkingSets
from pyhog._optimise.objective import Objective
from pyhog._settings import LEAST_TOL, Settings
from pyhog._sources.source import Source

CHANGEABLE_SHARE = 1 / 3
"""The gap is relative to f while this share of its loss is changeable, as it ordinarily is."""


@dataclass(frozen=True)
class Outcome:
    x: Vector
    value: float
    gap: float
    epochs: int
    converged: bool = True
    covariance: Vector | None = None
    caveats: dict[str, list[int]] | None = None
    complaint: Callable[[Sequence[str]], str] | None = None
    """Given the columns' names."""

    @classmethod
    def of(cls, started: Descent | Progress, settings: Settings) -> Self:
        """Runs it to the end."""
        if isinstance(started, Progress):
            assert started.proven_value is not None
            return cls(started.x, started.proven_value, started.gap, started.epochs)
        tol = settings.tol
        stop, errors = run_for_errors(started, tol) if settings.stderr else (started.run(tol), None)
        found = cls(started.point.x, started.point.value, started.verdict.gap, started.epochs)
        if errors:
            found = replace(found, covariance=errors.covariance, caveats=errors.caveats)
        if stop != "converged":
            gap = None if stop == "separable" else started.proven_gap()
            why = partial(_why_not, stop, started, tol, gap)
            return replace(found, converged=False, complaint=why)
        return replace(found, complaint=_imprecise) if errors and not errors.precise else found


class Solver:
    """Fits one set of rows, at one penalty or at each of several in turn."""

    def __init__(self, objective: Objective, source: Source, settings: Settings) -> None:
        self.objective, self.source, self._settings = objective, source, settings
        self.trimmed = Trimmed.of(objective, source)
        self._started: Descent | Progress | None = None
        self._tightening = 1.0

    def _run(self, objective: Objective, x: Vector | None, spent: int, report: Report) -> Outcome:
        settings = replace(
            self._settings,
            tol=max(self._settings.tol * self._tightening, LEAST_TOL),
            max_epochs=max(1, self._settings.max_epochs - spent),
        )
        if isinstance(self._started, WorkingSets) and objective.l1:
            self._started.penalise(objective.l1, objective.l2)
            self._started.max_epochs = settings.max_epochs
        else:
            self._started = route.started(objective, self.trimmed.source, settings, report, x)
        outcome = Outcome.of(self._started, settings)
        return replace(outcome, epochs=min(spent + outcome.epochs, self._settings.max_epochs))

    @ignoring_float_errors()
    def _allowed_gap(self, objective: Objective, x: Vector) -> float:
        changeable = changeable_loss(objective, self.trimmed.source, x) / CHANGEABLE_SHARE
        return self._settings.tol * (changeable + objective.penalty(x[..., :-1]))

    def solved(self, l1: float, l2: float, x: Vector | None, report: Report) -> Outcome:
        tol, spent = self._settings.tol, 0
        while True:
            objective = self.trimmed.objective.penalised(l1, l2)
            outcome = self._run(objective, x, spent, report)
            x, spent = outcome.x, outcome.epochs
            if not self.trimmed.holds_at(self.source, x):
                self.trimmed = Trimmed.of(self.objective, self.source, FENCE * self.trimmed.width)
                self._started = None
                continue
            allowed = self._allowed_gap(objective, x)
            if not outcome.converged or min(outcome.gap, tol * outcome.value) <= allowed:
                break
            if outcome.gap > max(tol * self._tightening, LEAST_TOL) * outcome.value:
                break  # an exact fit, which the floor has ended
            if tol * self._tightening <= LEAST_TOL:
                outcome = replace(outcome, converged=False, complaint=_swamped)
                break
            self._tightening = min(self._tightening, allowed / (tol * outcome.value)) / 2
        if self.trimmed.source is self.source:
            return outcome
        return replace(outcome, value=self.objective.penalised(l1, l2).at(self.source, x).value)


def _swamped(_names: Sequence[str]) -> str:
    return (
        "nearly all of the objective is loss that no coefficient can change, and its rounding "
        "hides the rest; look for wild values in y and the offset"
    )


def _imprecise(_names: Sequence[str]) -> str:
    return (
        "the fit is within tol, but not within a tenth of every standard error; centre the "
        "columns or raise max_epochs"
    )


def _why_not(
    stop: Stop, descent: Descent, tol: float, gap: float | None, names: Sequence[str]
) -> str:
    if stop == "separable":
        return (
            "the classes are separable, so no finite optimum exists with l2 = 0. The model "
            "separates them, but its scale and probabilities are arbitrary; set l2 above 0"
        )
    where = (
        "and cannot tell how far the optimum is"
        if gap is None
        else f"at a relative gap of at most {gap:.1e}"
    )
    advice = "raise max_epochs, l2 or tol" if stop == "max_epochs" else "rounding allows no more"
    message = f"stopped after {descent.epochs} epochs {where}, with tol = {tol:g}; {advice}"
    if dependent := descent.verdict.dependent:
        message += (
            f". These columns are nearly dependent: {listed([names[j] for j in dependent])}. "
            "Centre them, take their differences, leave one out, or raise l2"
        )
    return message
