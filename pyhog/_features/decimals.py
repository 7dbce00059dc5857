"""The decimal mark of each column, which says whether 1,234 is about one or over a thousand.

Arrays here have an entry for each column. A mark is POINT, COMMA or 0 for none; and what a column
has shown is the union of its cells' marks, doubtful ones too.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyhog._binding.table import COMMA, DOUBTFUL_COMMA, DOUBTFUL_POINT, POINT

Marks = NDArray[np.uint8]

CODES = {None: 0, ".": POINT, ",": COMMA}
SIGNS = {code: sign for sign, code in CODES.items()}
DECISIVE, DOUBTFUL = POINT | COMMA, DOUBTFUL_POINT | DOUBTFUL_COMMA
DOLLARS = 16
"""Shown by a currency whose countries write a decimal point."""


def shown_by(marks: Marks, units: NDArray[np.str_]) -> int:
    """Of one column's words."""
    in_dollars = np.isin(units[marks > 0], ["$", "\u00a3"]).any()
    return int(np.bitwise_or.reduce(marks, initial=0)) | DOLLARS * bool(in_dollars)


def with_doubtful(marks: Any) -> Any:
    """All that a cell may have, where those are the decimal marks, and be right as it was read."""
    return marks * (POINT | DOUBTFUL_POINT)


def own(shown: Marks) -> Marks:
    """By each column's cells alone."""
    return np.where(shown & DECISIVE == DECISIVE, 0, shown & DECISIVE).astype(np.uint8)


def of_table(shown: Marks) -> int:
    """0 unless its columns agree."""
    return int(np.bitwise_or.reduce(own(shown), initial=0) % DECISIVE)


def inferred(shown: Marks, delimiter: str | None, remembered: Marks | int = 0) -> Marks:
    """By the column's own cells; or else as the model remembers, unless some column shows that this
    table is written in the other way; or else by the other columns; or else by custom."""
    found = own(shown)
    if (found | remembered == DECISIVE).any():
        remembered = 0
    # Semicolons are for places where 1.234 is over a thousand. Elsewhere only 1,234 is in doubt.
    is_clear = (shown & DOUBTFUL == DOUBTFUL_POINT) | (shown & DOLLARS > 0)
    custom = POINT * ((is_clear & (delimiter != ";")) | (shown & DECISIVE == DECISIVE))
    for fallback in (remembered, of_table(shown), custom):
        found = np.where(found, found, fallback).astype(np.uint8)
    return found
