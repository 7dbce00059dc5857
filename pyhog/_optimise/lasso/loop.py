"""Solves for a few columns, and then looks at all of them for any that should join."""

from dataclasses import replace
from functools import partial

import numpy as np

from pyhog._machine import limits
from pyhog._optimise.algebra import ignoring_float_errors
from pyhog._optimise.certificate import shrinking
from pyhog._optimise.certificate.bound import Verdict
from pyhog._optimise.descent import Descent, Report, Stop
from pyhog._optimise.lasso.newton import ProximalNewton
from pyhog._optimise.objective import Objective, Point
from pyhog._settings import Settings
from pyhog._sources.rows import RowNumbers, Rows
from pyhog._sources.source import Source
from pyhog._sources.view import View

FIRST_SET, GROWTH = 200, 2.5
"""The set has no more columns than that, or than this many for each that is in use. A larger one
needs fewer looks at all the columns, and has a dearer Hessian."""
NEARLY = 0.8
"""A column joins once its pull is this share of its l1, so that the set lasts a while."""
FEW_COLUMNS, COPIED_SHARE = 64, 0.5
"""All columns are used in place if there are no more, or if dense rows would need that share."""
ROUGH = 0.5
"""While columns are left out that should not be, the set's gap only has to fall to this share."""
SLOW = 0.4
"""A step that leaves more than this share of the gap is slow."""
LOOK_AGAIN = 0.01
"""With only this share of the set's gap left, slow steps wait for a look at the other columns."""
NEAR = 1e-4
"""Once a step gains less than this share of f, the curvatures hardly change with it."""
MOST_FAILURES = 4
FAR, STAGE_TOL = 1e3, 0.01
"""Continuation begins where the gradient is FAR times the l1. Its stages stop at this gap."""


class WorkingSets(Descent):
    def __init__(
        self, objective: Objective, source: Source, settings: Settings, report: Report
    ) -> None:
        super().__init__(objective, source, settings, report)
        self.begin_at(self.at(objective.null_model()))
        self._columns: RowNumbers = np.arange(0)
        self._newton: ProximalNewton | None = None
        self._products = 0

    @property
    def spent_products(self) -> int:
        return self._products + (self._newton.products if self._newton else 0)

    def penalise(self, l1: float, l2: float) -> None:
        """Keeps the point, the set and its Hessian for other penalties, with a new budget."""
        old, new, point = self.objective, self.objective.penalised(l1, l2), self.point
        coef, gradient = point.x[..., :-1], point.gradient.copy()
        if l2 != old.l2:
            gradient[..., :-1] += (new.ridges - old.ridges) * coef
        value = point.value + (new.penalty(coef) - old.penalty(coef))
        self.objective, self.point = new, replace(point, value=value, gradient=gradient)
        self.steps = self._products = 0
        if self._newton:
            self._newton.objective = self._newton.objective.penalised(l1, l2)
            self._newton.products = 0

    @ignoring_float_errors()
    def approach(self) -> None:
        """Continuation: from afar, an l1 that is tiny beside the gradient lets in far too many
        columns, so larger ones are fitted first."""
        true = self.objective
        excess = (np.abs(shrinking.pulls(true, self.point)) * (true.spread > 0) / true.lassos).max()
        if true.loss.quadratic or not FAR < excess < np.inf:
            return
        spent = 0
        for factor in np.geomspace(excess, 1, int(np.log10(excess)) + 2)[1:-1].tolist():
            self.penalise(true.l1 * factor, true.l2)
            self.max_epochs = max(0, self.settings.max_epochs // 2 - spent)
            self.run(STAGE_TOL)
            spent += self.epochs
        self.penalise(true.l1, true.l2)
        self.steps, self.max_epochs = spent, self.settings.max_epochs

    def _wanted(self) -> tuple[RowNumbers, bool]:
        """The columns for the next set, and whether it has all that should be in it."""
        objective, coef = self.objective, np.atleast_2d(self.point.x[..., :-1])
        pulls = np.atleast_2d(np.abs(shrinking.pulls(objective, self.point))).max(axis=0)
        scores = pulls / objective.lassos * (objective.spread > 0)
        scores[used := coef.any(axis=0)] = np.inf
        if self._newton and np.isin(np.flatnonzero(scores > 1), self._columns).all():
            return self._columns, True
        wanted = np.flatnonzero(scores > min(NEARLY, np.nextafter(scores.max(), -np.inf)))
        most = max(FIRST_SET, int(GROWTH * np.count_nonzero(used)))
        wanted = np.sort(wanted[np.argsort(-scores[wanted])[:most]])
        share = len(wanted) / len(scores)
        copied = 12 * objective.count * objective.frequency[wanted].sum()
        has_room = self.source.costly_passes or limits.has_room_for(copied)
        too_many = not has_room or (share > COPIED_SHARE and not objective.sparse)
        if len(scores) <= FEW_COLUMNS or too_many:
            return np.arange(len(scores)), True
        return wanted, bool(np.count_nonzero(scores > 1) <= most)

    def _working_set(self) -> tuple[ProximalNewton, bool]:
        columns, complete = self._wanted()
        if not self._newton or not np.array_equal(columns, self._columns):
            self._columns, self._products = columns, self.spent_products
            self._newton = ProximalNewton(
                self.objective.only(columns),
                View(self.source, partial(Rows.only, columns=columns)),
                self.random,
                self.settings.threads_for(self.objective.size - 1),
            )
        return self._newton, complete

    def _descend(self, target: float) -> bool:
        """Until the set's own gap is under the target. False if no step was any good."""
        newton, complete = self._working_set()
        if complete:
            newton.prepare_to_finish()
        places, failures = np.append(self._columns, -1), 0
        x, gradient = (each[..., places] for each in (self.point.x, self.point.gradient))
        point = start = replace(self.point, x=x, gradient=gradient)
        gap = first = shrinking.estimate(newton.objective, point)
        goal = min(target, gap / 2) if complete else max(target, ROUGH * gap)
        while failures < MOST_FAILURES and self.epochs < self.max_epochs:
            self.steps += 1
            if (reached := newton.step(point)) is None:
                failures += 1
                continue
            near = point.value - reached.value < NEAR * point.value
            point, before, gap = reached, gap, shrinking.estimate(newton.objective, reached)
            if gap <= goal:
                break
            self.report(self.epochs, min(1, gap / max(point.value, 1e-300)))
            if gap > SLOW * before:
                newton.was_slow(near=near)
                if gap < LOOK_AGAIN * first:
                    break
        if point is not start:
            self.point = self._widened(point, places)
        return point is not start

    def _widened(self, point: Point, places: RowNumbers) -> Point:
        if len(places) == self.objective.size:
            return point
        x = np.zeros_like(self.point.x)
        x[..., places] = point.x
        return self.at(x)

    def _gap(self) -> float:
        return min(self.point.value, shrinking.gap(self.objective, self.source, self.point))

    @ignoring_float_errors()  # a wild step is caught by its objective
    def run(self, tol: float, most_gap: float = np.inf) -> Stop:
        caution = 2.0
        while True:
            target = self.target(tol, most_gap)
            gap = estimate = min(self.point.value, shrinking.estimate(self.objective, self.point))
            if estimate <= target or self.epochs >= self.max_epochs:
                gap = self._gap()
                caution = max(caution, min(2 * gap / max(estimate, 1e-300), 4 * caution))
            self.judged(Verdict(gap))
            if gap <= target:
                return "converged"
            if self.epochs >= self.max_epochs:
                return "max_epochs"
            if not self._descend(target / caution):
                self.judged(Verdict(self._gap()))
                return "converged" if self.verdict.gap <= target else "stalled"

    @ignoring_float_errors()
    def proven_gap(self) -> float | None:
        return self.relative(gap) if (gap := self._gap()) < self.point.value / 2 else None
