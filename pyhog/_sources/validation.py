"""The first pass over the caller's data: checks, classes and column statistics."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from pyhog._binding import arrays, frames, passes
from pyhog._binding.arrays import Matrix, Vector
from pyhog._losses import Loss
from pyhog._losses.labels import distinct, numbered, require_two, weights_by_class
from pyhog._settings import Settings
from pyhog._sources.rows import Rows
from pyhog._sources.statistics import IrregularRowsError, Statistics, statistics_of


@dataclass(frozen=True)
class Layout:
    """What all chunks must agree on."""

    columns: int
    sparse: bool
    weighted: bool
    names: tuple[str, ...] | None
    offset: bool = False

    def require(self, other: Self) -> None:
        if self.columns != other.columns:
            raise ValueError(
                f"X has {self.columns} columns in one part, and {other.columns} in another"
            )
        if self.sparse != other.sparse:
            raise ValueError("X is sparse in one part and dense in another")
        if self.weighted != other.weighted:
            raise ValueError("one part has sample weights and another has none")
        if self.offset != other.offset:
            raise ValueError("one part has an offset and another has none")
        if self.names != other.names:
            raise ValueError("X's columns have other names, or another order, in one of its parts")


@dataclass(frozen=True)
class Chunk:
    """Rows with their labels and weights as the caller gave them."""

    matrix: Matrix
    y: NDArray[Any]
    weights: Vector | None
    names: tuple[str, ...] | None
    offsets: Vector | None = None
    checked: bool = True
    """Whether they are safe to read."""

    @classmethod
    def unchecked(cls, X: Any, y: Any, weights: Any, offset: Any, settings: Settings) -> Self:
        threads = 1
        if getattr(X, "ndim", 0) == 2:
            threads = settings.threads_for(X.shape[1])  # which may refuse X before it is copied
        matrix = arrays.as_matrix(passes.by_rows(X, threads))
        settings.threads_for(matrix.columns)
        weights = None if weights is None else arrays.as_weights(weights, matrix.rows)
        y = settings.loss.column(y, matrix.rows)
        offsets = None if offset is None else arrays.as_offsets(offset, matrix.rows)
        return cls(matrix, y, weights, frames.column_names(X), offsets, checked=not matrix.sparse)

    @classmethod
    def of(cls, X: Any, y: Any, weights: Any, offset: Any, settings: Settings) -> Self:
        return cls.unchecked(X, y, weights, offset, settings).after_check(settings)

    def after_check(self, settings: Settings) -> Self:
        if self.checked:
            return self
        matrix = self.matrix
        rows = Rows(matrix, np.zeros(matrix.rows), settings.threads_for(matrix.columns))
        return replace(self, matrix=rows.checked().matrix, checked=True)

    @property
    def nbytes(self) -> int:
        return self.matrix.nbytes

    @property
    def layout(self) -> Layout:
        weighted, offset = self.weights is not None, self.offsets is not None
        return Layout(self.matrix.columns, self.matrix.sparse, weighted, self.names, offset)


@dataclass(frozen=True)
class Validation:
    """Those of two chunks add up to that of both."""

    layout: Layout
    statistics: Statistics
    weight_unit: float
    """What a weight of 1 in the statistics stands for, so that no sum of them overflows."""
    classes: NDArray[Any] | None
    class_weights: Vector

    @classmethod
    def of(cls, chunk: Chunk, settings: Settings) -> Self:
        classes = distinct(chunk.y) if settings.loss.classifies else None
        unit = 1.0 if chunk.weights is None else float(chunk.weights.max())
        weights = None if chunk.weights is None else chunk.weights / (unit or 1)
        targets = chunk.y if classes is None else np.zeros(chunk.matrix.rows)
        rows = Rows(
            chunk.matrix, targets, settings.threads_for(chunk.matrix.columns), weights=weights
        )
        found = statistics_of(rows, checked=chunk.checked, with_targets=classes is None)
        by_class = np.zeros(0) if classes is None else weights_by_class(classes, chunk.y, weights)
        return cls(chunk.layout, found, unit, classes, by_class)

    @classmethod
    def while_checking(cls, chunk: Chunk, settings: Settings) -> tuple[Self, Chunk]:
        """The same pass checks sparse rows, if they are sorted."""
        try:
            return cls.of(chunk, settings), replace(chunk, checked=True)
        except IrregularRowsError:
            chunk = chunk.after_check(settings)
            return cls.of(chunk, settings), chunk

    def _in_unit(self, unit: float) -> tuple[Statistics, Vector]:
        ratio = self.weight_unit / (unit or 1)
        return replace(
            self.statistics, weight=self.statistics.weight * ratio
        ), self.class_weights * ratio

    def __add__(self, other: Self) -> Self:
        self.layout.require(other.layout)
        unit, classes = max(self.weight_unit, other.weight_unit), None
        (ours, our_weights), (theirs, their_weights) = self._in_unit(unit), other._in_unit(unit)
        weights = np.append(our_weights, their_weights)
        if self.classes is not None and other.classes is not None:
            labels = np.concatenate([self.classes, other.classes])
            classes = distinct(labels)
            weights = weights_by_class(classes, labels, weights)
        both = ours + theirs
        if not np.isfinite(both.columns.variance).all():
            raise ValueError("X has values whose squares overflow; rescale it")
        return type(self)(self.layout, both, unit, classes, weights)

    def finished(self) -> Self:
        """Refuses data that has no fit, once every chunk is in."""
        if self.statistics.weight == 0:
            raise ValueError("sample_weight is all zero; at least one weight must be non-zero")
        if self.classes is None:
            return self
        require_two(self.classes)
        present = self.class_weights > 0
        classes, weights = self.classes[present], self.class_weights[present]
        if len(classes) < 2:
            raise ValueError("sample_weight leaves only one class; this loss needs two")
        if len(classes) > 2 and self.layout.offset:
            raise ValueError("an offset does nothing with three or more classes")
        statistics = replace(
            self.statistics, target_mean=float((weights[1] - weights[0]) / weights.sum())
        )
        return replace(self, statistics=statistics, classes=classes, class_weights=weights)

    def reweighted(self, rows: Rows, share: float) -> Self:
        """For all the rows, of two classes at most, which have kept that share of their weight."""
        statistics = statistics_of(rows, checked=True, with_targets=True)
        unit = share * self.weight_unit * self.statistics.weight / statistics.weight
        layout = replace(self.layout, weighted=True)
        return replace(self, layout=layout, statistics=statistics, weight_unit=unit)

    def loss(self, settings: Settings) -> Loss:
        return settings.loss.for_classes(len(self.class_weights))

    def rows(self, chunk: Chunk, settings: Settings) -> Rows:
        """The chunk as a part of all the data."""
        targets = chunk.y if self.classes is None else numbered(chunk.y, self.classes)
        weights = chunk.weights
        if weights is not None:
            weights = weights / self.weight_unit * (self.statistics.rows / self.statistics.weight)
        return Rows(
            chunk.matrix,
            targets,
            settings.threads_for(chunk.matrix.columns),
            self.loss(settings),
            weights,
            settings.simulate,
            chunk.offsets,
        )
