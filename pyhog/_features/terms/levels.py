"""An indicator for each level of a factor, of a number, or of several columns together."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyhog._features.coded import Coded
from pyhog._features.levels import UNSEEN, Places
from pyhog._features.terms.distinct import Distinct, places_among
from pyhog._features.terms.values import spelling, values_of
from pyhog._features.terms.variable import Block, Variable, finite
from pyhog._formula.formula import suggestion
from pyhog._formula.syntax import Node

GAP = np.finfo(np.float64).max
"""Stands for one among numbers, so that it sorts last and can be saved."""


class Levels(Variable):
    levels: Sequence[str]
    """A gap is empty."""

    @property
    def value(self) -> Node:
        return self.node.parts[0] if self.node.calls("C") else self.node

    @property
    def title(self) -> str:
        return self.value.word if self.value.kind == "name" else str(self.value)

    @property
    def baseline(self) -> int:
        if not (self.node.calls("C") and (base := self.formula.option(self.node, "base"))):
            return int(len(self.levels) > 1 and not self.levels[0])
        word = base.word if base.kind == "string" else str(base)
        if (place := Places(self.levels).of_word(word)) == UNSEEN:
            hint = suggestion(word, self.levels)
            raise self.formula.fault(base, f"{self.value} has no level {base}{hint}")
        return place

    @property
    def width(self) -> int:
        return len(self.levels)

    def name(self, level: str) -> str:
        return f"{self.title}={level}" if level else f"{self.title} is missing"

    def names(self) -> Sequence[str]:
        return list(map(self.name, self.levels))

    @abstractmethod
    def places(self, coded: Coded) -> NDArray[np.int32]:
        """UNSEEN for a level that is new."""

    def unseen(self, coded: Coded) -> int:
        """How many rows have a new level that the table's reader will not have spoken of."""
        return int(np.count_nonzero(self.places(coded) == UNSEEN))

    def block(self, coded: Coded) -> Block:
        places = self.places(coded)[:, None]
        return Block((places >= 0).astype(np.float64), np.maximum(places, 0))


class Contrasts(Variable):
    """The same without the baseline, which a new level counts as."""

    def __init__(self, levels: Levels) -> None:
        super().__init__(levels.formula, levels.node, levels.encoder)
        self.levels, self._baseline = levels, levels.baseline

    def survey(self, coded: Coded) -> None: ...

    def learnt(self, survey: None) -> dict[str, Any]:
        return {}

    def remember(self, learnt: dict[str, Any]) -> None: ...

    @property
    def width(self) -> int:
        return self.levels.width - 1

    @property
    def baseline_name(self) -> str:
        return self.levels.name(self.levels.levels[self._baseline])

    def names(self) -> Sequence[str]:
        names = self.levels.names()
        return [*names[: self._baseline], *names[self._baseline + 1 :]]

    def block(self, coded: Coded) -> Block:
        places = self.levels.places(coded)[:, None]
        values = 1.0 * ((places >= 0) & (places != self._baseline))
        return Block(values, (places - (places > self._baseline)).clip(0, self.width - 1))


class FactorLevels(Levels):
    """The encoder has learnt them already."""

    def survey(self, coded: Coded) -> None: ...

    def learnt(self, survey: None) -> dict[str, Any]:
        return {}

    def remember(self, learnt: dict[str, Any]) -> None:
        self.levels = self.encoder.factors_by_name[self.value.word].levels

    def places(self, coded: Coded) -> NDArray[np.int32]:
        return coded.places(self.value.word)

    def unseen(self, coded: Coded) -> int:
        return 0


class NumberLevels(Levels):
    def _values(self, coded: Coded) -> NDArray[np.float64]:
        """Adding 0 takes the sign off a zero."""
        return np.nan_to_num(values_of(self.formula, self.value, coded) + 0.0, nan=GAP)

    def survey(self, coded: Coded) -> Distinct:
        return Distinct.of(self._values(coded))

    def learnt(self, survey: Distinct) -> dict[str, Any]:
        return {"values": survey.values.tolist()}

    def remember(self, learnt: dict[str, Any]) -> None:
        self._known, spell = finite(learnt["values"], 1), spelling(self.value, self.encoder)
        self.levels = ["" if each == GAP else spell(each) for each in self._known.tolist()]

    def places(self, coded: Coded) -> NDArray[np.int32]:
        return places_among(self._known, self._values(coded))


class Combinations(Levels):
    """Only those that occur."""

    def __init__(self, factors: Sequence[Levels]) -> None:
        first = factors[0]
        nodes, joints = tuple(each.node for each in factors), ("^",) * (len(factors) - 1)
        super().__init__(
            first.formula, Node("chain", first.node.place, "", nodes, joints), first.encoder
        )
        self._factors = factors

    @property
    def title(self) -> str:
        return "^".join(each.title for each in self._factors)

    def _keys(self, coded: Coded) -> NDArray[np.int64]:
        if math.prod(sizes := [each.width for each in self._factors]) >= 2**63:
            raise self.formula.fault(self.node, "these have too many levels to be combined")
        places = [each.places(coded) for each in self._factors]
        keys = np.ravel_multi_index(places, sizes, mode="clip")
        return np.where(np.min(places, axis=0) < 0, -1, keys)

    def survey(self, coded: Coded) -> Distinct:
        return Distinct.of(self._keys(coded))

    def learnt(self, survey: Distinct) -> dict[str, Any]:
        return {"keys": survey.values.tolist()}

    def remember(self, learnt: dict[str, Any]) -> None:
        self._known = np.array(learnt["keys"], np.int64)
        places = np.unravel_index(self._known, [each.width for each in self._factors])
        words = (
            np.array(f.levels, object)[at] for f, at in zip(self._factors, places, strict=True)
        )
        self.levels = list(map("^".join, zip(*words, strict=True)))

    def places(self, coded: Coded) -> NDArray[np.int32]:
        return places_among(self._known, self._keys(coded))
