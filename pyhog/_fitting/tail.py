"""A second look at a small estimate of the gap, for the logistic loss.

A long row on its way to the loss's flat tail has much curvature now and none soon, so a quadratic
model can miss a large gap behind it. This model has the heavy rows' true losses instead.
"""

import numpy as np

from pyhog._arrays import Vector
from pyhog._fitting.algebra import dot, times, whitener
from pyhog._fitting.objective import Objective, Point, curvatures, slopes
from pyhog._fitting.rows import RowNumbers

NEWTON_STEPS = 6
SMALL_MOVE = 0.5
"""Over this much of a margin, the loss is as good as quadratic."""
ROUNDING = 1e-13
"""A slope this small is noise, and must not be followed for ever."""


class TailModel:
    """The change in f from a change v, in the coordinates of `Objective.change_from`."""

    def __init__(
        self,
        objective: Objective,
        point: Point,
        heavy: RowNumbers,
        scale: Vector,
        gradient: Vector,
        quadratic: Vector,
    ) -> None:
        self.objective, self.heavy, self.scale = objective, heavy, scale
        self.gradient, self.quadratic = gradient, quadratic
        self.weights, self.signs = objective.rows.weights_of(heavy), objective.rows.targets[heavy]
        self.margins = point.margins[heavy]
        self.losses = np.logaddexp(0, -self.signs * self.margins)
        self.slopes = slopes("logistic", self.margins, self.signs)

    def _value(self, v: Vector, moves: Vector) -> float:
        losses = np.logaddexp(0, -self.signs * (self.margins + moves))
        rise = (
            dot(self.weights, losses - self.losses - self.slopes * moves)
            / self.objective.rows.count
        )
        smooth = dot(v, self.gradient + times(self.quadratic, v) / 2)
        return smooth + rise + ROUNDING * float(np.abs(v).sum())

    def _derivatives(self, v: Vector, moves: Vector) -> tuple[Vector, Vector]:
        margins = self.margins + moves
        factors = [
            curvatures("logistic", margins),
            slopes("logistic", margins, self.signs) - self.slopes,
        ]
        hessian, pulls = self.objective.gram(
            self.heavy, self.weights * factors, np.append(self.scale[:-1], 1)
        )
        gradient = self.gradient + times(self.quadratic, v) + pulls[-1] * (self.scale > 0)
        hessian[-1] *= self.scale[-1]  # so that it stays out if there is no intercept
        hessian[:, -1] *= self.scale[-1]
        return gradient, self.quadratic + hessian

    def _best_length(self, v: Vector, moves: Vector, step: Vector, step_moves: Vector) -> float:
        """To within a factor of two; 0 if the step leads nowhere."""

        def value(length: float) -> float:
            return self._value(v + length * step, moves + length * step_moves)

        length, start = 1.0, value(0)
        while (reached := value(length)) >= start:
            if (length := length / 4) < 1e-12:
                return 0
        while (further := value(2 * length)) < reached:
            length, reached = 2 * length, further
        return length

    def minimise(self, white: Vector, target: float) -> tuple[float, Vector]:
        """How far f can fall, and by which v. It stops once that is more than the target."""
        v, moves, gradient, fall = 0 * self.gradient, 0 * self.margins, self.gradient, 0.0
        for _ in range(NEWTON_STEPS):
            step = -times(white.T, times(white, gradient))
            change = self.objective.change_from(self.scale, step)
            step_moves = self.objective.rows.margins(change, self.heavy)
            if np.abs(step_moves).max(initial=0) < SMALL_MOVE:
                return fall - dot(step, gradient) / 2, v + step
            length = self._best_length(v, moves, step, step_moves)
            v, moves = v + length * step, moves + length * step_moves
            fall = -self._value(v, moves)
            if fall > target or length == 0:
                break
            gradient, hessian = self._derivatives(v, moves)
            white = whitener(hessian)
        return fall, v
