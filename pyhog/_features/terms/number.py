"""One column of numbers, in which a gap gets the mean."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pyhog._binding.arrays import Vector
from pyhog._features.coded import Coded
from pyhog._features.terms.values import values_of
from pyhog._features.terms.variable import Block, Variable, finite


class Number(Variable):
    def _values(self, coded: Coded) -> Vector:
        return values_of(self.formula, self.node, coded)

    def survey(self, coded: Coded) -> Vector:
        values = self._values(coded)
        if np.isnan(total := values.sum()):
            total = (values := values[~np.isnan(values)]).sum()
        return np.array([total, len(values)])

    def learnt(self, survey: Vector) -> dict[str, Any]:
        return {"mean": float(survey[0] / max(survey[1], 1))}

    def remember(self, learnt: dict[str, Any]) -> None:
        self._mean = float(finite(learnt["mean"], 0))

    @property
    def width(self) -> int:
        return 1

    def names(self) -> Sequence[str]:
        return [self.node.word if self.node.kind == "name" else self.label]

    def block(self, coded: Coded) -> Block:
        is_gap = np.isnan(values := self._values(coded))
        return Block((np.where(is_gap, self._mean, values) if is_gap.any() else values)[:, None])


class Indicator(Number):
    """Of the gaps in a column."""

    def _values(self, coded: Coded) -> Vector:
        return 1.0 * np.isnan(coded.numbers(self.node.word))

    def names(self) -> Sequence[str]:
        return [f"{self.node.word} is missing"]
