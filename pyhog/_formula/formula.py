"""A formula, checked as far as it can be with no table."""

from collections.abc import Collection, Iterator, Sequence
from difflib import get_close_matches
from itertools import chain
from typing import NamedTuple

from pyhog._formula.algebra import INTERCEPT, MOST_CROSSED, Algebra, Term, Terms
from pyhog._formula.syntax import TERMS, VALUES, Node, Parser, fault

FUNCTIONS: tuple[str, ...] = ("log", "log1p", "log2", "log10", "exp", "sqrt", "abs", "I")
FUNCTIONS += ("hour", "weekday", "month")
"""Of numbers, anywhere."""
OPTIONS = {"C": ("base",), "bs": ("df", "degree"), "s": (), "text": ("ngrams",), "offset": ()}
OPTIONS |= {"grid": ("knots",)}
"""The functions that make a variable, with their keywords."""
MOST_COMPARED, MOST_AXES = 10_000, 4


def suggestion(name: str, known: Sequence[str]) -> str:
    """The nearest of them, to end a message with."""
    folded = {each.casefold(): each for each in known[:MOST_COMPARED]}
    near = get_close_matches(name[:200].casefold(), folded, 1)
    return f"; did you mean {folded[near[0]]!r:.60}?" if near else ""


def axes(grid: Node) -> list[Node]:
    return [each for each in grid.parts if each.kind != "keyword"]


class Model(NamedTuple):
    """The right-hand side, multiplied out."""

    has_intercept: bool
    terms: list[Term]
    offsets: list[Node]


class Formula:
    def __init__(self, text: str) -> None:
        if not isinstance(text, str):
            raise TypeError(f"formula must be text, not {type(text).__name__}")
        self.text, parser = text, Parser(text)
        self.response = parser.expression(VALUES)
        parser.expect("~")
        self._right = parser.expression(TERMS)
        self.absorbed = self._factors(parser.expression(TERMS)) if parser.accept("|") else []
        """For each factor, the columns whose levels it combines."""
        parser.finish()
        self._check_value(self.response)
        for variable in self._variables(self._right):
            self._check_variable(variable)
        self.has_dot = any(each.kind == "dot" for each in self._right.walk())
        self.model(("1", "2") * self.has_dot)
        self._predictors = [*self._right.names(), *(c for each in self.absorbed for c in each)]
        self.target = self._target()
        """The column that the rows' labels come from."""

    def __reduce__(self) -> tuple[type, tuple[str]]:
        return Formula, (self.text,)

    def fault(self, node: Node, what: str) -> ValueError:
        return fault(self.text, node.place, what)

    def _target(self) -> Node:
        right = {each.word for each in self._predictors}
        if found := [each for each in self.response.names() if each.word not in right]:
            return found[0]
        raise self.fault(
            self.response, "the left of the formula needs a column that is not on its right"
        )

    def _factors(self, node: Node) -> list[tuple[Node, ...]]:
        def split(node: Node, *operators: str) -> tuple[Node, ...]:
            is_chain = node.kind == "chain" and set(node.operators) <= set(operators)
            return node.parts if is_chain else (node,)

        found: dict[frozenset[str], tuple[Node, ...]] = {}
        for factor in split(node, "+"):
            columns = split(factor, "^", ":")
            columns = tuple(
                c.parts[0] if c.calls("C") and len(c.parts) == 1 else c for c in columns
            )
            if odd := [each for each in columns if each.kind != "name"]:
                raise self.fault(odd[0], "after |, the formula takes columns joined by + and ^")
            if len(columns) > MOST_CROSSED:
                raise self.fault(factor, f"a factor may combine at most {MOST_CROSSED} columns")
            found.setdefault(frozenset(each.word for each in columns), columns)
        return list(found.values())

    def _variables(self, node: Node) -> Iterator[Node]:
        if node.kind in ("name", "call"):
            yield node
        else:
            for part in node.parts:
                yield from self._variables(part)

    def _check_value(self, value: Node) -> None:
        for node in value.walk():
            if node.kind == "dot":
                raise self.fault(node, "a full stop stands for columns only among the terms")
            if node.calls(*OPTIONS):
                raise self.fault(node, f"{node.word}() must be a term's own variable, on the right")
            if node.kind == "call" and not node.calls(*FUNCTIONS):
                known = [*FUNCTIONS, *OPTIONS]
                hint = suggestion(node.word, known) or f"; it has {', '.join(known)}"
                raise self.fault(node, f"a formula has no function {node.word!r:.40}{hint}")
            if node.kind == "call" and (len(node.parts) > 1 or node.parts[0].kind == "keyword"):
                raise self.fault(node.parts[-1], f"{node.word}() takes one value")

    def _check_axes(self, given: list[Node]) -> None:
        if len(given) > MOST_AXES:
            raise self.fault(given[MOST_AXES], f"grid() takes at most {MOST_AXES} columns")
        for axis in given:
            (self._check_variable if axis.calls("C") else self._check_value)(axis)

    def _check_variable(self, variable: Node) -> None:
        value, *options = variable.parts if variable.calls(*OPTIONS) else [variable]
        if value.kind == "keyword" or (variable.calls("text") and value.kind != "name"):
            raise self.fault(value, f"{variable.word}() needs a column first")
        if variable.calls("grid"):
            self._check_axes(axes(variable))
            options = [each for each in options if each.kind == "keyword"]
        else:
            self._check_value(value)
        left = list(OPTIONS[variable.word]) if options else []
        for option in options:
            if option.kind != "keyword" or option.word not in left:
                keywords = " and ".join(f"{each}=" for each in OPTIONS[variable.word]) or "nothing"
                raise self.fault(option, f"{variable.word}() takes {keywords} after its column")
            left.remove(option.word)
            given = option.parts[0]
            if (given.parts[0] if given.kind == "signed" else given).kind not in (
                "number",
                "string",
            ):
                raise self.fault(given, f"{option.word} must be a number or a 'string'")

    def option(self, variable: Node, keyword: str) -> Node | None:
        given = (each for each in variable.parts if each.kind == "keyword")
        return next((each.parts[0] for each in given if each.word == keyword), None)

    def whole_number(self, variable: Node, keyword: str, default: int, allowed: range) -> int:
        given = self.option(variable, keyword)
        if given and not (given.kind == "number" and given.word in map(str, allowed)):
            what = f"{keyword} must be a whole number from {allowed[0]} to {allowed[-1]}"
            raise self.fault(given, what)
        return int(given.word) if given else default

    def names(self) -> list[Node]:
        return [*self.response.names(), *self._predictors]

    def texts(self) -> set[str]:
        return {each.parts[0].word for each in self._variables(self._right) if each.calls("text")}

    def levels(self, more: Collection[str] = ()) -> set[str]:
        """The columns that are only ever used as levels, with any `more` that may be."""
        found, others = {c.word for each in self.absorbed for c in each}.union(more), set()
        parts = (axes(v) if v.calls("grid") else [v] for v in self._variables(self._right))
        for variable in chain([self.response], *parts):
            if variable.calls("C") and variable.parts[0].kind == "name":
                found.add(variable.parts[0].word)
            else:
                others |= {each.word for each in variable.names()}
        return found - others

    def outside_dot(self) -> set[str]:
        """The columns that have another part."""
        offsets = [each for each in self._variables(self._right) if each.calls("offset")]
        nodes = [self.response, *offsets, *(c for each in self.absorbed for c in each)]
        return {name.word for node in nodes for name in node.names()} | self.texts()

    def model(self, dot: Sequence[str]) -> Model:
        found: Terms = {INTERCEPT: {}}
        Algebra(self.text, dot).add(found, self._right)
        terms, offsets = [], []
        for term in filter(None, found.values()):
            alone = [each for each in term.values() if each.calls("offset", "text")]
            if alone and len(term) > 1:
                raise self.fault(alone[0], f"{alone[0].word}() cannot be crossed")
            if alone and alone[0].calls("offset"):
                offsets.append(alone[0].parts[0])
            else:
                terms.append(term)
        return Model(INTERCEPT in found, terms, offsets)
