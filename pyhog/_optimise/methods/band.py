"""A loss with a kink on tall dense rows, through the few near it (Portnoy and Koenker, 1997).

A fit to a sample shows which rows those are. The others are replaced by their mean on each side,
whose loss is at most their mean loss, and equal to it while they all stay there. So the small
problem's optimum bounds the true one from below, and meets it once the band is wide enough.
"""

import math
from dataclasses import replace

import numpy as np

from pyhog._binding.arrays import Vector, as_matrix
from pyhog._optimise.algebra import dot, reciprocal
from pyhog._optimise.certificates.certificate import Verdict
from pyhog._optimise.certificates.lower_bound import LowerBound
from pyhog._optimise.methods.continuation import Solve, Solved
from pyhog._optimise.methods.method import Method
from pyhog._optimise.objective import Objective, Point
from pyhog._optimise.problem import Problem
from pyhog._settings import LEAST_TOL
from pyhog._sources.memory import InMemory
from pyhog._sources.rows import RowNumbers

DEVIATIONS = 3.0
"""The band reaches about this many standard errors of the sample's margins."""
MOST_SHARE = 0.4
"""Of the rows. A wider band saves too little."""
SAMPLE_TOL, STAGE_EPOCHS = 1e-2, 100


def first_band(objective: Objective) -> int:
    """As many rows as are in the sample, which makes their sum least."""
    return int((DEVIATIONS * objective.count * math.sqrt(objective.size)) ** (2 / 3))


class Band(Method):
    """It needs the rows in memory, as one part."""

    name = "interior point on the rows near the kink"

    def __init__(self, problem: Problem, solve: Solve, bound: LowerBound) -> None:
        super().__init__(problem)
        self._solve, self._bound, self._size = solve, bound, first_band(problem.objective)
        self._rows = rows = problem.source.total(lambda rows: rows)
        self._weights, objective = rows.weights_of(None), problem.objective
        self._lengths = np.sqrt(1 + rows.lengths(objective.centre, reciprocal(objective.spread)))
        self._centre: Point | None = None

    def rejected(self, *, shortened: bool) -> None:
        """A wider band may still do better."""

    def _solved(
        self,
        chosen: RowNumbers,
        weights: Vector,
        groups: list[RowNumbers],
        tol: float,
        start: Vector,
    ) -> Solved:
        """For the chosen rows with those weights, and the mean of each group."""
        rows, objective = self._rows, self.problem.objective
        X, shares = (
            [rows.matrix.values[chosen]],
            [self._weights[g] / self._weights[g].sum() for g in groups],
        )
        X += [
            rows.combined(group, each)[None, :-1]
            for group, each in zip(groups, shares, strict=True)
        ]

        def with_means(values: Vector) -> Vector:
            return np.append(
                values[chosen],
                [
                    values[g[0]] + dot(s, values[g] - values[g[0]])
                    for g, s in zip(groups, shares, strict=True)
                ],
            )

        weights = np.append(weights, [self._weights[group].sum() for group in groups])
        few = replace(
            rows,
            matrix=as_matrix(np.vstack(X, dtype=np.float64)),
            targets=with_means(rows.targets),
            weights=weights / weights.mean(),
            offsets=None if rows.offsets is None else with_means(rows.offsets),
        )
        statistics = replace(objective.statistics, rows=few.count, stored=few.matrix.values.size)
        settings = replace(
            self.problem.settings, max_epochs=STAGE_EPOCHS, tol=tol, stderr=False, clusters=()
        )
        stage = Problem(replace(objective, statistics=statistics), InMemory(few), settings)
        self.problem.budget.steps += 1
        return self._solve(stage, start, tol)

    def _from_sample(self, start: Vector) -> Point:
        """Long rows, as those of a rare category are, get a greater chance."""
        chances = self._weights * self._lengths**2
        chances = np.minimum(chances * self._size / chances.sum(), 1)
        chosen = np.flatnonzero(self.problem.random.random(len(chances)) < chances)
        return self.at(
            self._solved(chosen, self._weights[chosen] / chances[chosen], [], SAMPLE_TOL, start).x
        )

    def propose(self, point: Point, verdict: Verdict, target: float) -> Point:
        rows, objective = self._rows, self.problem.objective
        centre = self._centre or self._from_sample(point.x)
        residuals, counts = rows.margins_at(centre.x) - rows.targets, self._weights > 0
        distances = np.where(counts, np.abs(residuals) / self._lengths, np.inf)
        is_near = (distances <= np.partition(distances, self._size)[self._size]) & counts
        sides = (residuals > 0) + 2 * ((rows.targets > 0) & rows.loss.classifies)
        groups = [np.flatnonzero(counts & ~is_near & (sides == side)) for side in range(4)]
        chosen, tol = (
            np.flatnonzero(is_near),
            float(np.clip(target / centre.value / 2, LEAST_TOL, SAMPLE_TOL)),
        )
        found = self._solved(
            chosen, self._weights[chosen], [each for each in groups if len(each)], tol, centre.x
        )
        self._bound.include(found.value, found.gap + objective.rounding(found.x))
        reached, self._size = self.at(found.x), 2 * self._size
        self._centre = reached if reached.value < centre.value else centre
        self.is_stalled = self._size > MOST_SHARE * rows.count
        return self._centre if self._centre.value < point.value else point
