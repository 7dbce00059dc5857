"""The engine's settings for an epoch, which each part works out for its own rows."""

from dataclasses import dataclass

import numpy as np

from pyhog._binding.arrays import Vector
from pyhog._optimise.algebra import dot
from pyhog._optimise.objective import Objective
from pyhog._sources.rows import Rows

FEWEST_UPDATES = 100
"""More batches follow the gradient's flow more closely, but each must change coordinates."""
ROWS_PER_COLUMN_FOR_RUNS = 1000
"""With this many, there are enough runs of neighbouring rows even if each is one row repeated."""
TOP_CURVATURE = 1.5
"""In whitened coordinates it would be 1, were the estimate exact."""
SPARSE_BATCH, DENSE_BATCH = 16, 32
"""Larger batches fill the vectors and share the cost of centring, but allow a smaller step."""
WHITENED_BATCH = 512
"""Past this, a larger batch saves little, unless changing coordinates is dear."""
POWER_SAMPLE, POWER_SHARE = 512, 24
"""The top curvature is found from that many rows, or from one in this many if that is more."""
SURE_MARGIN, LEAST_CHANCE = 2.5, 0.1
"""Past that margin, a row's chance of a visit falls as its curvature does."""


@dataclass(frozen=True)
class _Anchored:
    """The fields are those of pyhog_fit_epoch."""

    objective: Objective
    scale: Vector
    anchor: Vector
    gradient: Vector
    seed: int

    def _run(self, rows: Rows, u: Vector, begin: float, **settings: object) -> Vector:
        return rows.epoch(
            u,
            seed=self.seed + int(begin * 2**32),
            anchor=rows.margins_at(self.anchor),
            centre=self.objective.centre,
            scale=self.scale,
            gradient=self.gradient,
            l2=self.objective.l2,
            **settings,  # type: ignore[arg-type]
        )


@dataclass(frozen=True)
class WhitenedEpoch(_Anchored):
    whitener: Vector
    time: float
    """What its steps add up to."""
    may_use_runs: bool
    averaged = True

    def __call__(self, rows: Rows, u: Vector, begin: float, end: float) -> Vector:
        count, time = rows.count, self.time * (end - begin)
        # Workers x alpha x curvature must stay under 1/2, so more workers need more batches; and
        # changing coordinates costs each batch as much as size^2 values of data.
        updates_per_worker = 2 * TOP_CURVATURE * time
        cheap_batch = self.objective.size**2 / rows.values_per_row
        workers = rows.most_workers()
        if not rows.simulate:
            workers = max(1, min(workers, int(2 * count / cheap_batch / updates_per_worker)))
        updates = max(1, workers * updates_per_worker, min(FEWEST_UPDATES, 4 * time))
        batch_size = max(1, int(min(count / updates, max(WHITENED_BATCH, 8 * cheap_batch))))
        return self._run(
            rows,
            u,
            begin,
            workers=workers,
            batch_size=batch_size,
            alpha=time * batch_size / count,
            average=end - begin == 1,
            in_runs=self.may_use_runs and count >= ROWS_PER_COLUMN_FOR_RUNS * self.objective.size,
            whitener=self.whitener,
            curvature=TOP_CURVATURE,
        )


@dataclass(frozen=True)
class ScaledEpoch(_Anchored):
    """Column j's step on one row's gradient is about scale_j^2."""

    curvature: float
    """The loss's mean second derivative."""
    trust: float

    @property
    def averaged(self) -> bool:
        return not self.objective.sparse

    def __call__(self, rows: Rows, u: Vector, begin: float, end: float) -> Vector:
        objective, sparse = self.objective, self.objective.sparse
        if ScaledEpoch not in rows.memo:
            rows.memo[ScaledEpoch] = self._top_eigenvalue(rows)
        penalty = objective.l2 * self.scale[:-1].max() ** 2
        curvature = rows.memo[ScaledEpoch] * self.curvature + penalty
        batch_size = min(SPARSE_BATCH if sparse else DENSE_BATCH, rows.count)
        rate = self.trust * min(2 if sparse else 1, 1 / (batch_size * max(curvature, 1e-300)))
        # Over the epoch a sparse step falls to zero, so workers need to publish half as often.
        curvature /= 2 if sparse else 1
        workers = self._workers(rows, rate, curvature)
        batch_size = max(1, min(batch_size, int(0.5 / max((workers - 1) * rate * curvature, 1e-9))))
        rate = min(rate, 0.5 / max((workers - 1) * curvature, 1e-300))
        return self._run(
            rows,
            u,
            begin,
            workers=workers,
            batch_size=batch_size,
            alpha=rate * batch_size * (1 - begin if sparse else 1),
            fall=(end - begin) / (1 - begin),
            average=self.averaged and end - begin == 1,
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
