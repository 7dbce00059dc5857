"""What every loss knows of itself."""

from abc import ABC, abstractmethod
from dataclasses import astuple, dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from pyhog._binding.arrays import Vector, as_vector
from pyhog._binding.library import lib

Labels = NDArray[Any]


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

    @property
    def margin_shape(self) -> tuple[int, ...]:
        """Of one row's margins."""
        return ()

    def in_c(self) -> tuple[int, float]:
        """As a pyhog_any_loss."""
        return getattr(lib, f"PYHOG_LOSS_{self.name.upper()}"), (*astuple(self), 0.0)[0]

    def column(self, y: Any, rows: int) -> Labels:
        """The caller's y as an array, if it is of a type and in a range that this loss takes."""
        return as_vector(y, "y", rows)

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
