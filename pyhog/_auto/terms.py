"""The terms that a search may try, and each one's cells."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from pyhog._binding.arrays import Vector
from pyhog._features.coded import Coded
from pyhog._features.terms.distinct import Distinct
from pyhog._features.terms.grid import knots_among
from pyhog._features.terms.values import CALENDAR
from pyhog._formula.syntax import quoted

KNOTS = (2, 4, 8, 16, 32, 64, 128)
MOST_AXES = 3
FEWEST_REPEATS = 2
"""A number may be a code if its values are each in that many rows, on average."""

Cells = tuple[NDArray[np.int32], int]
"""Each row's cell, and how many there are."""


@dataclass(eq=False)
class Axis:
    """A column, or a part of a date, as a number or as levels."""

    text: str
    value: str
    """The same without any C()."""
    codes: NDArray[np.int32]
    """The place of each row's value, with any gap last."""
    numbers: Distinct | None = None
    is_own: bool = True
    """If not, it is a second reading of a column that has another axis."""
    _cells: dict[int, Cells] = field(default_factory=dict)

    @cached_property
    def count(self) -> int:
        return int(self.codes.max()) + 1

    @property
    def has_gaps(self) -> bool:
        return self.numbers is not None and self.count > len(self.numbers.values)

    def is_whole_at(self, knots: int) -> bool:
        """More knots would add nothing."""
        return self.numbers is None or len(self.numbers.values) <= knots

    def cells(self, knots: int) -> Cells:
        """A number's are those of its nearest knots."""
        if self.numbers is None or self.is_whole_at(knots):
            return self.codes, self.count
        if knots not in self._cells:
            at = knots_among(self.numbers, knots)
            nearest = (at[1:] / 2 + at[:-1] / 2).searchsorted(self.numbers.values)
            cells = np.append(nearest, len(at)).astype(np.int32)[self.codes]
            self._cells[knots] = cells, len(at) + self.has_gaps
        return self._cells[knots]


def _of_number(text: str, values: Vector, *, is_own: bool) -> Iterator[Axis]:
    distinct, places, counts = np.unique(values, return_inverse=True, return_counts=True)
    codes, is_known = places.astype(np.int32), ~np.isnan(distinct)
    if len(distinct) < 2:
        return
    yield Axis(text, text, codes, Distinct(distinct[is_known], counts[is_known]), is_own)
    if 2 < is_known.sum() <= len(values) / FEWEST_REPEATS and not (distinct[is_known] % 1).any():
        yield Axis(f"C({text})", text, codes, is_own=False)


def axes_of(coded: Coded, names: Iterable[str]) -> Iterator[Axis]:
    """Of those columns, if they vary and are not free text."""
    encoder = coded.encoder
    moments = {encoder.heading.name(at) for at, s in encoder.styles.items() if s.kind == "moment"}
    for name in names:
        text = quoted(name)
        if not (factor := encoder.factors_by_name.get(name)):
            yield from _of_number(text, coded.numbers(name), is_own=True)
        elif len(factor.levels) > 1:
            yield Axis(text, text, coded.places(name))
        for part in CALENDAR if name in moments else ():
            yield from _of_number(
                f"{part}({text})", CALENDAR[part](coded.numbers(name)), is_own=False
            )


@dataclass(frozen=True)
class Grid:
    axes: tuple[Axis, ...]
    knots: int = 0
    """0 if no axis is a number."""

    @classmethod
    def of(cls, axes: "tuple[Axis, ...]", knots: int) -> "Grid":
        """With no more knots than make a difference, so that equal terms compare so."""
        axes = tuple(sorted(axes, key=lambda each: (not each.numbers, each.text)))
        if not axes[0].numbers:
            return cls(axes)
        enough = (k for k in KNOTS if k == knots or all(each.is_whole_at(k) for each in axes))
        return cls(axes, next(enough))

    @cached_property
    def text(self) -> str:
        knots = [f"knots={self.knots}"] * bool(self.knots)
        return f"grid({', '.join([*(each.text for each in self.axes), *knots])})"

    def finer(self) -> "list[Grid]":
        return [Grid.of(self.axes, each) for each in KNOTS if self.knots < each <= 4 * self.knots]

    def crossed(self, axis: Axis, knots: int) -> "Grid | None":
        if len(self.axes) >= MOST_AXES or any(each.value == axis.value for each in self.axes):
            return None
        return Grid.of((*self.axes, axis), knots)

    def cells(self, rows: int) -> Cells:
        """For that many first rows. There are not many more cells than rows."""
        (keys, count), *others = (each.cells(self.knots) for each in self.axes)
        keys = np.ascontiguousarray(keys[:rows])
        for codes, more in others:
            if count * more <= 2 * rows:
                keys, count = keys * np.int32(more) + codes[:rows], count * more
            else:
                keys, count = _renumbered(keys.astype(np.int64) * more + codes[:rows])
        return keys, count


def _renumbered(keys: NDArray[np.int64]) -> Cells:
    import pyarrow  # slow to import

    found = pyarrow.array(keys).dictionary_encode()
    return found.indices.to_numpy(), len(found.dictionary)
