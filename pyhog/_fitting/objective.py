"""The objective, and the coordinates in which its columns are centred and of one size."""

from dataclasses import dataclass

import numpy as np

from pyhog._arrays import Vector
from pyhog._fitting.algebra import dot
from pyhog._fitting.rows import RowNumbers, Rows

# The relative gap is (f - f*) / max(f*, floor). The floor is the larger of these shares of the
# intercept-only model's objective and of the mean square of y.
NULL_FLOOR, TARGET_FLOOR = 1e-14, 1e-22


@dataclass(frozen=True)
class Point:
    x: Vector
    """The coefficients, and then the intercept."""
    value: float
    gradient: Vector
    margins: Vector
    curvature: float
    """The loss's mean second derivative."""
    separates: bool


def curvatures(loss: str, margins: Vector) -> Vector:
    if loss == "squared":
        return np.ones_like(margins)
    small = np.exp(-np.minimum(np.abs(margins), 300))
    return np.asarray(small / (1 + small) ** 2)


def slopes(loss: str, margins: Vector, targets: Vector) -> Vector:
    if loss == "squared":
        return margins - targets
    return np.asarray(-targets / (1 + np.exp(np.minimum(targets * margins, 300))))


class Objective:
    """The weighted mean loss plus l2 / 2 |coef|^2."""

    def __init__(self, rows: Rows, l2: float, intercept: bool) -> None:
        # Dense values are checked by their moments, in passing.
        self.rows = rows = rows.checked() if rows.matrix.sparse else rows
        self.l2, self.intercept = l2, intercept
        self.mean, variance, self.frequency = _column_moments(rows)
        # Centring a column costs as much as if it were dense. One that is mostly zeros has a mean
        # under its standard deviation, and does well enough without.
        centred = (self.frequency > 0.5) & intercept
        self.centre = np.where(centred, self.mean, 0.0)
        self.spread = np.where(centred, variance, variance + self.mean**2)
        """Each column's mean square about its centre; 0 if its coefficient should stay 0."""
        self.spread[self.spread < 1e-290] = 0

    @property
    def size(self) -> int:
        return len(self.centre) + 1

    def null_model(self) -> Vector:
        """The best model with no coefficients."""
        x = np.zeros(self.size)
        if self.intercept:
            mean = np.average(self.rows.targets, weights=self.rows.weights)
            x[-1] = mean if self.rows.loss == "squared" else 2 * np.arctanh(mean * (1 - 1e-16))
        return x

    def at(self, x: Vector, **lengths: Vector) -> Point:
        sums, count, coef = self.rows.sums(x, None, **lengths), self.rows.count, x[:-1]
        gradient = sums.gradient / count
        gradient[:-1] += self.l2 * coef
        value = sums.loss / count + (self.l2 / 2 * dot(coef, coef) if self.l2 else 0)
        separates = self.rows.loss == "logistic" and sums.mistakes == 0
        return Point(x, value, gradient, sums.margins, sums.curvature / count, separates)

    def best_share(self, start: Point, end: Point) -> float:
        """How far towards `end` the objective is least, from the margins alone. It is found
        closely, so that a row which bars the way is left where its curvature shows."""
        rows, moves, change = self.rows, end.margins - start.margins, (end.x - start.x)[:-1]
        pulls = moves / rows.count if rows.weights is None else moves * rows.weights / rows.count

        def falls(share: float) -> bool:
            loss = dot(pulls, slopes(rows.loss, start.margins + share * moves, rows.targets))
            return loss + self.l2 * dot(start.x[:-1] + share * change, change) < 0

        low = 1.0 if falls(0) else 0.0
        while low and not falls(low):
            low /= 16
        high = min(1, 16 * low)
        for _ in range(16 if 0 < low < high else 0):
            low, high = (
                ((low + high) / 2, high) if falls((low + high) / 2) else (low, (low + high) / 2)
            )
        return low

    def floor(self, null: Point) -> float:
        return max(NULL_FLOOR * null.value, TARGET_FLOOR * float(null.x[-1]) ** 2)

    def gradient_in(self, scale: Vector, gradient: Vector) -> Vector:
        """With respect to the v of `change_from`."""
        centred: Vector = np.append(gradient[:-1] - self.centre * gradient[-1], gradient[-1])
        return scale * centred

    def change_from(self, scale: Vector, v: Vector) -> Vector:
        """The change to x that adds scale_j v_j to each centred column's coefficient."""
        change = scale * v
        change[-1] -= dot(self.centre, change[:-1])
        return change

    def gram(self, rows: RowNumbers | None, factors: Vector, scale: Vector) -> Vector:
        """Sums of factor b b^T / N, where b is a row in the coordinates v."""
        sums = self.rows.gram(rows, factors / self.rows.count, self.centre, scale[:-1])
        sums[:, -1, :] *= scale[-1]
        sums[:, :, -1] *= scale[-1]
        return sums

    def penalty_in(self, scale: Vector) -> Vector:
        """The diagonal that the penalty adds to the Hessian in v."""
        return np.append(self.l2 * scale[:-1] ** 2, 0)


def _column_moments(rows: Rows) -> tuple[Vector, Vector, Vector]:
    """Means, variances and shares of stored values. Measuring from one of the rows keeps the digits
    of a column such as a timestamp, and gives a constant column no variance at all."""
    shift = rows.matrix.row(0 if rows.weights is None else int(rows.weights.argmax()))
    with np.errstate(all="ignore"):
        first, second, stored = rows.moments(shift) / rows.count
        absent = np.where(stored < 1 - 1e-11, 1 - stored, 0) if rows.matrix.sparse else 0 * stored
        first, second = first - absent * shift, second + absent * shift**2
    if not np.isfinite(second + shift**2).all():
        rows.checked()
        raise ValueError("X has values whose squares overflow; rescale it")
    return shift + first, np.maximum(second - first**2, 0), 1 - absent
