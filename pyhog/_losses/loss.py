"""What every loss knows of itself."""

from abc import ABC, abstractmethod
from dataclasses import asdict, dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from pyhog._binding.arrays import Vector

Labels = NDArray[Any]


@dataclass(frozen=True)
class Loss(ABC):
    """A convex function of a row's margin z and target y. A subclass's fields are its parameters.

    The methods take arrays with a row for each row. Where a row has several margins they are on a
    second axis, and an offset is part of z by the time a loss sees it. No curvature bound is
    assumed: whoever needs a curvature asks for it at a point.
    """

    name: ClassVar[str]
    quadratic: ClassVar[bool] = False
    """The curvature is the same everywhere."""
    classifies: ClassVar[bool] = False
    """y is labels, which C sees as signs."""
    has_tail: ClassVar[bool] = False
    """A row's loss can fall for ever, so that with no penalty there may be no finite optimum."""

    def options(self) -> dict[str, object]:
        """Its fields of pyhog_options."""
        return {"loss": self.name, **asdict(self)}

    @abstractmethod
    def column(self, y: Any, rows: int) -> Labels:
        """The caller's y as an array, if it is of a type that this loss takes."""

    @abstractmethod
    def values(self, z: Vector, y: Vector) -> Vector: ...

    @abstractmethod
    def slopes(self, z: Vector, y: Vector) -> Vector: ...

    @abstractmethod
    def curvatures(self, z: Vector, y: Vector) -> Vector: ...

    @abstractmethod
    def conjugates(self, slopes: Vector, y: Vector) -> Vector:
        """The most that slope x z - loss(z) can be, for slopes that the loss has or tends to."""

    def overshoots(self, z: Vector, y: Vector, moves: Vector) -> Vector:
        """How far slope + curvature x move has gone towards the end of the slopes that the loss
        can have, which is where its conjugate ends: at 1 it is there. At most |move|."""
        return np.zeros_like(z)

    @abstractmethod
    def link(self, mean: float) -> float:
        """The best margin for rows whose targets have that mean."""

    @abstractmethod
    def typical_curvature(self, intercept: float) -> float:
        """A guess at the mean curvature at the optimum, from the model with no coefficients."""

    def dispersion(self, mean_loss: float) -> float:
        """The variance of a row's slope over its curvature, if the model is right."""
        return 1.0

    @abstractmethod
    def predictions(self, z: Vector, classes: Labels | None) -> Labels: ...

    def probabilities(self, z: Vector) -> Vector:
        raise ValueError("probabilities need a model fitted with loss='logistic'")

    @abstractmethod
    def score(self, predicted: Labels, y: Labels) -> dict[str, float]:
        """How good the predictions are, under the measure's name."""
