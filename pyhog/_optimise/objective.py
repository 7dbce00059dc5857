"""The objective, and the coordinates in which its columns are centred and of one size."""

import copy
import math
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from pyhog._binding.arrays import Vector
from pyhog._losses import Loss
from pyhog._optimise.algebra import EPSILON, dot, reciprocal
from pyhog._optimise.bounds import Bounds
from pyhog._settings import Settings
from pyhog._sources.rows import RowNumbers, Rows, Sums
from pyhog._sources.source import Source
from pyhog._sources.statistics import Columns, Statistics
from pyhog._sources.validation import Validation

# The relative gap is (f - f*) / max(f*, floor). The floor is the larger of these shares of the
# intercept-only model's objective and of its intercept's square, times its curvature.
NULL_FLOOR, TARGET_FLOOR = 1e-18, 1e-22
KINK_FLOOR = 1e-9
"""Of the objective or the intercept, for a loss that is linear in a margin's error."""
MARGIN_ROUNDING = 8 * EPSILON
QUADRATIC_ROUNDING, ROUNDING = 1e-6, 1e-10
"""A change to f under this share of it is better judged from the gradients at both ends."""


@dataclass(frozen=True)
class Point:
    x: Vector
    """The coefficients, and then the intercept. A row of them for each of three or more classes."""
    value: float
    gradient: Vector
    """Of all but the l1 penalty."""
    curvature: float
    """The loss's mean second derivative."""
    separates: bool
    is_evaluated: bool = True
    """False if a method has saved a pass by leaving out all but x and perhaps the value."""

    @classmethod
    def unevaluated(cls, x: Vector, value: float = np.inf) -> Self:
        return cls(x, value, np.broadcast_to(0.0, x.shape), 0.0, False, False)


@dataclass(frozen=True)
class Frame:
    """The coordinates v in which a change to coefficient j is scale_j v_j, for centred columns."""

    centre: Vector
    scale: Vector

    def changes(self, directions: Vector) -> Vector:
        found = directions * self.scale
        found[..., -1] -= np.einsum("...j,j", found[..., :-1], self.centre)
        return found


@dataclass(eq=False)
class Objective:
    """The weighted mean loss plus l1 |coef|_1 + l2 / 2 |coef|^2. It holds no rows, so it can be
    sent to them."""

    statistics: Statistics
    loss: Loss
    l2: float
    intercept: bool
    _: KW_ONLY
    l1: float = 0.0
    standardize: bool = False
    penalty_weights: Vector | None = None
    own_ridges: Vector | None = None
    """Each column's l2 apart from the caller's, as a curve's bends have."""
    bounds: Bounds | None = None
    mean_weight: float = 1.0
    """Of the caller's weights, before they were scaled to 1."""
    weighted: bool = True
    class_shares: Vector | None = None
    has_offset: bool = False
    best_intercept: float | None = None
    """With no coefficients, where the targets' mean does not give it."""
    offset_size: float = 0.0

    def __post_init__(self) -> None:
        statistics = self.statistics
        self.count, self.sparse = statistics.rows, statistics.sparse
        self.target_mean: Any = (
            self.class_shares if self.loss.margin_shape else statistics.target_mean
        )
        self.values_per_row = max(1.0, statistics.stored / statistics.rows)
        self.mean, self.variance, self.frequency = statistics.columns

    @classmethod
    def of(cls, validation: Validation, settings: Settings) -> Self:
        return cls(
            validation.statistics,
            validation.loss(settings),
            settings.l2,
            settings.intercept,
            l1=settings.l1,
            standardize=settings.standardize,
            weighted=validation.layout.weighted,
            class_shares=validation.class_weights / validation.statistics.weight,
            has_offset=validation.layout.offset,
            mean_weight=validation.weight_unit
            * validation.statistics.weight
            / validation.statistics.rows,
        )

    def only(self, columns: RowNumbers) -> Self:
        """With the other coefficients at 0."""
        kept = Columns(*(each[columns] for each in self.statistics.columns))
        stored = int(self.count * kept.frequency.sum())
        return replace(
            self,
            statistics=replace(self.statistics, columns=kept, stored=stored),
            penalty_weights=None if self.penalty_weights is None else self.penalty_weights[columns],
            own_ridges=None if self.own_ridges is None else self.own_ridges[columns],
            bounds=self.bounds and self.bounds.only(columns),
        )

    def penalty_factors(self, power: float) -> Vector | None:
        """For each column, on the penalty of that power of its coefficient. None if all are 1."""
        if not self.standardize:
            return self.penalty_weights
        factors = np.where(self.variance > 0, self.variance, 1) ** (power / 2)
        return np.asarray(
            factors if self.penalty_weights is None else factors * self.penalty_weights
        )

    def _for_each_column(self, penalty: float, power: float) -> Vector:
        factors = self.penalty_factors(power) if penalty else None
        return np.broadcast_to(penalty, self.size - 1) if factors is None else penalty * factors

    @cached_property
    def spares_columns(self) -> bool:
        """Whether the penalties leave any alone."""
        return self.penalty_weights is not None and not self.penalty_weights.all()

    @property
    def has_any_ridge(self) -> bool:
        return self.l2 > 0 or self.own_ridges is not None

    @property
    def has_ridges(self) -> bool:
        """On every column, which bounds the gap by the gradient."""
        return self.l2 > 0 and not self.spares_columns

    @property
    def has_lassos(self) -> bool:
        """On every column, and with no bounds, so that shrunk slopes are a dual point."""
        return self.l1 > 0 and not (self.spares_columns or self.bounds)

    @property
    def has_corners(self) -> bool:
        return bool(self.l1 or self.bounds)

    @property
    def box(self) -> Bounds:
        return self.bounds or Bounds.none(self.size - 1)

    def within_bounds(self, x: Vector) -> Vector:
        """The intercept makes up for what is cut off."""
        if not self.bounds:
            return x
        coef = x[:-1].clip(*self.bounds)
        return np.append(coef, x[-1] + dot(x[:-1] - coef, self.mean) * self.intercept)

    def grows_freely(self, x: Vector) -> bool:
        """Whether neither a penalty nor a bound would stop x from being scaled up."""
        coef, (lower, upper) = x[..., :-1], self.box
        is_barred = np.where(coef > 0, upper < np.inf, (coef < 0) & (lower > -np.inf))
        return not (is_barred.any() or self.penalty(coef))

    @cached_property
    def ridges(self) -> Vector:
        """Each column's l2."""
        ridges = self._for_each_column(self.l2, 2)
        return ridges if self.own_ridges is None else ridges + self.own_ridges

    @cached_property
    def lassos(self) -> Vector:
        """Each column's l1."""
        return self._for_each_column(self.l1, 1)

    def for_loss(self, loss: Loss, factor: float) -> Self:
        """With that factor on all the penalties."""
        own = None if self.own_ridges is None else self.own_ridges * factor
        return replace(self, loss=loss, l1=self.l1 * factor, l2=self.l2 * factor, own_ridges=own)

    def penalised(self, l1: float, l2: float) -> Self:
        """With other penalties, and all else that it has worked out."""
        other = copy.copy(self)
        other.l1, other.l2 = l1, l2
        for name in ("lassos", "ridges"):
            vars(other).pop(name, None)
        return other

    @cached_property
    def deviations(self) -> Vector:
        return np.sqrt(self.variance)

    @cached_property
    def sizes(self) -> Vector:
        """Each column's root mean square."""
        return np.hypot(self.mean, self.deviations)

    @cached_property
    def _centred(self) -> NDArray[np.bool_]:
        """Centring a column costs as much as if it were dense. One that is mostly zeros has a mean
        under its standard deviation, and does well enough without."""
        return (self.frequency > 0.5) & self.intercept

    @cached_property
    def centre(self) -> Vector:
        return np.where(self._centred, self.mean, 0.0)

    @cached_property
    def spread(self) -> Vector:
        """Each column's mean square about its centre; 0 if its coefficient should stay 0."""
        spread = np.where(self._centred, self.variance, self.variance + self.mean**2)
        spread[spread < 1e-290] = 0
        return spread

    @property
    def size(self) -> int:
        return len(self.mean) + 1

    @cached_property
    def scale(self) -> Vector:
        """For `change_from`: that of columns with a spread of 1, and 0 for what stays 0."""
        return np.append(np.sqrt(reciprocal(self.spread)), float(self.intercept))

    @property
    def typical_curvature(self) -> float:
        return self.loss.typical_curvature(self.target_mean)

    @property
    def null_intercept(self) -> Any:
        if not self.intercept:
            return 0.0
        by_mean = self.loss.link(self.target_mean)  # which also refuses counts that are all zero
        return by_mean if self.best_intercept is None else self.best_intercept

    def null_model(self) -> Vector:
        """The best model with no coefficients, or one near it."""
        x = np.zeros((*self.loss.margin_shape, self.size))
        x[..., -1] = self.null_intercept
        return self.within_bounds(x)

    def penalty(self, coef: Vector) -> float:
        ridge = dot(coef, self.ridges * coef) / 2 if self.has_any_ridge else 0.0
        return ridge + (float((self.lassos * np.abs(coef)).sum()) if self.l1 else 0.0)

    def point(self, x: Vector, sums: Sums) -> Point:
        gradient, coef = sums.gradient / self.count, x[..., :-1]
        if self.has_any_ridge:
            gradient[..., :-1] += self.ridges * coef
        value = sums.loss / self.count + self.penalty(coef)
        separates = self.loss.separable and sums.mistakes == 0
        return Point(x, value, gradient, sums.curvature / self.count, separates)

    def at(self, source: Source, x: Vector) -> Point:
        x = self.within_bounds(x)
        return self.point(x, source.total(partial(Rows.sums, x=x)))

    def improves(self, point: Point, tried: Point) -> bool:
        rise = tried.value - point.value
        has_gradients = point.is_evaluated and tried.is_evaluated and not self.loss.has_kink
        if (
            has_gradients
            and abs(rise) < (QUADRATIC_ROUNDING if self.loss.quadratic else ROUNDING) * point.value
        ):
            # Exact on a quadratic, and it keeps the digits that f loses when y is far from zero.
            rise = dot(point.gradient + tried.gradient, tried.x - point.x) / 2
            if self.l1:
                rise += (self.lassos * (np.abs(tried.x) - np.abs(point.x))[..., :-1]).sum()
        return bool(rise < 0 and np.isfinite(tried.gradient).all())

    def floor(self, null: Point) -> float:
        square = float(np.square(null.x[..., -1]).max()) + self.offset_size**2
        if self.loss.has_kink:
            return KINK_FLOOR * max(null.value, math.sqrt(square))
        curvature = self.typical_curvature
        # Under a link, a start that offsets have left far out says nothing of the rounding.
        null_value = min(null.value, curvature) if self.loss.has_link else null.value
        return max(NULL_FLOOR * null_value, TARGET_FLOOR * square * curvature)

    def terms(self, x: Vector) -> Vector:
        """The typical size of what is added up to make each margin, or each row's of several x."""
        x = np.abs(x)
        return np.asarray(np.einsum("...j,j->...", x[..., :-1], self.sizes) + x[..., -1])

    def rounding(self, x: Vector) -> float:
        """What rounding in the margins leaves of the objective of an exact fit."""
        error = float(MARGIN_ROUNDING * self.terms(x).max())
        return error if self.loss.has_kink else self.typical_curvature * error**2

    def gradient_in(self, scale: Vector, gradient: Vector) -> Vector:
        """With respect to the v of `change_from`."""
        centred = gradient.copy()
        centred[..., :-1] -= self.centre * gradient[..., -1:]
        centred *= scale
        return centred

    def change_from(self, scale: Vector, v: Vector) -> Vector:
        """The change to x that adds scale_j v_j to each centred column's coefficient."""
        return Frame(self.centre, scale).changes(v)

    def gram(self, rows: Rows, chosen: RowNumbers | None, factors: Vector, scale: Vector) -> Vector:
        """Sums of factor b b^T / N, where b is a row in the coordinates v."""
        sums = rows.gram(chosen, factors / self.count, self.centre, scale[:-1])
        sums[:, -1, :] *= scale[-1]
        sums[:, :, -1] *= scale[-1]
        return sums

    def penalty_in(self, scale: Vector) -> Vector:
        """The diagonal that the penalty adds to the Hessian in v."""
        return np.append(self.ridges * scale[:-1] ** 2, 0)
