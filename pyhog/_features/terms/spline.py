"""Curves: B-splines with knots at quantiles, which stay level beyond the training range."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyhog._binding.arrays import Vector
from pyhog._features.coded import Coded
from pyhog._features.terms.distinct import Distinct
from pyhog._features.terms.values import values_of
from pyhog._features.terms.variable import Block, Variable, finite

USUAL_DF, MOST_DF, MOST_DEGREE, CUBIC = 5, 1000, 5, 3
SMOOTH_KNOTS = 14
"""Inner ones. The penalty, and not their number, sets how much the curve bends."""


class Spline(Variable):
    """bs(). The first B-spline is left out, since they add up to the intercept."""

    @property
    def _degree(self) -> int:
        return self.formula.whole_number(self.node, "degree", CUBIC, range(1, MOST_DEGREE + 1))

    def _inner_knots(self, survey: Distinct) -> Vector:
        allowed = range(self._degree, MOST_DF + 1)
        count = self.formula.whole_number(self.node, "df", USUAL_DF, allowed) - self._degree
        return survey.quantiles(np.linspace(0, 1, count + 2)[1:-1])

    def survey(self, coded: Coded) -> Distinct:
        values = values_of(self.formula, self.node.parts[0], coded)
        return Distinct.of(values[~np.isnan(values)], may_thin=True)

    def learnt(self, survey: Distinct) -> dict[str, Any]:
        if len(survey.values) < 2:
            raise self.formula.fault(self.node, f"{self.label} needs a column with several values")
        (low, high), inner = survey.values[[0, -1]], self._inner_knots(survey)
        knots = [low, *inner[(low < inner) & (inner < high)], high]
        mean = np.average(survey.values, weights=survey.counts)
        return {"knots": list(map(float, knots)), "mean": float(mean)}

    def remember(self, learnt: dict[str, Any]) -> None:
        knots, self._mean = finite(learnt["knots"], 1), float(finite(learnt["mean"], 0))
        if not (knots[0] < knots[-1] and (np.diff(knots) >= 0).all()):
            raise ValueError("a curve's knots are out of order")
        self._low, self._span = knots[0], knots[-1] - knots[0]
        self._knots = np.pad((knots - self._low) / self._span, self._degree, "edge")

    @property
    def _count(self) -> int:
        """Of the B-splines."""
        return len(self._knots) - self._degree - 1

    @property
    def width(self) -> int:
        return self._count - 1

    @property
    def entries(self) -> int:
        return self._degree + 1

    def _shares(self, coded: Coded) -> Vector:
        """How far along the range each row is."""
        values = np.nan_to_num(values_of(self.formula, self.node.parts[0], coded), nan=self._mean)
        return np.asarray(((values - self._low) / self._span).clip(0, 1))

    def _basis(self, shares: Vector) -> Any:
        from scipy.interpolate import BSpline  # slow to import

        # Nothing is out of range, and SciPy would check that in Python.
        return BSpline.design_matrix(shares, self._knots, self._degree, extrapolate=True)

    def block(self, coded: Coded) -> Block:
        basis = self._basis(self._shares(coded))
        values, columns = (each.reshape(coded.rows, -1) for each in (basis.data, basis.indices))
        return Block(values * (columns > 0), np.maximum(columns - 1, 0).astype(np.int32))


class Smooth(Spline):
    """s(): a straight line, and then cubic splines mixed so that the sum of their squared
    coefficients is the integral of the curve's squared second derivative (Wood, 2017, 5.4)."""

    def _inner_knots(self, survey: Distinct) -> Vector:
        """Among the distinct values, so that ties do not take them all."""
        count = min(SMOOTH_KNOTS, len(survey.values) - 2)
        even = survey.quantiles(shares := np.linspace(0, 1, count + 2)[1:-1])
        return even if len(np.unique(even)) == count else np.quantile(survey.values, shares)

    def learnt(self, survey: Distinct) -> dict[str, Any]:
        from scipy.interpolate import BSpline  # slow to import

        super().remember(found := super().learnt(survey))
        # Gauss's two points are exact for the product of two straight lines.
        ends, halves = self._knots[CUBIC + 1 : -CUBIC], np.diff(self._knots[CUBIC:-CUBIC]) / 2
        points = np.concatenate([ends - halves * (1 + side * 3**-0.5) for side in (-1, 1)])
        bends = BSpline(self._knots, np.eye(self._count), CUBIC)(points, 2)
        _, sizes, mixes = np.linalg.svd(bends * np.sqrt(np.tile(halves, 2))[:, None])
        kept = self._count - 2
        return found | {"mixes": (mixes[:kept] / sizes[:kept, None]).T.tolist()}

    def remember(self, learnt: dict[str, Any]) -> None:
        super().remember(learnt)
        self._mixes = finite(learnt["mixes"], 2).reshape(self._count, self._count - 2)

    @property
    def entries(self) -> int:
        return self.width

    @property
    def penalised(self) -> NDArray[np.bool_]:
        return np.arange(self.width) > 0

    def block(self, coded: Coded) -> Block:
        shares = self._shares(coded)
        return Block(np.column_stack([shares, self._basis(shares) @ self._mixes]))
