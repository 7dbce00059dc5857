"""The data, seen only through the C passes over it."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyhog import _binding
from pyhog._arrays import Matrix, Vector

RowNumbers = NDArray[np.int64]

VALUES_PER_THREAD = 1 << 18
"""With less than this to read, starting a thread takes longer than its share."""


@dataclass(frozen=True)
class Sums:
    """Over rows, with their weights."""

    margins: Vector
    gradient: Vector
    loss: float
    curvature: float
    mistakes: float


@dataclass(frozen=True)
class Rows:
    matrix: Matrix
    targets: Vector
    loss: str
    threads: int
    weights: Vector | None = None
    """With mean 1."""
    simulate: str | None = None
    poll: _binding.Progress = field(default=lambda _: None)

    @property
    def count(self) -> int:
        return self.matrix.rows

    @property
    def values_per_row(self) -> float:
        return max(1.0, self.matrix.values.size / self.count)

    def weights_of(self, rows: RowNumbers) -> Vector:
        return np.ones(len(rows)) if self.weights is None else self.weights[rows]

    def _options(self, work: float) -> dict[str, Any]:
        threads = max(1, min(self.threads, int(work / VALUES_PER_THREAD)))
        return {"loss": self.loss, "threads": threads, "epochs": 1}

    def _pass(self, name: str, options: dict[str, Any], **arguments: object) -> None:
        _binding.fit_pass(name, self.matrix, self.targets, options, self.poll, arguments)

    def checked(self) -> "Rows":
        options = self._options(self.matrix.values.size)
        repeats = _binding.check_data(self.matrix, self.targets, options, self.poll)
        return replace(self, matrix=self.matrix.without_repeats()) if repeats else self

    def moments(self, shift: Vector) -> Vector:
        """Three rows: over stored values, the sums of w (a - shift), w (a - shift)^2 and w."""
        sums = np.zeros((3, self.matrix.columns))
        options = self._options(self.matrix.values.size)
        self._pass("moments", options, weights=self.weights, shift=shift, sums=sums)
        return sums

    def _evaluate(self, x: Vector, rows: RowNumbers | None, **more: object) -> Vector:
        margins = np.empty(self.count if rows is None else len(rows))
        options = self._options(len(margins) * self.values_per_row)
        self._pass(
            "evaluation", options, x=x, rows=rows, count=len(margins), margins=margins, **more
        )
        return margins

    def margins(self, x: Vector, rows: RowNumbers | None = None) -> Vector:
        return self._evaluate(x, rows)

    def sums(self, x: Vector, rows: RowNumbers | None = None, **lengths: Vector) -> Sums:
        """With `lengths`, `centre` and `metric`, also measures the rows; x must then be an
        intercept alone."""
        sums = np.zeros(len(x) + 3)
        margins = self._evaluate(x, rows, weights=self.weights, sums=sums, **lengths)
        return Sums(margins, sums[:-3], *sums[-3:].tolist())

    def gram(
        self, rows: RowNumbers | None, factors: Vector, centre: Vector, scale: Vector
    ) -> Vector:
        """For each row of `factors`, the sum of factor b b^T, for b = ((a - centre) scale, 1)."""
        sets, count = factors.shape
        size = self.matrix.columns + 1
        sums = np.zeros((sets, size, size))
        options = self._options(count * self.values_per_row * (1 + self.values_per_row / 16))
        arguments = {"factors": np.ascontiguousarray(factors), "centre": centre, "scale": scale}
        if count:
            self._pass("gram", options, rows=rows, count=count, sets=sets, sums=sums, **arguments)
        return sums

    def epoch(
        self,
        u: Vector,
        *,
        workers: int,
        batch_size: int,
        alpha: float,
        seed: int,
        average: bool,
        **arguments: object,
    ) -> Vector:
        options = {
            **self._options(0),
            "threads": workers,
            "simulation": self.simulate or "real-threads",
            "schedule": "backoff",
            "alpha": alpha,
            "batch_size": batch_size,
            "average": average,
            "burn_in": 0.5,
            "seed": seed,
        }
        result = u.copy()
        self._pass("epoch", options, weights=self.weights, u=result, **arguments)
        return result

    def most_workers(self) -> int:
        """A simulation plays all that were asked for."""
        return (
            self.threads
            if self.simulate
            else int(self._options(self.matrix.values.size)["threads"])
        )
