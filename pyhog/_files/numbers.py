"""Numbers as people and spreadsheets write them in a cell."""

import math
import re
from collections.abc import Iterable

_TRUTHS = {"true": 1.0, "false": 0.0}
MISSING = {"", "na", "n/a", "nan", "null", "none", "#n/a", "?", "-", "inf", "-inf"}


def _pattern(point: str, group: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?P<group>[{group} '\u2019])\d{{3}}(?:(?P=group)\d{{3}})*"
    return re.compile(
        rf"[+-]?(?:(?:{grouped}|\d+)(?:[{point}]\d*)?|[{point}]\d+)(?:[eE][+-]?\d+)?", re.ASCII
    )


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_PLAIN = str.maketrans({"\u2212": "-", "\u00a0": " ", "\u202f": " "})


def parse(cell: str, point: str) -> float | None:
    """None unless it is a finite number with that decimal mark."""
    text = cell.translate(_PLAIN).strip()
    if not (match := _PATTERNS[point].fullmatch(text)):
        return _TRUTHS.get(text.lower())
    value = float(
        (text.replace(match["group"], "") if match["group"] else text).replace(point, ".")
    )
    return value if math.isfinite(value) else None


def is_number(cell: str) -> bool:
    return parse(cell, ".") is not None or parse(cell, ",") is not None


def is_text(cell: str) -> bool:
    return not is_number(cell) and cell.strip().lower() not in MISSING


def decimal_mark(cells: Iterable[tuple[int, str]], delimiter: str) -> str | None:
    """From cells with their line numbers. None if none of them has a mark."""
    doubtful = None
    for line, cell in cells:
        with_point, with_comma = parse(cell, "."), parse(cell, ",")
        if (with_point is None) != (with_comma is None):
            return "," if with_point is None else "."
        if with_point != with_comma and (doubtful is None or "," in cell):
            doubtful = line, cell
    # Semicolons are for places where 1.234 is a thousand and more; elsewhere it is a decimal.
    if doubtful and (delimiter == ";" or "," in doubtful[1]):
        raise ValueError(
            f"line {doubtful[0]}: {doubtful[1].strip()!r} may have a decimal mark or a thousands "
            "separator; give the decimal mark with decimal (--decimal)"
        )
    return "." if doubtful else None
