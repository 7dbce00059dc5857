"""The paper's SGD on one chunk, in scaled coordinates.

A column's step falls as the number of times it has been met, to the power -BETA.
"""

import numpy as np

from pyhog._binding.arrays import Vector
from pyhog._optimise.algebra import dot, reciprocal
from pyhog._optimise.certificates.certificate import Verdict
from pyhog._optimise.certificates.lower_bound import LowerBound
from pyhog._optimise.loop import Minimiser, Stage
from pyhog._optimise.methods.epochs import ScaledEpoch
from pyhog._optimise.methods.method import Method
from pyhog._optimise.objective import Objective, Point
from pyhog._optimise.problem import Problem
from pyhog._settings import Settings
from pyhog._sources.memory import InMemory
from pyhog._sources.rows import Rows

BETA = 0.55
"""The paper's. Nearer 1, the steps are less noisy and the start is forgotten more slowly."""
CAUTION = 0.4
"""After n meetings, a column's step is at most Newton's over CAUTION n^BETA."""


def column_steps(objective: Objective, extent: Vector, steps: int) -> Vector:
    """Sized by a column's largest value, so that a rare one cannot make its row overshoot."""
    peak = np.append(np.square(extent - objective.centre).max(axis=0), 1)
    spread = np.append(objective.spread, float(objective.intercept))
    presence = spread * reciprocal(peak)
    # Where one class is rare, only its rows count as meetings, and each pulls as hard as ever.
    curvature = objective.loss.typical_curvature(0)
    met = steps * presence * objective.typical_curvature / curvature
    limits = curvature * peak * (presence.sum() + CAUTION * met**BETA)
    limits[:-1] += objective.count * objective.l2
    return reciprocal(limits) * (spread > 0)


class _OneEpoch(Method):
    name = "scaled SVRG"

    def __init__(self, problem: Problem, x: Vector, scale: Vector) -> None:
        super().__init__(problem)
        self._x, self._scale = x, scale

    def start(self) -> Point:
        return self.at(self._x)

    def propose(self, point: Point, verdict: Verdict, target: float) -> Point:
        objective, scale, seed = self.problem.objective, self._scale, self.problem.settings.seed
        gradient = objective.gradient_in(scale, point.gradient)
        curvature = max(point.curvature, objective.typical_curvature)
        epoch = ScaledEpoch(objective, scale, point.x, gradient, seed, curvature, step_scale=1)
        u = self.problem.source.sweep(epoch, np.zeros_like(point.x))
        end = point.x + objective.change_from(scale, u)
        return self.at(end) if np.isfinite(dot(end, end)) else point


def stepped(objective: Objective, rows: Rows, x: Vector, scale: Vector, seed: int) -> Vector:
    """One step of the usual loop, with nothing to prove."""
    same = {name: getattr(objective, name) for name in ("loss", "l2", "intercept")}
    problem = Problem(objective, InMemory(rows), Settings(**same, threads=rows.threads, seed=seed))
    loop = Minimiser(problem, [Stage(_OneEpoch(problem, x, scale), LowerBound(problem))], None)
    loop.step(target=0)
    return loop.point.x
