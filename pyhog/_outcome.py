"""Running the solver to its end, and saying why if it fell short."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

from pyhog._binding.arrays import Vector
from pyhog._files.table import listed
from pyhog._inference.errors import Errors
from pyhog._inference.refine import run_for_errors
from pyhog._optimise import plan
from pyhog._optimise.algebra import ignoring_float_errors
from pyhog._optimise.constant_loss import FENCE, Trimmed, changeable_loss
from pyhog._optimise.loop import Minimiser, Stop
from pyhog._optimise.objective import Objective
from pyhog._optimise.problem import Problem, Report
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
    methods: tuple[str, ...]
    converged: bool = True
    errors: Errors | None = None
    caveats: dict[str, list[int]] | None = None
    remarks: tuple[str, ...] = ()
    """For the summary."""
    complaint: Callable[[Sequence[str]], str] | None = None
    """Given the columns' names."""
    doubt: Callable[[Sequence[str]], str] | None = None
    """The same, for what is no fault of the solver's."""

    @classmethod
    def of(cls, loop: Minimiser, settings: Settings) -> Self:
        """Runs it to the end."""
        tol = settings.tol
        stop, errors = (
            run_for_errors(loop, tol) if settings.needs_hessian else (loop.run(tol), None)
        )
        epochs, methods = loop.problem.budget.epochs, tuple(loop.methods)
        found = cls(loop.point.x, loop.point.value, loop.verdict.gap, epochs, methods)
        if errors:
            found = replace(found, errors=errors, caveats=errors.caveats)
        if stop != "converged":
            gap = None if stop == "separable" else loop.proven_gap()
            why = partial(_why_not, stop, epochs, loop.verdict.dependent, tol, gap)
            return replace(found, converged=False, complaint=why)
        return replace(found, complaint=imprecise) if errors and not errors.precise else found


class Solver:
    """Fits one set of rows, at one penalty or at each of several in turn."""

    def __init__(
        self, objective: Objective, source: Source, settings: Settings, *, is_path: bool = False
    ) -> None:
        self._is_path = is_path
        self.objective, self.source, self._settings = objective, source, settings
        self.trimmed = Trimmed.of(objective, source)
        self._loop: Minimiser | None = None
        self._tightening = 1.0

    def _run(self, objective: Objective, x: Vector | None, spent: int, report: Report) -> Outcome:
        settings = replace(
            self._settings,
            tol=max(self._settings.tol * self._tightening, LEAST_TOL),
            max_epochs=max(1, self._settings.max_epochs - spent),
        )
        if not (self._loop and self._loop.penalise(objective.l1, objective.l2, settings)):
            self._loop = plan.minimiser(
                Problem(objective, self.trimmed.source, settings, report, is_path=self._is_path), x
            )
        outcome = Outcome.of(self._loop, settings)
        return replace(outcome, epochs=min(spent + outcome.epochs, self._settings.max_epochs))

    @ignoring_float_errors()
    def _allowed_gap(self, objective: Objective, x: Vector) -> float:
        changeable = changeable_loss(objective, self.trimmed.source, x) / CHANGEABLE_SHARE
        penalty = objective.penalty(x[..., :-1])
        if objective.bounds and (least := objective.penalty(objective.null_model()[:-1])):
            loss = objective.at(self.trimmed.source, x).value - penalty
            changeable, penalty = min(changeable, loss / CHANGEABLE_SHARE), penalty - least
        return self._settings.tol * (changeable + penalty)

    def solved(
        self, l1: float, l2: float, x: Vector | None, report: Report = lambda *_: None
    ) -> Outcome:
        tol, spent, methods = self._settings.tol, 0, dict[str, None]()
        while True:
            objective = self.trimmed.objective.penalised(l1, l2)
            outcome = self._run(objective, x, spent, report)
            x, spent, methods = outcome.x, outcome.epochs, methods | dict.fromkeys(outcome.methods)
            if not self.trimmed.holds_at(self.source, x):
                self.trimmed = Trimmed.of(self.objective, self.source, FENCE * self.trimmed.width)
                self._loop = None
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
        outcome = replace(outcome, methods=tuple(methods))
        if self.trimmed.source is self.source:
            return outcome
        return replace(outcome, value=self.objective.penalised(l1, l2).at(self.source, x).value)


def _swamped(_names: Sequence[str]) -> str:
    return (
        "nearly all of the objective is loss that no coefficient can change, and its rounding "
        "hides the rest; look for wild values in y and the offset"
    )


def imprecise(_names: Sequence[str]) -> str:
    return (
        "the fit is within tol, but not within a tenth of every standard error; centre the "
        "columns or raise max_epochs"
    )


def _why_not(
    stop: Stop,
    epochs: int,
    dependent: Sequence[int],
    tol: float,
    gap: float | None,
    names: Sequence[str],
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
    message = f"stopped after {epochs} epochs {where}, with tol = {tol:g}; {advice}"
    if dependent:
        message += (
            f". These columns are nearly dependent: {listed([names[j] for j in dependent])}. "
            "Centre them, take their differences, leave one out, or raise l2"
        )
    return message
