"""l1 and bounds, by proximal Newton steps (Lee, Sun and Saunders, 2014) on a working set:

    x <- argmin_v  g^T (v - x) + (v - x)^T H (v - x) / 2 + l1 |v|_1,  lower <= v <= upper,

over a few columns. A pass over all of them then shows whether any other should join.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from pyhog._binding.arrays import Vector
from pyhog._machine import limits
from pyhog._optimise.certificates import shrinking
from pyhog._optimise.certificates.certificate import Verdict
from pyhog._optimise.methods.method import Method
from pyhog._optimise.methods.proximal.newton import ProximalNewton
from pyhog._optimise.objective import Objective, Point
from pyhog._optimise.problem import Problem
from pyhog._sources.rows import RowNumbers, Rows
from pyhog._sources.view import View

FIRST_SET, GROWTH = 200, 2.5
"""The set has no more columns than that, or than this many for each that is in use. A larger one
needs fewer looks at all the columns, and has a dearer Hessian."""
NEARLY = 0.8
"""A column joins once its gradient is this share of its l1, so that the set lasts a while."""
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


def _scores(objective: Objective, point: Point) -> Vector:
    """Over 1 for a column that should join. Those with no l1 are ranked by what they would gain."""
    pulls, lassos = shrinking.pulls(objective, point), objective.lassos
    if objective.has_lassos:
        return pulls / lassos
    gains = pulls * objective.scale[:-1] * (lassos == 0)
    return np.where(lassos > 0, pulls / lassos, (gains > 0) * (2 + gains / (gains.max() or 1)))


class WorkingSets(Method):
    name = "proximal Newton on working sets"

    def __init__(self, problem: Problem, estimate: Callable[[Objective, Point], float]) -> None:
        """`estimate` is its certificate's guess at the gap."""
        super().__init__(problem)
        self._estimate = estimate
        self._columns: RowNumbers = np.arange(0)
        self._newton: ProximalNewton | None = None
        self._caution = 2.0
        """How many times its estimate the certificate's gap may turn out to be."""

    def penalise(self) -> bool:
        """The set and its Hessian are kept."""
        if self._newton:
            objective = self.problem.objective
            self._newton.objective = self._newton.objective.penalised(objective.l1, objective.l2)
        self._caution, self.is_stalled = 2.0, False
        return True

    def sharpen(self) -> bool:
        return True

    def _wanted(self, point: Point) -> tuple[RowNumbers, bool]:
        """The columns for the next set, and whether it has all that should be in it."""
        objective, coef = self.problem.objective, np.atleast_2d(point.x[..., :-1])
        scores = _scores(objective, point)
        scores[used := coef.any(axis=0)] = np.inf
        if self._newton and np.isin(np.flatnonzero(scores > 1), self._columns).all():
            return self._columns, True
        wanted = np.flatnonzero(scores > min(NEARLY, np.nextafter(scores.max(), -np.inf)))
        most = max(FIRST_SET, int(GROWTH * np.count_nonzero(used)))
        wanted = np.sort(wanted[np.argsort(-scores[wanted])[:most]])
        share = len(wanted) / len(scores)
        copied = 12 * objective.count * objective.frequency[wanted].sum()
        has_room = self.problem.source.costly_passes or limits.has_room_for(copied)
        too_many = not has_room or (share > COPIED_SHARE and not objective.sparse)
        if len(scores) <= FEW_COLUMNS or too_many:
            return np.arange(len(scores)), True
        return wanted, bool(np.count_nonzero(scores > 1) <= most)

    def _working_set(self, point: Point) -> tuple[ProximalNewton, bool]:
        problem, (columns, complete) = self.problem, self._wanted(point)
        if not self._newton or not np.array_equal(columns, self._columns):
            source = View(problem.source, partial(Rows.only, columns=columns))
            self._columns = columns
            self._newton = ProximalNewton(problem, problem.objective.only(columns), source)
        return self._newton, complete

    def propose(self, point: Point, verdict: Verdict, target: float) -> Point:
        """It steps until the set's own gap is under the target."""
        ratio = verdict.gap / max(verdict.estimate, 1e-300)
        self._caution = max(self._caution, min(2 * ratio, 4 * self._caution))
        (newton, complete), budget = self._working_set(point), self.problem.budget
        if complete:
            newton.prepare_to_finish()
        places, failures, target = np.append(self._columns, -1), 0, target / self._caution
        best = start = replace(point, x=point.x[..., places], gradient=point.gradient[..., places])
        gap = first = self._estimate(newton.objective, start)
        goal = min(target, gap / 2) if complete else max(target, ROUGH * gap)
        while failures < MOST_FAILURES and not budget.is_spent:
            budget.steps += 1
            if (reached := newton.step(best)) is None:
                failures += 1
                continue
            near = best.value - reached.value < NEAR * best.value
            best, before, gap = reached, gap, self._estimate(newton.objective, reached)
            if gap <= goal:
                break
            self.problem.report(budget.epochs, min(1, gap / max(best.value, 1e-300)))
            if gap > SLOW * before:
                newton.was_slow(near=near)
                if gap < LOOK_AGAIN * first:
                    break
        if best is start or len(places) == self.problem.objective.size:
            return point if best is start else best
        x = np.zeros_like(point.x)
        x[..., places] = best.x
        return self.at(x)
