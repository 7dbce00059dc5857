"""Continuation: a hard problem is reached through easier ones, each fitted from the last."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from pyhog._binding.arrays import Vector
from pyhog._optimise.certificates import shrinking
from pyhog._optimise.certificates.certificate import Verdict
from pyhog._optimise.certificates.lower_bound import LowerBound
from pyhog._optimise.methods.method import Method
from pyhog._optimise.objective import Objective, Point
from pyhog._optimise.problem import Problem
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
    def __init__(self, problem: Problem, solve: Solve) -> None:
        super().__init__(problem)
        self._solve = solve

    def _stage(self, objective: Objective, source: Source, x: Vector, tol: float) -> Solved:
        settings = replace(self.problem.settings, max_epochs=STAGE_EPOCHS, stderr=False)
        found = self._solve(stage := Problem(objective, source, settings), x, tol)
        self.problem.budget.steps += stage.budget.epochs
        self.name = f"continuation ({', '.join(found.methods)})" if found.methods else self.name
        return found

    @property
    def _has_time(self) -> bool:
        """Half of the epochs are kept for the true problem."""
        return 2 * self.problem.budget.epochs < self.problem.budget.max_epochs


class LossContinuation(_Continuation):
    """Each easier loss comes with a factor k on the penalties, which is 1 for the true one. The
    least objective over k is convex in k, so the line through two of them bounds the true one from
    below. That often ends the fit while a Hessian still has many rows."""

    name = "continuation"

    def __init__(self, problem: Problem, solve: Solve, bound: LowerBound) -> None:
        super().__init__(problem, solve)
        self._bound = bound

    def propose(self, point: Point, verdict: Verdict, target: float) -> Point:
        true, best, x, self.is_stalled = self.problem.objective, point, point.x, True
        mean_loss, loss = point.value - true.penalty(x[..., :-1]), true.loss
        earlier: tuple[float, float] | None = None
        while self._has_time and (easier := loss.eased(mean_loss, true.loss)):
            loss, factor = easier
            eased = replace(true, loss=loss, l1=true.l1 * factor, l2=true.l2 * factor)
            source = View(self.problem.source, partial(replace, loss=loss))
            x, value, gap, _ = self._stage(eased, source, x, TOL_SHARE * self.problem.settings.tol)
            mean_loss = max(value - eased.penalty(x[..., :-1]), 0)
            best = reached if true.improves(best, reached := self.at(x)) else best
            if earlier and gap < math.inf:
                least = (value - gap) / factor
                self._bound.include(
                    least + (factor - 1) * (least - earlier[1]) / (earlier[0] - factor), 0
                )
                if (
                    self._bound.judge(best, target, last=False).gap
                    <= target * best.value / point.value
                ):
                    break
            earlier = factor, value / factor
        return best


class L1Continuation(_Continuation):
    """From afar, an l1 that is tiny beside the gradient lets in far too many columns."""

    name = "continuation"

    def propose(self, point: Point, verdict: Verdict, target: float) -> Point:
        true, x, self.is_stalled = self.problem.objective, point.x, True
        excess = (
            np.abs(shrinking.centred_gradient(true, point)) * (true.spread > 0) / true.lassos
        ).max()
        if not FAR < excess < np.inf:
            return point
        for factor in np.geomspace(excess, 1, int(np.log10(excess)) + 2)[1:-1].tolist():
            if self._has_time:
                easier = true.penalised(true.l1 * factor, true.l2)
                x = self._stage(easier, self.problem.source, x, L1_STAGE_TOL).x
        return self.at(x)
