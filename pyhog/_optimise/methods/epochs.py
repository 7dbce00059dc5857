"""The settings for an epoch, which each part works out for its own rows."""

import math
from dataclasses import dataclass

import numpy as np

from pyhog._binding.arrays import Vector
from pyhog._optimise.algebra import dot
from pyhog._optimise.objective import Objective
from pyhog._sources.rows import Rows

ALPHA = 1 / 3
"""A whitened step. Smaller ones follow the gradient's flow more closely, but each must change
coordinates."""
WARM_STEPS, WARM_ALPHA = 4, 2 / 3
"""They bring u near the answer before it is averaged, and each reads a batch a second time."""
RUNS_PER_COLUMN, LONGEST_RUN = 125, 64
"""With that many runs of neighbouring rows, there are enough even if each is one row repeated."""
SPARSE_BATCH, DENSE_BATCH = 16, 32
"""Larger batches fill the vectors and share the cost of centring, but allow a smaller step."""
POWER_SAMPLE, POWER_SHARE = 512, 24
"""The top curvature is found from that many rows, or from one in this many if that is more."""
SURE_MARGIN, LEAST_CHANCE = 2.5, 0.1
"""Past that margin, a row's chance of a visit falls as its curvature does."""


@dataclass(frozen=True)
class _Anchored:
    """The fields are those that the epochs of pyhog_fit.h have in common."""

    objective: Objective
    scale: Vector
    anchor: Vector
    gradient: Vector
    seed: int

    def _run(
        self,
        name: str,
        rows: Rows,
        u: Vector,
        begin: float,
        workers: int,
        options: dict[str, object],
        **fields: object,
    ) -> Vector:
        return rows.epoch(
            name,
            u,
            workers,
            options | {"seed": self.seed + int(begin * 2**32)},
            anchor=rows.margins_at(self.anchor),
            centre=self.objective.centre,
            scale=self.scale,
            gradient=self.gradient,
            ridges=np.ascontiguousarray(self.objective.ridges),
            **fields,
        )


@dataclass(frozen=True)
class WhitenedEpoch(_Anchored):
    whitener: Vector
    step_sum: float
    """What its steps add up to."""
    may_use_runs: bool
    averaged = True

    def __call__(self, rows: Rows, u: Vector, begin: float, end: float) -> Vector:
        step_sum, whole = self.step_sum * (end - begin), end - begin == 1
        steps = min(math.ceil(step_sum / ALPHA), rows.count)
        run = rows.count // (RUNS_PER_COLUMN * self.objective.size) * self.may_use_runs
        return self._run(
            "whitened_epoch",
            rows,
            u,
            begin,
            rows.most_workers(),
            {"average": whole},
            whitener=self.whitener,
            run_rows=min(max(1, run), LONGEST_RUN),
            steps=steps,
            step_sum=step_sum,
            warm_steps=min(WARM_STEPS, steps // 3) * whole,
            warm_alpha=WARM_ALPHA / ALPHA * step_sum / steps,
        )


@dataclass(frozen=True)
class ScaledEpoch(_Anchored):
    """Column j's step on one row's gradient is about scale_j^2."""

    curvature: float
    """The loss's mean second derivative."""
    step_scale: float

    @property
    def averaged(self) -> bool:
        return not self.objective.sparse

    def __call__(self, rows: Rows, u: Vector, begin: float, end: float) -> Vector:
        objective, sparse = self.objective, self.objective.sparse
        if ScaledEpoch not in rows.memo:
            rows.memo[ScaledEpoch] = self._top_eigenvalue(rows)
        penalty = objective.penalty_in(self.scale).max()
        curvature = rows.memo[ScaledEpoch] * self.curvature + penalty
        batch_size = min(SPARSE_BATCH if sparse else DENSE_BATCH, rows.count)
        rate = self.step_scale * min(2 if sparse else 1, 1 / (batch_size * max(curvature, 1e-300)))
        # Over the epoch a sparse step falls to zero, so workers need to publish half as often.
        curvature /= 2 if sparse else 1
        workers = self._workers(rows, rate, curvature)
        batch_size = max(1, min(batch_size, int(0.5 / max((workers - 1) * rate * curvature, 1e-9))))
        rate = min(rate, 0.5 / max((workers - 1) * curvature, 1e-300))
        options = {
            "schedule": "backoff",
            "alpha": rate * batch_size * (1 - begin if sparse else 1),
            "batch_size": batch_size,
            "average": self.averaged and end - begin == 1,
            "burn_in": 0.5,
        }
        return self._run(
            "epoch",
            rows,
            u,
            begin,
            workers,
            options,
            decay=(end - begin) / (1 - begin),
            curvature=curvature,
            weights=self._thinned_weights(rows) if sparse else rows.weights,
            lengths=rows.lengths(objective.centre, self.scale[:-1] ** 2) if sparse else None,
        )

    def _thinned_weights(self, rows: Rows) -> Vector | None:
        """A row far from the boundary corrects little, so it is visited seldom and counts more."""
        if not rows.loss.classifies or not self.anchor[:-1].any():
            return rows.weights
        chances = np.abs(rows.margins_at(self.anchor), dtype=np.float32)
        np.exp(SURE_MARGIN - chances, out=chances)
        np.clip(chances, LEAST_CHANCE, 1, out=chances)
        draws = np.random.default_rng(self.seed).random(rows.count, np.float32)
        weights = np.divide(draws < chances, chances, dtype=np.float64)
        return weights if rows.weights is None else weights * rows.weights

    def _top_eigenvalue(self, rows: Rows) -> float:
        """Of the rows' mean outer product in u, by power iteration on a sample. That errs upwards,
        by about a row's squared length over the sample's size."""
        objective, count, random = self.objective, rows.count, np.random.default_rng(self.seed)
        chosen = np.sort(
            random.choice(count, min(count, max(POWER_SAMPLE, count // POWER_SHARE)), replace=False)
        )
        quadratic = rows.quadratic(rows.weights)
        u = random.random(len(self.scale)) - 0.25
        if objective.sparse:  # the top direction is near that of the uncentred columns' means
            means = self.scale * np.append(objective.mean - objective.centre, 1)
            u = means + u * np.sqrt(dot(means, means) / len(u) + 1e-300)
        for _ in range(2 if objective.sparse else 4):
            x = objective.change_from(self.scale, u / max(np.sqrt(dot(u, u)), 1e-300))
            u = objective.gradient_in(self.scale, quadratic.sums(x, chosen).gradient) / len(chosen)
        return float(np.sqrt(dot(u, u)))

    def _workers(self, rows: Rows, rate: float, curvature: float) -> int:
        """As many as gain more than they lose by publishing often enough to stay stable."""
        most = rows.most_workers()
        exchange_rows = self.objective.size / rows.values_per_row / 3
        counts = np.arange(1, most + 1)
        speeds = counts / (1 + exchange_rows * 2 * (counts - 1) * rate * curvature)
        return most if rows.simulate else int(counts[speeds.argmax()])
