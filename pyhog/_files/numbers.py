"""Numbers as people and spreadsheets write them in a cell."""

import math
import re
from collections.abc import Iterable, Sequence
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from pyhog._files.shapes import by_shape, whole_numbers

Mark = Literal[".", ",", "usual", "unknown"]
"""The decimal mark. Where it is not settled, 1,234 cannot be read; and nor can 1.234, unless the
point is the "usual" one."""

EXACT_DIGITS = 15
_TRUTHS = {"true": 1.0, "false": 0.0}
GAPS = frozenset(
    {"", "na", "n/a", "n.a.", "<na>", "nan", "-nan", "nat", "null", "none", "\\n"}
    | {"?", "-", "--", ".", "..", "#n/a", "#div/0!", "#value!"}
)
"""What stands for no number, in lower case. The C parser needs them to have at most 8 bytes."""
_CURRENCY = "[$\u00a2-\u00a5\u20a0-\u20c0]"
_DRESSED = re.compile(
    rf"(?P<open>\()?(?P<sign>[+-]?) ?(?P<before>{_CURRENCY}?) ?(?P<inner>\()?"
    rf"(?P<bare>[+-]?[\d.,][\d.,' \u2019]*?)(?P<minus>-?) ?"
    rf"(?P<after>{_CURRENCY}|%|)(?P<close>\))?"
)


def _pattern(point: str, group: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?P<group>[{group} '\u2019])\d{{3}}(?:(?P=group)\d{{3}})*"
    return re.compile(
        rf"[+-]?(?:(?:{grouped}|\d+)(?:[{point}]\d*)?|[{point}]\d+)(?:[eE][+-]?\d+)?", re.ASCII
    )


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_FULL_WIDTH = {0xFEE0 + ord(each): each for each in "0123456789.,+-%$"}
_PLAIN = {0x2212: "-", 0xA0: " ", 0x202F: " "} | _FULL_WIDTH


def parse(cell: str, point: str) -> float | None:
    """None unless it is a finite number with that decimal mark."""
    text = cell.translate(_PLAIN).strip()
    if not (match := _PATTERNS[point].fullmatch(text)):
        return _TRUTHS.get(text.lower())
    value = float(
        (text.replace(match["group"], "") if match["group"] else text).replace(point, ".")
    )
    return value if math.isfinite(value) else None


def undressed(cell: str) -> tuple[str, str]:
    """The bare number in the likes of $1,200, 12%, 7- and (35.00), and its unit; or the cell."""
    if not (match := _DRESSED.fullmatch(cell.translate(_PLAIN).strip())):
        return cell, ""
    brackets = bool(match["open"]) + bool(match["inner"])
    if brackets != bool(match["close"]) or (match["before"] and match["after"]):
        return cell, ""
    sign = "-" * brackets + match["minus"] + match["sign"]
    return sign + match["bare"], match["before"] or match["after"]


def read(cell: str, mark: Mark, unit: str = "") -> float | None:
    """A cell may lack a currency that its column has. A percentage becomes a fraction."""
    bare, found = undressed(cell)
    if mark in (".", ","):
        value = parse(bare, mark)
    else:
        value, other = parse(bare, "."), parse(bare, ",")
        if value is None:
            value = other
        elif other not in (None, value) and (mark == "unknown" or "," in bare):
            return None
    if value is None or (found != unit and (found or (unit == "%" and value))):
        return None
    return value / 100 if unit == "%" else value


def read_all(cells: Sequence[str], mark: Mark, unit: str) -> NDArray[np.float64]:
    """As by `read`, with NaN for None."""
    found = np.full(len(cells), np.nan)
    for shape, places, digits in by_shape(cells):
        is_simple = 0 < digits.shape[1] <= EXACT_DIGITS and "e" not in shape.lower()
        if (
            is_simple
            and shape == shape.translate(_FULL_WIDTH)
            and (ones := read(shape, mark, unit))
        ):
            hundred = 100 if unit == "%" else 1
            scale = round(int("1" * digits.shape[1]) / ones / hundred)
            found[places] = whole_numbers(digits) / scale / hundred
            # 0,123 cannot be grouped, so a mark there may mean something else.
            places = places[digits[:, 0] == 0] if re.search(r"1\D111", shape) else places[:0]
        for place in places.tolist():
            found[place] = np.nan if (value := read(cells[place], mark, unit)) is None else value
    return found


def is_number(cell: str) -> bool:
    bare = undressed(cell)[0]
    return parse(bare, ".") is not None or parse(bare, ",") is not None


def is_truth(cell: str) -> bool:
    return cell.lower() in _TRUTHS


def is_gap(cell: str) -> bool:
    return cell.strip().lower() in GAPS


def is_text(cell: str) -> bool:
    return not is_gap(cell) and not is_number(cell)


def decimal_mark(cells: Iterable[str]) -> Mark | None:
    """That of the first cell which is a number with only one of them."""
    for cell in cells:
        if "." in cell or "," in cell:
            bare = undressed(cell)[0]
            with_point, with_comma = parse(bare, "."), parse(bare, ",")
            if (with_point is None) != (with_comma is None):
                return "," if with_point is None else "."
    return None


def spelled(value: float) -> str:
    return "" if math.isnan(value) else repr(value + 0.0).removesuffix(".0")


def spelled_truth(value: float) -> str:
    return "" if math.isnan(value) else str(bool(value))
