"""Whether a table's first row is its header."""

from collections.abc import Collection, Sequence
from itertools import pairwise

from pyhog._files.numbers import is_like_a_gap, is_number
from pyhog._files.sample import Row, is_value

MOST_JUDGED = 500
"""Of a wide table's columns."""
YEARS = range(1800, 2100)


def _column(rows: Sequence[Row], column: int) -> list[str]:
    return [row.cells[column] for row in rows if column < len(row.cells) and row.cells[column]]


def _are_values(cells: list[str]) -> bool:
    cells = [cell for cell in cells if not is_like_a_gap(cell)][:20]
    return bool(cells) and sum(map(is_value, cells)) >= 0.9 * len(cells)


def words_over_values(first: Row, following: Sequence[Row]) -> list[int]:
    """The columns in which only the first row has a word."""
    following = [row for row in following if row.cells != first.cells]  # as in joined files
    return [
        column
        for column, cell in enumerate(first.cells[:MOST_JUDGED])
        if not is_like_a_gap(cell)
        and not is_value(cell)
        and cell not in (below := _column(following, column))
        and _are_values(below)
    ]


def _look_like_names(numbers: list[str], following: Sequence[Row]) -> bool:
    """Whether they count the columns, or are years or other steps."""
    if len(numbers) < 2 or not all(cell.isdecimal() and len(cell) < 10 for cell in numbers):
        return False
    values = list(map(int, numbers))
    steps = {later - earlier for earlier, later in pairwise(values)}
    if min(steps) < 1:
        return False
    below = [cell for row in following[:5] for cell in row.cells if is_number(cell)]
    if all(value in YEARS for value in values) and max(steps) <= 20:
        return not any(len(cell) == 4 and cell.isdecimal() and int(cell) in YEARS for cell in below)
    if len(steps) > 1:
        return False
    fractions = sum(not cell.lstrip("-").isdecimal() for cell in below)
    if len(values) == 2:
        return values == [0, 1] and fractions == len(below) > 4
    if values[:2] == [1, 2]:
        return len(values) > 4 or fractions > 0
    return values[:2] == [0, 1] or (len(values) > 4 and fractions > 0)


def has_header(
    first: Row, following: Sequence[Row], names: Collection[str], *, presumed: bool
) -> bool:
    """`names` are some that a header would have. One is `presumed` where nothing tells."""
    cells = first.cells[:MOST_JUDGED]
    values = [cell for cell in cells if is_value(cell)]
    over = words_over_values(first, following)
    recurring = fresh = 0
    for column, cell in enumerate(cells):
        if not is_like_a_gap(cell) and not is_value(cell) and column not in over:
            below = _column(following, column)
            recurring += cell in below
            fresh += cell not in below and 2 * len(set(below)) <= len(below) > 0
    named = {cell for cell in first.cells if cell in names and not is_value(cell)}
    if len(named) > recurring or (len(names) > 1 and set(names) <= set(first.cells)):
        return True
    name_like = _look_like_names(values, following)
    if (over and len(over) + fresh >= len(values) + recurring) or (
        name_like and (over or not cells[0] or (int(values[0]) in YEARS and not is_value(cells[0])))
    ):
        return True
    if not over and not values:
        if not recurring:
            return presumed and not all(map(is_like_a_gap, cells))
        if fresh > 2 * recurring or 2 * fresh <= recurring:
            return fresh > recurring
    elif not over and not name_like:
        return False
    odd = f" (column {over[0]}, {cells[over[0]]!r:.40})" if over else ""
    raise ValueError(
        f"line {first.line}{odd} may be a header or a row of data; say which with header "
        "(--header or --no-header)"
    )
