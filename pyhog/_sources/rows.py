"""Rows in memory, seen only through the C passes over them."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pyhog._binding import passes
from pyhog._binding.arrays import Matrix, Vector, as_matrix
from pyhog._binding.passes import PRODUCTS_PER_VALUE
from pyhog._losses import SQUARED, Loss

RowNumbers = NDArray[np.int64]

ROW_VALUES = 8
"""What a row costs a pass apart from its values, in values."""
COPIED_VALUES, FEWEST_COPIED = 1 << 16, 256
"""What NumPy gets at a time: enough to keep BLAS busy, and little beside X."""


class Sums(NamedTuple):
    """Over rows, with their weights."""

    gradient: Vector
    loss: float
    curvature: float
    mistakes: float
    height: float
    """Of the losses above the `tangents`, if any were given."""


class Derivatives(NamedTuple):
    """With the rows' weights."""

    loss: float
    """Summed."""
    slopes: Vector
    curvatures: Vector


class Whole(NamedTuple):
    """The rows that a fold is made from, by taking the weight off some."""

    rows: "Rows"
    held_out: RowNumbers


@dataclass
class Usage:
    workers: int = 0
    """The most that have stepped through an epoch at once."""


@dataclass(frozen=True)
class Rows:
    """One part of the data."""

    matrix: Matrix
    targets: Vector
    threads: int
    loss: Loss = SQUARED
    weights: Vector | None = None
    """With mean 1 over all the parts."""
    simulate: str | None = None
    offsets: Vector | None = None
    usage: Usage = field(default_factory=Usage)
    memo: dict[object, Any] = field(default_factory=dict, init=False, repr=False)
    """What would otherwise be computed again. Losing it costs only time."""

    @property
    def whole(self) -> Whole | None:
        """A fold may use what its whole has worked out."""
        return self.memo.get("whole")

    @property
    def count(self) -> int:
        return self.matrix.rows

    @property
    def nbytes(self) -> int:
        return self.matrix.nbytes

    @property
    def values_per_row(self) -> float:
        return max(1.0, self.matrix.values.size / self.count)

    def weights_of(self, rows: RowNumbers | None) -> Vector:
        if self.weights is None:
            return np.ones(self.count if rows is None else len(rows))
        return self.weights if rows is None else self.weights[rows]

    def quadratic(self, factors: Vector | None) -> "Rows":
        """These rows with the loss factor x margin^2 / 2, whose gradient is a Hessian product."""
        return replace(
            self, loss=SQUARED, targets=np.zeros(self.count), weights=factors, offsets=None
        )

    def only(self, columns: RowNumbers) -> "Rows":
        """With a copy of those columns, which are in order."""
        if len(columns) == self.matrix.columns:
            return self
        return replace(self, matrix=passes.selected(self.matrix, columns, self.threads))

    def blocks(self, chosen: RowNumbers | None, more: int = 0) -> Iterator[tuple[slice, Any]]:
        """A few rows at a time, only to be read, with their places among the chosen. They leave
        room for that many `more` values a row."""
        whole, count = self.matrix.view(), self.count if chosen is None else len(chosen)
        step = max(FEWEST_COPIED, int(COPIED_VALUES / (self.values_per_row + more)))
        for first in range(0, count, step):
            places = slice(first, first + step)
            yield (
                places,
                whole[places if chosen is None else chosen[places]].astype(np.float64, copy=False),
            )

    def threads_for(self, work: float) -> int:
        return passes.threads_for(work, self.threads)

    def options(self, work: float) -> dict[str, Any]:
        return {"threads": self.threads_for(work), "epochs": 1}

    def run(self, name: str, options: dict[str, Any], **arguments: object) -> Any:
        return passes.fit_pass(name, self.matrix, self.targets, options, arguments)

    def checked(self) -> "Rows":
        options = self.options(self.matrix.values.size)
        repeats = passes.check_data(self.matrix, self.targets, options)
        return replace(self, matrix=self.matrix.without_repeats()) if repeats else self

    def _evaluate(self, x: Vector, rows: RowNumbers | None, **more: Vector | None) -> Vector:
        count = self.count if rows is None else len(rows)
        margins = np.empty((count, *x.shape[:-1]))
        if x.ndim == 2:
            assert rows is None
            passes.softmax(self.matrix, self.targets, x, self.threads, margins=margins, **more)
            return margins
        options, loss = self.options(count * (self.values_per_row + ROW_VALUES)), self.loss.in_c()
        self.run(
            "evaluation", options, loss=loss, x=x, rows=rows, count=count, margins=margins, **more
        )
        return margins

    def moves(self, change: Vector, rows: RowNumbers | None = None) -> Vector:
        """What that change to the model adds to the margins."""
        return self._evaluate(change, rows)

    def margins_at(self, x: Vector) -> Vector:
        """Those of the last two models are kept: the current one, and the one on trial."""
        for known, margins in self.memo.get("margins", []):
            if np.array_equal(known, x):
                return self._keep_margins(known, margins)
        return self._keep_margins(x, self._evaluate(x, None, offsets=self.offsets))

    def _keep_margins(self, x: Vector, margins: Vector) -> Vector:
        others = [pair for pair in self.memo.get("margins", []) if pair[1] is not margins]
        self.memo["margins"] = [(x, margins), *others[:1]]
        return margins

    def sums(self, x: Vector, rows: RowNumbers | None = None, **more: Vector) -> Sums:
        sums = np.zeros(x.size + 4)
        margins = self._evaluate(
            x, rows, weights=self.weights, offsets=self.offsets, sums=sums, **more
        )
        if rows is None:
            self._keep_margins(x, margins)
        return Sums(sums[:-4].reshape(x.shape), *sums[-4:].tolist())

    def derivatives(self, margins: Vector, slope_share: float) -> Derivatives:
        """No curvature is under that share of the size of its row's slope."""
        slopes, curvatures = np.empty(self.count), np.empty(self.count)
        fields = {"loss": self.loss.in_c(), "margins": margins, "weights": self.weights}
        fields |= {"slope_share": slope_share, "slopes": slopes, "curvatures": curvatures}
        options, unread = self.options(ROW_VALUES * self.count), Matrix(self.count, 1, margins)
        found = passes.fit_pass("derivatives", unread, self.targets, options, fields)
        return Derivatives(found.total, slopes, curvatures)

    def transposed(self) -> "Rows":
        """A copy with a row for each column, whose margins are therefore gradients."""
        memo = self.whole.rows.memo if self.whole else self.memo
        if "transposed" not in memo:
            X, sparse = self.matrix.view(), self.matrix.sparse
            copy = X.tocsc().T if sparse else passes.by_rows(X.T, self.threads)
            memo["transposed"] = as_matrix(copy)
        return Rows(memo["transposed"], np.zeros(self.matrix.columns), self.threads)

    def combined(self, chosen: RowNumbers, factors: Vector) -> Vector:
        """The sum of those rows times their factors, with a 1 for the intercept."""
        targets = np.zeros(self.count)
        targets[chosen] = -factors
        linear = replace(self.quadratic(None), targets=targets)
        zeros = np.zeros(self.matrix.columns + 1)
        return linear.sums(zeros, chosen).gradient if len(chosen) else zeros

    def lengths(self, centre: Vector, metric: Vector) -> Vector:
        """For each row, sum_j metric_j (a_j - centre_j)^2."""
        if not np.array_equal(self.memo.get("metric", ()), metric):
            lengths, zeros = np.empty(self.count), np.zeros(len(metric) + 1)
            self._evaluate(zeros, None, lengths=lengths, centre=centre, metric=metric)
            self.memo.update(lengths=lengths, metric=metric, centre=centre)
        return np.asarray(self.memo["lengths"])

    def within_reach(self, change: Vector, move: float) -> RowNumbers | None:
        """The rows that are long enough for the change to move them that far, by Cauchy and
        Schwarz. None if their lengths are not at hand, or it may be most of them."""
        moved = change[:-1] != 0
        if "lengths" not in self.memo or not self.memo["metric"][moved].all():
            return None
        size = np.sum(change[:-1][moved] ** 2 / self.memo["metric"][moved])
        room = move - abs(change[-1] + np.sum(self.memo["centre"] * change[:-1]))
        if not room > 0:
            return None
        chosen = np.flatnonzero(self.memo["lengths"] >= room**2 / max(size, 1e-300))
        return chosen if 2 * len(chosen) < self.count else None

    def sums_and_lengths(self, x: Vector, centre: Vector, metric: Vector) -> Sums:
        """For an x that is an intercept alone, the same pass readies the lengths."""
        lengths = np.empty(self.count)
        sums = self.sums(x, lengths=lengths, centre=centre, metric=metric)
        self.memo.update(lengths=lengths, metric=metric, centre=centre)
        return sums

    def gram(
        self, rows: RowNumbers | None, factors: Vector, centre: Vector, scale: Vector
    ) -> Vector:
        """For each row of `factors`, the sum of factor b b^T, for b = ((a - centre) scale, 1)."""
        sets, count = factors.shape
        size = self.matrix.columns + 1
        sums = (np.empty if count else np.zeros)((sets, size, size))
        products = self.values_per_row / (1 if self.matrix.sparse else PRODUCTS_PER_VALUE)
        options = self.options(sets * (count * self.values_per_row * (1 + products) + 2 * size**2))
        arguments = {"factors": np.ascontiguousarray(factors), "centre": centre, "scale": scale}
        if count:
            self.run("gram", options, rows=rows, count=count, sets=sets, sums=sums, **arguments)
        return sums

    def epoch(
        self, name: str, u: Vector, workers: int, options: dict[str, Any], **arguments: object
    ) -> Vector:
        simulation = self.simulate or "real-threads"
        options = self.options(0) | options | {"threads": workers, "simulation": simulation}
        result = u.copy()
        self.note_workers(workers)
        self.run(
            name, options, u=result, loss=self.loss.in_c(), **{"weights": self.weights} | arguments
        )
        return result

    def note_workers(self, count: int) -> None:
        self.usage.workers = max(self.usage.workers, count)

    def most_workers(self, cost: float = 1) -> int:
        """For that cost of each value. A simulation plays all that were asked for."""
        return self.threads if self.simulate else self.threads_for(cost * self.matrix.values.size)
