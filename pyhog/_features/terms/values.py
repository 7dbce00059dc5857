"""Arithmetic on columns, by walking the formula's tree."""

from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any

import numpy as np

from pyhog._binding.arrays import Vector
from pyhog._features.coded import Coded
from pyhog._features.encoder import Encoder
from pyhog._features.levels import UNSEEN, Places
from pyhog._files.table import SPELL
from pyhog._formula.formula import Formula, suggestion
from pyhog._formula.syntax import COMPARISONS, POWERS, Node

MILLISECOND = 1 / 86_400_000
"""In days. Adding one keeps rounding from putting a moment in the hour before its own."""


def _calendar(days: Vector, unit: str) -> Vector:
    """Whole days or months since 1970."""
    whole = np.floor(np.nan_to_num(days).clip(-1e15, 1e15) + MILLISECOND).astype(np.int64)
    dates = whole.astype("datetime64[D]").astype(f"datetime64[{unit}]")
    return np.where(np.isnan(days), np.nan, dates.astype(np.int64))


CALENDAR: dict[str, Callable[[Vector], Vector]] = {
    "hour": lambda days: np.floor((days + MILLISECOND) % 1 * 24),
    "weekday": lambda days: (_calendar(days, "D") + 3) % 7 + 1,
    "month": lambda days: _calendar(days, "M") % 12 + 1,
}
_FUNCTIONS = {name: getattr(np, name) for name in ("log", "log1p", "log2", "log10", "exp", "sqrt")}
_FUNCTIONS |= {"abs": np.abs, "I": np.positive, "": np.positive, "+": np.positive, "-": np.negative}
_FUNCTIONS |= CALENDAR
_OPERATORS: dict[str, Any] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "%": np.mod,
    "==": np.equal,
    "!=": np.not_equal,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "&": np.logical_and,
    "|": np.logical_or,
}


def is_truth(node: Node) -> bool:
    while node.kind == "group" or node.calls("I"):
        node = node.parts[0]
    return node.kind == "chain" and node.operators[0] in (*COMPARISONS, "&", "|")


def spelling(node: Node, encoder: Encoder) -> Callable[[float], str]:
    """How its values are written: as dates, say."""
    kinds = {encoder.heading.name(at): style.kind for at, style in encoder.styles.items()}
    kind = kinds.get(node.word, "number") if node.kind == "name" else "number"
    return SPELL["truth" if is_truth(node) else kind]


class _Evaluation:
    def __init__(self, formula: Formula, coded: Coded, given: Mapping[str, Vector]) -> None:
        self._formula, self._coded, self._given = formula, coded, given
        self.inputs: dict[str, Vector] = {}

    def _are_labels(self, node: Node) -> bool:
        return (
            node.kind == "name"
            and node.word in self._given
            and self._given[node.word].dtype != float
        )

    def _column(self, node: Node) -> Vector:
        if node.word in self._coded.encoder.factors_by_name or self._are_labels(node):
            what = f"{node} is not numbers, so it can only be compared with a level, as in == 'a'"
            raise self._formula.fault(node, what)
        found = (
            self._given[node.word] if node.word in self._given else self._coded.numbers(node.word)
        )
        return self.inputs.setdefault(node.word, found)

    def _has_level(self, node: Node) -> Vector | None:
        """None unless it compares a factor with a level."""
        if node.operators not in (("==",), ("!=",)):
            return None
        column, level = sorted(node.parts, key=lambda each: each.kind != "name")
        if self._are_labels(column) and level.kind == "string":
            return np.asarray(
                (self._given[column.word] == level.word) == (node.operators[0] == "=="), float
            )
        factor = self._coded.encoder.factors_by_name.get(column.word)
        if column.kind != "name" or not factor or level.kind not in ("string", "number"):
            return None
        if (place := Places(factor.levels).of_word(level.word)) == UNSEEN:
            hint = suggestion(level.word, factor.levels)
            raise self._formula.fault(level, f"{column} has no level {level}{hint}")
        return 1.0 * _OPERATORS[node.operators[0]](self._coded.places(column.word), place)  # type: ignore[no-any-return]

    def _chain(self, node: Node) -> Any:
        if (found := self._has_level(node)) is not None:
            return found
        if node.operators[0] in POWERS:
            return reduce(lambda power, base: base**power, map(self.of, reversed(node.parts)))
        if node.operators[0] in COMPARISONS and len(node.operators) > 1:
            raise self._formula.fault(node.parts[2], "join two comparisons with &")
        total = self.of(node.parts[0])
        for operator, part in zip(node.operators, node.parts[1:], strict=True):
            # A comparison must not hide that its operand has no value.
            lacking = np.isnan(total) | np.isnan(other := self.of(part))
            total = np.where(lacking, np.nan, _OPERATORS[operator](total, other))
        return total

    def of(self, node: Node) -> Any:
        match node.kind:
            case "name":
                return self._column(node)
            case "number":
                return np.float64(node.word)
            case "chain":
                return self._chain(node)
            case "string":
                raise self._formula.fault(
                    node, "a string can only be compared with levels, by == or !="
                )
        return _FUNCTIONS[node.word](self.of(node.parts[0]))


def values_of(
    formula: Formula, node: Node, coded: Coded, given: Mapping[str, Vector] | None = None
) -> Vector:
    """NaN where one of its columns has a gap, and finite elsewhere. Some columns may be `given`."""
    evaluation = _Evaluation(formula, coded, given or {})
    with np.errstate(all="ignore"):
        found = np.broadcast_to(evaluation.of(node), coded.rows)
    if node.kind == "name":
        return found
    has_gap = np.any([np.isnan(each) for each in evaluation.inputs.values()], axis=0)
    if (is_odd := ~(np.isfinite(found) | has_gap)).any():
        row = int(is_odd.argmax())
        cells = " and ".join(f"{name} is {each[row]:g}" for name, each in evaluation.inputs.items())
        raise formula.fault(
            node, f"{node!s:.200} is {found[row]:g}{f' where {cells}' * bool(cells)}"
        )
    return np.where(has_gap, np.nan, found) if has_gap.any() else found
