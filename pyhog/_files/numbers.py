"""Numbers as people and spreadsheets write them in a cell.

A cell is read on its own, with a record of the marks that it had. What a doubtful one such as 1,234
means is settled later, by the whole table.
"""

import math
import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from pyhog._binding.table import COMMA, DOUBTFUL_COMMA, DOUBTFUL_POINT, POINT
from pyhog._files.shapes import by_shape, whole_numbers

EXACT_DIGITS = 15
_TRUTHS = {"true": 1.0, "false": 0.0}
GAPS = frozenset(
    {"", "na", "n/a", "n.a.", "<na>", "nan", "-nan", "nat", "null", "none", "\\n"}
    | {"?", "-", "--", ".", "..", "#n/a", "#div/0!", "#value!", "unknown", "missing"}
)
"""What stands for no number, in lower case. The C parser needs them to have at most 8 bytes."""
_LIKE_A_GAP = re.compile(
    r"(?:[^\w\u221e]|_)+|#(?:ref|num|null|spill|calc)!|#name\?|err:\d{3}|n\.?[ad]\.?|n/[dk]|unk\.?"
    r"|tb[acd]|no (?:data|answer|value)|un(?:available|defined|specified|reported)"
    r"|not (?:a(?:vail|pplic)able|known|given|recorded|reported|specified|stated)"
    r"|[(\[<](?:blank|empty|missing|none|null|unknown)[)\]>]"
)
_CURRENCY = "[$\u00a2-\u00a5\u20a0-\u20c0]"
_DRESSED = re.compile(
    rf"(?P<open>\()?(?P<sign>[+-]?) ?(?P<before>{_CURRENCY}?) *(?P<inner>\()?"
    rf"(?P<bare>[+-]?[\d.,][\d.,' \u2019]*?)(?P<minus>-?) ?"
    rf"(?P<after>{_CURRENCY}|%|)(?P<close>\))?"
)
_ACCOUNTING_ZERO = re.compile(rf"({_CURRENCY}) *-|- *({_CURRENCY})")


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
    if not (match := _DRESSED.fullmatch(text := cell.translate(_PLAIN).strip())):
        zero = _ACCOUNTING_ZERO.fullmatch(text)
        return ("0", zero[1] or zero[2]) if zero else (cell, "")
    brackets = bool(match["open"]) + bool(match["inner"])
    if brackets != bool(match["close"]) or (match["before"] and match["after"]):
        return cell, ""
    sign = "-" * brackets + match["minus"] + match["sign"]
    return sign + match["bare"], match["before"] or match["after"]


def read(cell: str) -> tuple[float, int, str]:
    """The value, or NaN; the pyhog_mark; and the unit."""
    bare, unit = undressed(cell)
    with_point, with_comma = parse(bare, "."), parse(bare, ",")
    if with_point is None:
        return (math.nan, 0, "") if with_comma is None else (with_comma, COMMA, unit)
    if with_comma is None or with_comma == with_point:
        return with_point, POINT * (with_comma is None), unit
    is_doubtful = "e" not in bare.lower()
    if abs(with_point) < abs(with_comma):
        return with_point, DOUBTFUL_POINT if is_doubtful else POINT, unit
    return with_comma, DOUBTFUL_COMMA if is_doubtful else COMMA, unit


def read_all(
    cells: Sequence[str],
) -> tuple[NDArray[np.float64], NDArray[np.uint8], NDArray[np.str_]]:
    """As by `read`."""
    count = len(cells)
    values, marks, units = np.empty(count), np.empty(count, np.uint8), np.empty(count, "U1")
    for shape, places, digits in by_shape(cells):
        ones, marks[places], units[places] = read(shape)
        is_simple = 0 < digits.shape[1] <= EXACT_DIGITS and "e" not in shape.lower()
        if is_simple and shape == shape.translate(_FULL_WIDTH) and not math.isnan(ones):
            values[places] = whole_numbers(digits) / round(int("1" * digits.shape[1]) / ones)
            # 0,123 cannot be grouped, so a mark there may mean something else.
            places = places[digits[:, 0] == 0] if re.search(r"1\D111", shape) else places[:0]
        for place in places.tolist():
            values[place], marks[place], units[place] = read(cells[place])
    return values, marks, units


def is_number(cell: str) -> bool:
    bare = undressed(cell)[0]
    return parse(bare, ".") is not None or parse(bare, ",") is not None


def is_truth(cell: str) -> bool:
    return cell.lower() in _TRUTHS


def is_gap(cell: str) -> bool:
    return cell.strip().lower() in GAPS


def is_like_a_gap(cell: str) -> bool:
    """Among numbers. On their own, the likes of + and ++ are levels."""
    return is_gap(cell) or bool(_LIKE_A_GAP.fullmatch(cell.strip().lower()))


def is_text(cell: str) -> bool:
    return not is_gap(cell) and not is_number(cell)


def spelled(value: float) -> str:
    return "" if math.isnan(value) else repr(value + 0.0).removesuffix(".0")
