"""Continuation: a hard problem is reached through easier ones, each fitted from the last."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from pyhog._binding.arrays import Vector
from pyhog._losses import Loss
from pyhog._optimise.certificates import shrinking
from pyhog._optimise.certificates.certificate import Verdict
from pyhog._optimise.certificates.lower_bound import LowerBound
from pyhog._optimise.methods.method import Method
from pyhog._optimise.objective import Objective, Point
from pyhog._optimise.problem import Problem
from pyhog._settings import LEAST_TOL
from pyhog._sources.source import Source
from pyhog._sources.view import View

STAGE_EPOCHS = 25
"""A stage that needs more is left unproven, having brought most rows near where they will end."""
TOL_SHARE = 0.25
"""Of the gap that is allowed, for that of each easier loss."""
FAR, L1_STAGE_TOL = 1e3, 0.01
"""An l1 is approached if the gradient is FAR times as large, in stages that stop at this gap."""


class Solved(NamedTuple):
    x: Vector
    value: float
    gap: float
    """Infinite unless it has been proven."""
    methods: list[str]


Solve = Callable[[Problem, Vector, float], Solved]


class _Continuation(Method):
    def __init__(self, problem: Problem, solve: Solve, share: float = 0.5) -> None:
        """It may use that share of the epochs."""
        super().__init__(problem)
        self._solve, self._share = solve, share

    def _stage(self, objective: Objective, source: Source, x: Vector, tol: float) -> Solved:
        settings = replace(
            self.problem.settings, max_epochs=STAGE_EPOCHS, stderr=False, clusters=(), tol=tol
        )
        found = self._solve(stage := Problem(objective, source, settings), x, tol)
        self.problem.budget.steps += stage.budget.epochs
        self.name = f"continuation ({', '.join(found.methods)})" if found.methods else self.name
        return found

    @property
    def _has_time(self) -> bool:
        return self.problem.budget.epochs < self._share * self.problem.budget.max_epochs


class _Eased(NamedTuple):
    """An easier problem that has been solved."""

    loss: Loss
    factor: float
    x: Vector
    value: float
    mean_loss: float


class LossContinuation(_Continuation):
    """Each easier loss comes with a factor k on the penalties, which is 1 for Huber's own and tends
    to 0 for a kink. The least objective over k is convex in k, so the line through two of them
    bounds the true one from below. That often ends the fit while a Hessian still has many rows.
    Once the same rows stay in the curved part, the optimum too moves along a line."""

    name = "continuation"

    def __init__(self, problem: Problem, solve: Solve, bound: LowerBound, share: float) -> None:
        super().__init__(problem, solve, share)
        self._bound, self._true_factor = bound, float(not problem.objective.loss.has_kink)
        self._solved: list[_Eased] = []

    def rejected(self, *, shortened: bool) -> None:
        """The next stage may still do better."""

    def _better_start(self, objective: Objective, source: Source, factor: float) -> Point:
        """Of the last answer, and where the line through the last two is at that factor."""
        last = objective.at(source, self._solved[-1].x)
        if len(self._solved) < 2:
            return last
        older, newer = self._solved
        x = newer.x + (newer.x - older.x) * (factor - newer.factor) / (newer.factor - older.factor)
        if objective.l1:
            x[:-1] *= x[:-1] * newer.x[:-1] > 0
        return ahead if objective.improves(last, ahead := objective.at(source, x)) else last

    def propose(self, point: Point, verdict: Verdict, target: float) -> Point:
        true, last = self.problem.objective, self._solved[-1] if self._solved else None
        mean_loss = last.mean_loss if last else point.value - true.penalty(point.x[:-1])
        easier = (last or true).loss.eased(max(mean_loss, 0), true.loss)
        if not (easier and self._has_time):
            self.is_stalled = True
            return point
        loss, factor = easier
        eased = true.for_loss(loss, factor)
        source = View(self.problem.source, partial(replace, loss=loss))
        start = last.x if last else point.x
        if len(self._solved) > 1:
            start = self._better_start(eased, source, factor).x
        tol = np.clip(TOL_SHARE * target / point.value, LEAST_TOL, 1)
        x, value, gap, _ = self._stage(eased, source, start, tol)
        least = (value - gap) / factor
        if last and gap < math.inf:
            slope = (least - last.value / last.factor) / (last.factor - factor)
            self._bound.include(least + (factor - self._true_factor) * max(slope, 0), 0)
        found = _Eased(loss, factor, x, value, value - eased.penalty(x[:-1]))
        self._solved = [*self._solved[-1:], found]
        reached = self._better_start(true, self.problem.source, self._true_factor)
        return reached if true.improves(point, reached) else point


class L1Continuation(_Continuation):
    """From afar, an l1 that is tiny beside the gradient lets in far too many columns."""

    name = "continuation"

    def propose(self, point: Point, verdict: Verdict, target: float) -> Point:
        true, x, self.is_stalled = self.problem.objective, point.x, True
        excess = shrinking.zeroing_factor(true, point)
        if not FAR < excess < np.inf:
            return point
        for factor in np.geomspace(excess, 1, int(np.log10(excess)) + 2)[1:-1].tolist():
            if self._has_time:
                easier = true.penalised(true.l1 * factor, true.l2)
                x = self._stage(easier, self.problem.source, x, L1_STAGE_TOL).x
        return self.at(x)
