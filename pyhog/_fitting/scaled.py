"""Epochs with a step for each column, for data too wide for a full Hessian."""

from dataclasses import replace

import numpy as np

from pyhog._arrays import Vector
from pyhog._fitting.algebra import dot, reciprocal, times
from pyhog._fitting.objective import Objective, Point

LONGEST_TIME = 8
"""What an epoch's steps add up to on a frequent column, in units of its own curvature."""
SPARSE_BOLDNESS = 5
"""Sparse rows take this many times the step that suit a typical row, as theirs is clipped."""
QUICK_INTERCEPT = 30
FLATTEST = 1e-4
"""Without a penalty to vouch for more, no direction is taken to be flatter than this share of its
columns' curvature."""
HISTORY = 5
SPARSE_BATCH, DENSE_BATCH = 16, 32


class Scaled:
    def __init__(self, objective: Objective, random: np.random.Generator) -> None:
        self.objective, self.rows, self.random = objective, objective.rows, random
        self.scale = np.sqrt(self._column_steps())
        self.lengths = np.empty(self.rows.count)
        self.null = objective.at(
            objective.null_model(),
            lengths=self.lengths,
            centre=objective.centre,
            metric=self.scale[:-1] ** 2,
        )
        self.lengths += self.scale[-1] ** 2
        self.top = self._top_eigenvalue()
        self.trust, self.flattest = 1.0, FLATTEST
        self.secants, self.secant_count = np.empty((2, HISTORY, objective.size)), 0

    def _column_steps(self) -> Vector:
        """The step on one row's gradient. Three things limit it: a row's columns together must not
        overshoot; a frequent column needs only so much; and an epoch must not overshoot on the
        penalty, whose gradient it may hold fixed."""
        objective, count = self.objective, self.rows.count
        # For the logistic loss, a guess at the optimum's: half that of the intercept alone.
        curvature = (
            1.0
            if self.rows.loss == "squared"
            else 0.125 / np.cosh(objective.null_model()[-1] / 2) ** 2
        )
        crowding = self.rows.values_per_row / (SPARSE_BOLDNESS if self.rows.matrix.sparse else 1)
        spread = np.append(objective.spread, float(objective.intercept))
        frequency = np.append(np.maximum(objective.frequency, 1e-300), 1)
        limits = curvature * spread * (crowding / frequency + count / LONGEST_TIME)
        # A quick intercept centres the other columns in effect, which their slow drift needs.
        limits[-1] = max(limits[-1] / QUICK_INTERCEPT, curvature * SPARSE_BATCH * 8)
        limits[:-1] += count * objective.l2
        return reciprocal(limits) * (spread > 0)

    def _top_eigenvalue(self) -> float:
        """Of the rows' mean outer product in u, by power iteration on a sample. That errs upwards,
        by about a row's squared length over the sample's size."""
        objective, count = self.objective, self.rows.count
        chosen = np.sort(
            self.random.choice(count, min(count, max(512, count // 24)), replace=False)
        )
        quadratic = replace(self.rows, loss="squared", targets=np.zeros(count))
        u = self.random.random(len(self.scale)) - 0.25
        for _ in range(4):
            x = objective.change_from(self.scale, u / max(np.sqrt(dot(u, u)), 1e-300))
            u = objective.gradient_in(self.scale, quadratic.sums(x, chosen).gradient) / len(chosen)
        return float(np.sqrt(dot(u, u)))

    def prepare(self, point: Point) -> None:
        """There is nothing to estimate anew."""

    def gap(self, point: Point, target: float) -> float:
        """|g|^2 / (2 mu) bounds the gap where f is mu-strongly convex."""
        objective = self.objective
        intercept = point.gradient[-1] * objective.intercept
        gradient = point.gradient[:-1] - objective.mean * intercept
        convexity = objective.l2 + self.flattest * point.curvature * objective.spread
        terms = np.divide(
            gradient, convexity, out=np.zeros_like(gradient), where=objective.spread > 0
        )
        return dot(gradient, terms) / 2 + float(intercept) ** 2 / max(point.curvature, 1e-300)

    def _extrapolation(self, gradient: Vector) -> Vector:
        """The best u along the last few steps, by the curvature that they met. This speeds up the
        flat directions as conjugate gradients would."""
        steps, turns = self.secants[:, : min(self.secant_count, HISTORY)]
        if not len(steps):
            return np.zeros_like(gradient)
        curvature = np.einsum("ik,jk->ij", steps, turns)
        values, vectors = np.linalg.eigh((curvature + curvature.T) / 2)
        # On a quadratic it would be symmetric, so its asymmetry is the size of its errors.
        kept = values > np.abs(curvature - curvature.T).max() / 10 + 1e-10
        shares = vectors[:, kept] @ (vectors[:, kept].T @ times(steps, gradient) / -values[kept])
        return times(steps.T, shares)

    def _workers(self, rate: float, curvature: float) -> int:
        """As many as gain more than they lose by publishing often enough to stay stable."""
        most = self.rows.most_workers()
        exchange_rows = self.objective.size / self.rows.values_per_row / 3
        counts = np.arange(1, most + 1)
        speeds = counts / (1 + exchange_rows * 2 * (counts - 1) * rate * curvature)
        return most if self.rows.simulate else int(counts[speeds.argmax()])

    def step(self, point: Point, seed: int) -> Vector:
        """The change to x from one epoch."""
        objective, sparse = self.objective, self.rows.matrix.sparse
        gradient = objective.gradient_in(self.scale, point.gradient)
        curvature = self.top * point.curvature + objective.penalty_in(self.scale).max()
        batch_size = min(SPARSE_BATCH if sparse else DENSE_BATCH, self.rows.count)
        rate = self.trust * min(2 if sparse else 1, 1 / (batch_size * max(curvature, 1e-300)))
        workers = self._workers(rate, curvature)
        batch_size = max(1, min(batch_size, int(0.5 / max((workers - 1) * rate * curvature, 1e-9))))
        rate = min(rate, 0.5 / max((workers - 1) * curvature, 1e-300))
        self.u = self.rows.epoch(
            self._extrapolation(gradient),
            workers=workers,
            batch_size=batch_size,
            alpha=rate * batch_size,
            seed=seed,
            average=not sparse,
            anchor=point.margins,
            centre=objective.centre,
            scale=self.scale,
            gradient=gradient,
            l2=objective.l2,
            curvature=curvature,
            lengths=self.lengths if sparse else None,
        )
        return objective.change_from(self.scale, self.u)

    def succeeded(self, before: Point, after: Point, gap: float) -> None:
        self.trust = min(1, 1.5 * self.trust)
        turn = self.objective.gradient_in(self.scale, after.gradient - before.gradient)
        if (bend := dot(self.u, turn)) > 0:
            self.secants[:, self.secant_count % HISTORY] = (
                self.u / np.sqrt(bend),
                turn / np.sqrt(bend),
            )
            self.secant_count += 1
            change = (after.x - before.x)[:-1]
            diagonal = after.curvature * dot(change, change * self.objective.spread)
            self.flattest = min(self.flattest, bend / max(diagonal, 1e-300) / 10)

    def failed(self, *, salvaged: bool) -> None:
        self.trust /= 1 if self.secant_count else 3
        self.secant_count = 0
