"""Rows with no label."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from pyhog._features.columns import Selection, Wishes
from pyhog._files import numbers
from pyhog._files.table import Heading, Note, Table, counted

NO_LABEL = frozenset(
    {"", "?", "NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NULL", "null", "\\N"}
)
"""Fewer than among numbers, since the likes of "none" and "-" are often classes."""


def are_worded(heading: Heading, column: int) -> bool:
    """By the first rows of a text table. Such labels keep their spelling, even True and None."""
    cells = [row[column] for row in heading.sample if column < len(row)]
    cells = [cell for cell in cells if cell not in NO_LABEL]
    return 2 * sum(numbers.is_truth(c) or not numbers.is_number(c) for c in cells) > len(cells)


def labelled(table: Table, selection: Selection, wishes: Wishes) -> NDArray[np.bool_]:
    """Labels that are said to be levels are taken as they are, even NA."""
    column = selection.target
    assert column is not None
    if column not in table.texts and not wishes.gaps:
        return ~np.isnan(table.column(column))
    text, lacking = table.text(column), {""} if column in selection.categorical else NO_LABEL
    words = map(str.strip, text.words())
    found = [word not in lacking and word.lower() not in wishes.gaps for word in words]
    return np.array(found, bool).take(text.codes)


@dataclass(frozen=True)
class Unlabelled:
    count: int = 0
    first: str = ""

    @classmethod
    def of(cls, table: Table, kept: NDArray[np.bool_]) -> Self:
        count = len(kept) - int(np.count_nonzero(kept))
        return cls(count, table.where(int(kept.argmin())) if count else "")

    def __add__(self, other: Self) -> Self:
        return type(self)(self.count + other.count, self.first or other.first)

    def __str__(self) -> str:
        where = f"first at {self.first}" if self.count > 1 else self.first
        return f"{counted(self.count, 'row')} with no label ({where})"

    def notes(self) -> list[Note]:
        return [Note(f"Left out {self}.", True)] * bool(self.count)
