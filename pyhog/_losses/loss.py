"""What every loss knows of itself."""

import bisect
from abc import ABC, abstractmethod
from dataclasses import astuple, dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from pyhog._binding.arrays import Vector, as_column, as_vector
from pyhog._binding.library import lib
from pyhog._losses.targets import Targets

Labels = NDArray[Any]

FAR_MARGIN, BISECTIONS = 50, 20
"""A best intercept is sought no further than this beyond the rows, and to so many more bits."""


@dataclass(frozen=True)
class Loss(ABC):
    """A convex function of a row's margin z and target y, whose least value is 0. A subclass's
    fields are its parameters.

    The methods take arrays with a row for each row. Where a row has several margins they are on a
    second axis, and an offset is part of z by the time a loss sees it. No curvature bound is
    assumed: whoever needs a curvature asks for it at a point.
    """

    name: ClassVar[str]
    quadratic: ClassVar[bool] = False
    """The curvature is the same everywhere."""
    smooth: ClassVar[bool] = True
    """A move of the margin changes the curvature by no more than about that share of itself."""
    fades: ClassVar[bool] = True
    """It is small wherever its curvature ends."""
    classifies: ClassVar[bool] = False
    """y is labels, which C sees as signs or as numbers from 0."""
    has_tail: ClassVar[bool] = False
    """A row's loss can fall for ever, so that with no penalty there may be no finite optimum."""
    separable: ClassVar[bool] = False
    """That is so of every row once all margins have the right sign."""
    has_kink: ClassVar[bool] = False
    """Its slope jumps, so that only its easier losses have a Hessian."""
    has_unit_dispersion: ClassVar[bool] = False
    """If the model is right, a slope's variance is its curvature."""
    ratios: ClassVar[str] = ""
    """What exp(coef) is called, if it means anything."""
    without_errors: ClassVar[str] = ""
    """Why it has no standard errors."""
    has_link: ClassVar[bool] = False
    """The margin is a logarithm, and so has no unit."""
    has_easier: ClassVar[bool] = False
    """`eased` may name one."""
    starts_at_mean: ClassVar[bool] = True
    """With no offset, `link` of the targets' mean is the best intercept."""

    @property
    def curved_width(self) -> float | None:
        """About how far a margin moves for the loss to become straight. None if it never does."""
        return 1.0 if self.has_link else None

    @property
    def margin_shape(self) -> tuple[int, ...]:
        """Of one row's margins."""
        return ()

    def in_c(self) -> tuple[int, float, float]:
        """As a pyhog_any_loss."""
        return getattr(lib, f"PYHOG_LOSS_{self.name.upper()}"), (*astuple(self), 0.0)[0], 0.0

    def column(self, y: Any, rows: int) -> Labels:
        """The caller's y as an array, if it is of a type and in a range that this loss takes."""
        column = as_column(y, "y", rows)
        try:
            return as_vector(column, "y", rows)
        except (TypeError, ValueError) as error:
            if not any(isinstance(each, str | bytes) for each in column[:100].tolist()):
                raise
            raise type(error)(f"{error}; if y is labels, use loss='logistic'") from None

    def for_classes(self, count: int) -> "Loss":
        if count > 2:
            raise ValueError(f"y has {count} classes, and the {self.name} loss takes two")
        return self

    @abstractmethod
    def values(self, z: Vector, y: Vector) -> Vector: ...

    @abstractmethod
    def slopes(self, z: Vector, y: Vector) -> Vector: ...

    @abstractmethod
    def curvatures(self, z: Vector, y: Vector) -> Vector: ...

    def expected_curvatures(self, z: Vector, y: Vector) -> Vector:
        """If the model is right: Fisher's information, but for the dispersion."""
        return self.curvatures(z, y)

    @abstractmethod
    def heights(self, z: Vector, y: Vector, slopes: Vector) -> Vector:
        """How far it is above its tangents with those slopes, which it has or tends to. That is its
        value plus its conjugate, less slope x z."""

    def overshoots(self, z: Vector, y: Vector, moves: Vector) -> Vector:
        """How far slope + curvature x move has gone towards where the conjugate ends or stops being
        nearly quadratic: at 1 it is there. At most |move| for a smooth loss."""
        return np.zeros_like(z)

    def steadying(self, z: Vector, y: Vector) -> Vector:
        """A curvature with which Newton's step for a row alone would not be wild."""
        return np.abs(self.slopes(z, y))

    def distances_to_curvature(self, z: Vector, y: Vector) -> Vector:
        """How far each margin is from where the loss has any. Asked only if it is not smooth."""
        return np.zeros_like(z)

    def eased(self, mean_loss: float, true: "Loss") -> "tuple[Loss, float] | None":
        """If the `true` one is hard to start on: the next to fit first, now that this one has come
        to that mean, and the factor on the penalties that goes with it."""
        return None

    def groups(self, y: Vector, slopes: Vector) -> NDArray[np.intp]:
        """Rows whose slopes pull the intercept the same way, numbered from 0."""
        return (slopes > 0).astype(np.intp)

    @abstractmethod
    def link(self, mean: Any) -> Any:
        """The best margin, or one near it, for rows whose targets have that mean."""

    def wanted_margins(self, y: Vector, offsets: Vector) -> Vector:
        """For each row, about where its loss bends, less its offset."""
        return -offsets

    def wanting(self, margins: Vector, y: Vector) -> tuple[Vector, Vector | None]:
        """The targets and offsets that have those `wanted_margins`."""
        return y, -margins

    def reach(self, fitted: Targets) -> float:
        """A large change to a margin, for rows that have their fitted margins as offsets."""
        return 2.0

    def intercept_sums(self, rows: Targets) -> list[Vector]:
        """What `best_intercept` needs from each part of the rows, if a sample will not do."""
        return []

    def best_intercept(self, sums: list[Vector], sample: Targets) -> float:
        """With no coefficients. By default it is where the sample's slopes add up to 0."""

        def is_past(intercept: float) -> bool:
            return sample.mean(self.slopes(sample.offsets + intercept, sample.y)) > 0

        # Bisecting among the rows first copes with any range of values.
        knots = np.sort(self.wanted_margins(sample.y, sample.offsets)).tolist()
        knots = [knots[0] - FAR_MARGIN, *knots, knots[-1] + FAR_MARGIN]
        place = bisect.bisect(knots, False, 1, len(knots) - 1, key=is_past)
        low, high = knots[place - 1 : place + 1]
        for _ in range(BISECTIONS):
            middle = (low + high) / 2
            low, high = (low, middle) if is_past(middle) else (middle, high)
        return float(low + high) / 2

    def rises(self, start: Vector, z: Vector, y: Vector) -> Vector:
        """Each row's loss at z, less that at `start`."""
        return self.values(z, y) - self.values(start, y)

    @abstractmethod
    def typical_curvature(self, mean: Any) -> float:
        """A guess at the mean curvature at the optimum, from the targets' mean."""

    def dispersion(self, mean_loss: float) -> float:
        """The variance of a row's slope over its curvature, if the model is right."""
        return 2 * mean_loss

    def predictions(self, z: Vector, classes: Labels | None) -> Labels:
        return z

    def probabilities(self, z: Vector) -> Vector:
        raise ValueError("probabilities need a model fitted with loss='logistic'")

    @abstractmethod
    def score(self, predicted: Labels, y: Labels, weights: Vector | None) -> dict[str, float]:
        """How good the predictions are, under the measure's name."""
