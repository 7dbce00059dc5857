"""Newton's method in NumPy alone, for a problem so small that a call to C costs more than a pass.

With A the standardised rows, it takes x <- x - H^-1 g for H = A^T diag(h) A + l2. The slopes that
the step predicts, s + h A step, are a dual point, whose gap bounds the optimum. Anything that is
ill-conditioned or has no finite optimum is left to the next method.
"""

import math

import numpy as np

from pyhog._binding.arrays import Vector
from pyhog._optimise.certificates.certificate import Verdict
from pyhog._optimise.certificates.lower_bound import LowerBound
from pyhog._optimise.methods.method import Method
from pyhog._optimise.objective import Objective, Point
from pyhog._optimise.problem import Problem
from pyhog._sources.rows import Rows

MOST_STEPS, HALVINGS = 12, 8
MOST_INFLATION = 1e7
"""Of any coefficient's variance by the other columns. With more, H's inverse has too few digits."""
MOST_OVERSHOOT = 0.9
ROUNDING = 1e-12
"""As a share of f, which is added to the gap."""


class _Standardised:
    def __init__(self, objective: Objective, rows: Rows) -> None:
        self.loss, self.y, self.free = objective.loss, rows.targets, objective.scale > 0
        X = rows.matrix.view().toarray() if objective.sparse else rows.matrix.values
        A = np.ones((rows.count, objective.size))
        np.subtract(X, objective.centre, out=A[:, :-1])
        self.A = A[:, self.free] * objective.scale[self.free]
        self.weights = rows.weights_of(None) / rows.count
        self.ridges = objective.penalty_in(objective.scale)[self.free]

    def value(self, z: Vector, v: Vector) -> float:
        return float(self.weights @ self.loss.values(z, self.y) + np.vdot(v, self.ridges * v) / 2)

    def hessian(self, curvatures: Vector) -> Vector:
        """`curvatures` are probabilities if there are classes."""
        A = self.A
        if curvatures.ndim == 1:
            return np.asarray((A.T * (self.weights * curvatures)) @ A + np.diag(self.ridges))
        classes, size = curvatures.shape[1], A.shape[1]
        spread = (curvatures[:, :, None] * A[:, None]).reshape(len(A), -1)
        weighted, own = spread.T * self.weights, np.arange(classes)
        blocks = -(weighted @ spread).reshape(classes, size, classes, size)
        blocks[own, :, own] += (weighted @ A).reshape(classes, size, size) + np.diag(self.ridges)
        # Moving all classes together changes nothing, and must not pass for a flat direction.
        blocks += np.diag(np.einsum("kjkj->j", blocks))[:, None] / classes**2
        return np.asarray(blocks.reshape(classes * size, -1))

    def newton(self, z: Vector, v: Vector, target: float) -> tuple[Vector, float] | None:
        """The step, and the gap if it may be under the target. None if H is ill-conditioned."""
        loss, has_classes = self.loss, z.ndim == 2
        slopes = loss.slopes(z, self.y)
        curvatures = loss.probabilities(z) if has_classes else loss.curvatures(z, self.y)
        gradient = (slopes.T * self.weights) @ self.A + self.ridges * v
        try:
            inverse = np.linalg.inv(hessian := self.hessian(curvatures))
        except np.linalg.LinAlgError:
            return None
        inflations = inverse.diagonal() * hessian.diagonal()
        if not 0 < inflations.min(initial=1) <= inflations.max(initial=1) < MOST_INFLATION:
            return None
        step = -(inverse @ gradient.ravel()).reshape(v.shape)
        if not -np.vdot(gradient, step) / 2 <= target:
            return step, math.inf
        moves = self.A @ step.T
        if has_classes:
            moves -= np.einsum("ik,ik->i", curvatures, moves)[:, None]
        if (
            not (-moves if has_classes else loss.overshoots(z, self.y, moves)).max()
            < MOST_OVERSHOOT
        ):
            return None
        heights = loss.heights(z, self.y, slopes + curvatures * moves)
        return step, float(self.weights @ np.abs(heights) + np.vdot(step, self.ridges * step) / 2)


class SmallNewton(Method):
    """It needs the rows in memory, as one part."""

    name = "Newton's method"

    def __init__(self, problem: Problem, bound: LowerBound) -> None:
        super().__init__(problem)
        self._bound = bound

    def start(self) -> Point:
        return Point.unevaluated(self.problem.objective.null_model())

    def propose(self, point: Point, verdict: Verdict, target: float) -> Point:
        self.is_stalled = True
        return self.problem.source.total(lambda rows: self._descend(rows, point.x)) or point

    def _descend(self, rows: Rows, x: Vector) -> Point | None:
        objective, budget = self.problem.objective, self.problem.budget
        small, share = _Standardised(objective, rows), self.problem.settings.tol / 2
        v = (x / objective.scale)[..., small.free]
        z = small.A @ np.zeros_like(v).T + (rows.moves(x) if x[..., :-1].any() else x[..., -1])
        z += 0 if rows.offsets is None else rows.offsets
        start, value = v, small.value(z, v)
        for steps in range(min(MOST_STEPS, budget.max_epochs - budget.steps + 1)):
            if not (found := small.newton(z, v, share * value)):
                return None
            if (gap := found[1] + ROUNDING * value) <= share * value:
                change = np.zeros_like(x)
                change[..., small.free] = v - start
                x, budget.steps = (
                    x + objective.change_from(objective.scale, change),
                    budget.steps + steps,
                )
                # The caller's own margins are rounded otherwise than the copy's.
                self._bound.include(value, gap + math.sqrt(objective.rounding(x) * value))
                return Point.unevaluated(x, value)
            step, moves = found[0], small.A @ found[0].T
            for _ in range(HALVINGS):
                if (tried := small.value(z + moves, v + step)) < value:
                    break
                step, moves = step / 2, moves / 2
            else:
                return None
            z, v, value = z + moves, v + step, tried
        return None
