"""Text as a tree.

    formula  = value "~" terms ["|" terms]
    terms    = operands joined by + -, then * /, then :, then ** ^, from the loosest
    value    = operands joined by |, then &, then comparisons, then + -, then * / %, then ** ^
    operand  = name | number | 'string' | "." | "(" the same ")" | name "(" values ")"

Operators of one rank make one flat chain, so only brackets and signs make the tree deeper.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal, NamedTuple

MOST_CHARACTERS, MOST_NESTING = 500_000, 30
SHOWN = 35
"""Characters on each side of a fault."""

Ranks = tuple[tuple[str, ...], ...]
POWERS, COMPARISONS = ("**", "^"), ("==", "!=", "<", "<=", ">", ">=")
TERMS: Ranks = (("+", "-"), ("*", "/"), (":",), POWERS)
VALUES: Ranks = (("|",), ("&",), COMPARISONS, ("+", "-"), ("*", "/", "%"), POWERS)

_NAME = r"[^\W\d][\w.]*"
_TOKEN = re.compile(
    rf"""\s*(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)
    |(?P<name>{_NAME}|`(?:[^`]|``)*`)
    |(?P<string>'[^']*'|"[^"]*")
    |(?P<sign>\*\*|[=!<>]=|[-+*/%:^~|&<>=(),.])
    |(?P<other>.|$))""",
    re.VERBOSE | re.DOTALL,
)
Kind = Literal["name", "number", "string", "dot", "call", "keyword", "group", "signed", "chain"]


def fault(text: str, place: int, what: str) -> ValueError:
    """With the text around the place, and a mark under it."""
    before, after = text[max(0, place - SHOWN) : place], text[place : place + SHOWN]
    before, after = "..." * (place > SHOWN) + before, after + "..." * (len(text) > place + SHOWN)
    line = "".join(each if each.isprintable() else " " for each in before + after)
    return ValueError(f"{what}\n    {line}\n    {' ' * len(before)}^")


def quoted(name: str) -> str:
    return name if re.fullmatch(_NAME, name) else f"`{name.replace('`', '``')}`"


@dataclass(frozen=True)
class Node:
    kind: Kind
    place: int
    word: str = ""
    """A name, a number's or string's text, a function, a keyword or a sign."""
    parts: tuple["Node", ...] = ()
    operators: tuple[str, ...] = ()
    """Between a chain's parts."""

    def __str__(self) -> str:
        """The same for any spacing."""
        parts = list(map(str, self.parts))
        match self.kind:
            case "name":
                return quoted(self.word)
            case "string":
                return f'"{self.word}"' if "'" in self.word else f"'{self.word}'"
            case "call" | "group":
                return f"{self.word}({', '.join(parts)})"
            case "keyword":
                return f"{self.word}={parts[0]}"
            case "chain":
                joints = (each if each in POWERS else f" {each} " for each in self.operators)
                return parts[0] + "".join(map(str.__add__, joints, parts[1:]))
        return self.word + "".join(parts)

    def walk(self) -> Iterator["Node"]:
        yield self
        for part in self.parts:
            yield from part.walk()

    def names(self) -> list["Node"]:
        return [each for each in self.walk() if each.kind == "name"]

    def calls(self, *functions: str) -> bool:
        return self.kind == "call" and self.word in functions


class _Token(NamedTuple):
    kind: str
    word: str
    place: int


class Parser:
    def __init__(self, text: str) -> None:
        if len(text) > MOST_CHARACTERS:
            raise ValueError(f"the formula is past the limit of {MOST_CHARACTERS:,} characters")
        self._text, self._depth, self._end = text, 0, 0
        self._next = self._scan()

    def _scan(self) -> _Token:
        found = _TOKEN.match(self._text, self._end)
        assert found
        kind, self._end = str(found.lastgroup), found.end()
        return _Token(kind, found[kind], found.start(kind))

    def _take(self) -> _Token:
        taken, self._next = self._next, self._scan()
        return taken

    def _is_at(self, *signs: str) -> bool:
        return self._next.kind == "sign" and self._next.word in signs

    def accept(self, sign: str) -> bool:
        return self._is_at(sign) and bool(self._take())

    def _unexpected(self, wanted: str) -> ValueError:
        _, word, place = self._next
        found = "a quote that is never closed" if word in ("`", "'", '"') else f"{word!r:.40}"
        what = f"the formula has {found} where" if word else "the formula ends where"
        return fault(self._text, place, f"{what} it needs {wanted}")

    def expect(self, sign: str) -> None:
        if not self.accept(sign):
            raise self._unexpected(repr(sign))

    def finish(self) -> None:
        if self._next.word:
            raise self._unexpected("an operator; put a name with blanks or signs in `backticks`")

    def expression(self, ranks: Ranks, rank: int = 0) -> Node:
        if rank == len(ranks):
            return self._operand(ranks)
        parts, operators = [self.expression(ranks, rank + 1)], []
        while self._is_at(*ranks[rank]):
            operators.append(self._take().word)
            parts.append(self.expression(ranks, rank + 1))
        chain = Node("chain", parts[0].place, "", tuple(parts), tuple(operators))
        return chain if operators else parts[0]

    def _nested(self, ranks: Ranks, rank: int = 0) -> Node:
        if (depth := self._depth) >= MOST_NESTING:
            what = f"the formula is nested past the limit of {MOST_NESTING}"
            raise fault(self._text, self._next.place, what)
        self._depth += 1
        found, self._depth = self.expression(ranks, rank), depth
        return found

    def _argument(self) -> Node:
        found = self._nested(VALUES)
        if found.kind == "name" and self.accept("="):
            return Node("keyword", found.place, found.word, (self._nested(VALUES),))
        return found

    def _call(self, function: _Token) -> Node:
        arguments = [self._argument()]
        while self.accept(","):
            arguments.append(self._argument())
        self.expect(")")
        return Node("call", function.place, function.word.removeprefix("np."), tuple(arguments))

    def _operand(self, ranks: Ranks) -> Node:
        if self._next.kind == "other" or (self._next.kind == "sign" and not self._is_at(*"(+-.")):
            raise self._unexpected("a column's name")
        kind, word, place = token = self._take()
        if kind == "name":
            if word.startswith("`"):
                return Node("name", place, word[1:-1].replace("``", "`"))
            return self._call(token) if self.accept("(") else Node("name", place, word)
        if kind != "sign":
            return (
                Node("number", place, word)
                if kind == "number"
                else Node("string", place, word[1:-1])
            )
        if word == "(":
            inner = self._nested(ranks)
            self.expect(")")
            return Node("group", place, "", (inner,))
        if word == ".":
            return Node("dot", place, word)
        return Node(
            "signed", place, word, (self._nested(ranks, len(ranks) - 1 if ranks is VALUES else 1),)
        )
