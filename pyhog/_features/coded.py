"""A table's columns as a formula's terms take them: numbers with their gaps, and levels' places."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from pyhog._binding.arrays import Vector
from pyhog._features.encoder import Encoder


@dataclass(frozen=True, eq=False)
class Coded:
    encoder: Encoder
    columns: Sequence[NDArray[Any]]
    """In the order of the encoder's features."""
    rows: int
    texts: Sequence[str] = ()
    """What the places in a column of free text refer to."""

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows, len(self.columns)

    @property
    def size(self) -> int:
        return self.rows * len(self.columns)

    def __getitem__(self, rows: Any) -> Self:
        count = len(np.empty((self.rows, 0))[rows])
        return replace(self, columns=[each[rows] for each in self.columns], rows=count)

    @cached_property
    def _by_name(self) -> dict[str, NDArray[Any]]:
        names = map(self.encoder.heading.name, self.encoder.features)
        return dict(zip(names, self.columns, strict=True))

    def __contains__(self, name: str) -> bool:
        return name in self._by_name

    def numbers(self, name: str) -> Vector:
        """NaN is a gap."""
        return np.asarray(self._by_name[name], np.float64)

    def places(self, name: str) -> NDArray[np.int32]:
        """Among the factor's levels; negative for one that is new."""
        return np.asarray(self._by_name[name], np.int32)
