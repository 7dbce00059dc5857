"""Standard errors, and what is wrong with some of them."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from pyhog._binding.arrays import Vector
from pyhog._model.convention import Convention
from pyhog._optimise.algebra import dot

ERROR_SHARE = 0.1
"""The optimiser's remaining error, as a share of a standard error."""


@dataclass(frozen=True)
class Errors:
    covariance: Vector
    """Of the coefficients and then the intercept, class by class; NaN for those that have none."""
    caveats: dict[str, list[int]]
    """For each reason that an error is not plain HC0, the positions of those that it holds for."""
    decrement: float
    precise: bool
    """Whether Newton's step is under ERROR_SHARE of every standard error."""
    convention: Convention
    doubt: str | None = None

    @classmethod
    def of(
        cls,
        covariance: Vector,
        reasons: dict[str, NDArray[np.bool_]],
        step: Vector,
        gradient: Vector,
        convention: Convention,
        doubt: str | None,
    ) -> Self:
        """A position is listed under the first reason that holds for it."""
        explained, caveats = np.zeros(len(covariance), bool), {}
        for reason, holds in reasons.items():
            if (holds & ~explained).any():
                caveats[reason] = np.flatnonzero(holds & ~explained).tolist()
            explained |= holds
        precise = not (step.ravel() ** 2 > ERROR_SHARE**2 * covariance.diagonal()).any()
        return cls(covariance, caveats, -dot(step, gradient) / 2, precise, convention, doubt)
