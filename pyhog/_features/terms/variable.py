"""What every variable of a formula knows of itself."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pyhog._binding.arrays import Vector
from pyhog._features.coded import Coded
from pyhog._features.encoder import Encoder
from pyhog._formula.formula import Formula
from pyhog._formula.syntax import Node


class Block(NamedTuple):
    """Some columns of the model, as the same few entries in every row. An entry may be 0."""

    values: Vector
    columns: NDArray[np.integer] | None = None
    """Of each entry, rising along a row. None if there is one entry for every column."""


class Variable(ABC):
    """It is made from the formula, surveys the rows, and is then told what was learnt of them."""

    def __init__(self, formula: Formula, node: Node, encoder: Encoder) -> None:
        self.formula, self.node, self.encoder = formula, node, encoder
        self.label = str(node)

    @abstractmethod
    def survey(self, coded: Coded) -> Any:
        """Those of two parts of the rows add up to that of both."""

    @abstractmethod
    def learnt(self, survey: Any) -> dict[str, Any]:
        """As JSON, which is all that is saved of it."""

    @abstractmethod
    def remember(self, learnt: dict[str, Any]) -> None: ...

    @property
    @abstractmethod
    def width(self) -> int: ...

    @property
    def entries(self) -> int:
        """In a row of its block."""
        return 1

    @property
    def penalised(self) -> NDArray[np.bool_]:
        """The columns that have a penalty of their own."""
        return np.zeros(self.width, bool)

    def names(self) -> Sequence[str]:
        return [f"{self.label}[{number}]" for number in range(1, self.width + 1)]

    @abstractmethod
    def block(self, coded: Coded) -> Any:
        """A Block, unless the variable cannot be crossed."""


def finite(values: Any, dimensions: int) -> Vector:
    """For numbers from a file."""
    found = np.array(values, np.float64)
    if found.ndim != dimensions or not np.isfinite(found).all():
        raise ValueError(f"a term has {values!r:.40} where it needs numbers")
    return found
