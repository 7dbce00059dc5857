"""The only loop: ask the certificate, ask the method for a point, and keep it if it is better."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from pyhog._binding.arrays import Vector
from pyhog._optimise import line_search
from pyhog._optimise.algebra import ignoring_float_errors
from pyhog._optimise.certificates.certificate import Certificate, Verdict
from pyhog._optimise.methods.method import Method
from pyhog._optimise.objective import Point
from pyhog._optimise.problem import Budget, Problem
from pyhog._settings import Settings

ROUNDING_FLOORS = 100
"""Rounding in the margins may loosen the stop to this many floors. More would let wild coefficients
excuse their own gap."""

Stop = Literal["converged", "separable", "stalled", "max_epochs"]


@dataclass(frozen=True)
class Stage:
    method: Method
    certificate: Certificate
    product_limit: Callable[[Budget], float] = lambda _: math.inf


class Minimiser:
    def __init__(self, problem: Problem, stages: Iterable[Stage], start: Vector | None) -> None:
        self.problem, self._stages = problem, iter(stages)
        self._stage, self.verdict = next(self._stages), Verdict(math.inf)
        self.methods: list[str] = []
        """Those that have proposed a point, in order."""
        self._consecutive_failures = self._next_try = 0
        self._begin(start)

    @ignoring_float_errors()
    def _begin(self, x: Vector | None) -> None:
        self.point = self._stage.method.start()
        self.floor = self.problem.objective.floor(self.point) if self.point.is_evaluated else 0.0
        if x is not None and self._improves(given := self._stage.method.at(x)):
            self.point = given

    def _next_stage(self) -> bool:
        if (stage := next(self._stages, None)) is None:
            return False
        self._stage = stage
        if not (self.floor and self.point.is_evaluated):
            self._begin(self.point.x)
        return True

    def target(self, tol: float, most_gap: float = math.inf) -> float:
        """The gap that ends the fit."""
        found = max(min(tol * self.point.value / (1 + tol), most_gap), tol * self.floor)
        if found < (most := ROUNDING_FLOORS * self.floor):
            return max(found, min(self.problem.objective.rounding(self.point.x), most))
        return found

    def _proves(self, target: float, *, last: bool) -> bool:
        value = self.point.value
        if value == math.inf:
            return False
        # No loss is negative, so f is a bound on its own gap.
        judge = self._stage.certificate.judge
        self.verdict = Verdict(value) if value <= target else judge(self.point, target, last=last)
        relative = float(np.fmin(self.verdict.gap, value)) / max(value, self.floor, 1e-300)
        self.problem.report(self.problem.budget.epochs, relative)
        return self.verdict.gap <= target

    @ignoring_float_errors()  # A wild step is caught by its objective.
    def run(self, tol: float, most_gap: float = math.inf) -> Stop:
        """Until the gap is under `most_gap` as well as relatively under `tol`."""
        objective, budget = self.problem.objective, self.problem.budget
        while True:
            if self.point.separates and objective.grows_freely(self.point.x):
                return "separable"
            budget.product_limit = self._stage.product_limit(budget)
            if budget.products + 1 >= budget.product_limit and self._next_stage():
                continue
            if self._proves(target := self.target(tol, most_gap), last=budget.is_spent):
                return "converged"
            is_stalled = self._stage.method.is_stalled or self.verdict.rounding_limited
            if is_stalled and self._next_stage():
                continue
            if budget.is_spent:
                return "max_epochs"
            if is_stalled:
                return "converged" if self._proves(target, last=True) else "stalled"
            if not self._followed_certificate():
                self.step(target)

    def _improves(self, tried: Point) -> bool:
        return self.problem.objective.improves(self.point, tried)

    def _shortened(self, tried: Point) -> Point:
        objective, source = self.problem.objective, self.problem.source
        return line_search.shortened(objective, source, self.point, tried, self._stage.method.at)

    def step(self, target: float) -> None:
        method = self._stage.method
        if (tried := method.propose(self.point, self.verdict, target)) is self.point:
            return method.rejected(shortened=False)
        if method.name not in self.methods:
            self.methods.append(method.name)
        if self._improves(tried):
            method.accepted(self.point, tried)
        elif self._improves(tried := self._shortened(tried)):
            method.rejected(shortened=True)
        else:
            return method.rejected(shortened=False)
        self.point = tried
        return None

    def _followed_certificate(self) -> bool:
        """Its direction ignores the rows that it left out, which may bar the way. Each time that it
        gains less than the method expects to, it waits longer for its next turn."""
        verdict, budget = self.verdict, self.problem.budget
        if verdict.direction is None or budget.steps < self._next_try:
            return False
        tried = self._shortened(self._stage.method.at(self.point.x + verdict.direction))
        wanted = min(verdict.estimate, verdict.gap / 100)
        if self._improves(tried) and self.point.value - tried.value > wanted:
            self.point, self._consecutive_failures, budget.steps = tried, 0, budget.steps + 1
            return True
        self._consecutive_failures += 1
        self._next_try = budget.steps + 1 + self._consecutive_failures
        return False

    def sharpen(self) -> None:
        """From now on the last digits matter more than the cost."""
        while not self._stage.method.sharpen() and self._next_stage():
            pass

    def penalise(self, l1: float, l2: float, settings: Settings) -> bool:
        """Goes on with other penalties, settings and budget, if the method has anything to keep."""
        old, new = self.problem.objective, self.problem.objective.penalised(l1, l2)
        self.problem.objective, self.problem.budget = new, Budget(settings.max_epochs)
        self.problem.settings = settings
        if not (new.has_corners and self._stage.method.penalise()):
            return False
        coef, gradient = self.point.x[..., :-1], self.point.gradient.copy()
        if l2 != old.l2:
            gradient[..., :-1] += (new.ridges - old.ridges) * coef
        value = self.point.value + (new.penalty(coef) - old.penalty(coef))
        self.point = replace(self.point, value=value, gradient=gradient)
        return True

    @ignoring_float_errors()
    def proven_gap(self) -> float | None:
        """A relative gap that the certificate can vouch for, after a fit that fell short."""
        budget, value = self.problem.budget, self.point.value
        budget.max_epochs, budget.product_limit = budget.max_epochs + 1, math.inf
        looser = min(4 * self.verdict.gap, value / 2)
        gap = self._stage.certificate.judge(self.point, looser, last=True).gap
        budget.max_epochs -= 1
        return gap / max(value - gap, self.floor, 1e-300) if gap <= looser else None
