"""What the operators between terms mean, after Wilkinson and Rogers (1973)."""

from collections.abc import Iterable, Sequence

from pyhog._formula.syntax import POWERS, Node, fault

MOST_TERMS, MOST_CROSSED = 10_000, 8
"""In a formula, and the variables in one term."""
MOST_PRODUCTS = 200_000
"""Pairs of terms that may be multiplied on the way."""

Term = dict[str, Node]
"""The variables that it crosses, by their text. The intercept has none."""
Terms = dict[frozenset[str], Term]
INTERCEPT: frozenset[str] = frozenset()


def _terms(terms: Iterable[Term]) -> Terms:
    found: Terms = {}
    for term in terms:
        found.setdefault(frozenset(term), term)
    return found


class Algebra:
    def __init__(self, text: str, dot: Sequence[str]) -> None:
        """`dot` is the columns that a full stop stands for."""
        self._text, self._dot, self._products = text, dot, 0

    def _limited(self, node: Node, terms: Terms) -> Terms:
        if len(terms) > MOST_TERMS + 1 or self._products > MOST_PRODUCTS:
            what = f"the formula expands past the limit of {MOST_TERMS:,} terms"
            raise fault(self._text, node.place, what)
        return terms

    def _crossed(self, node: Node, left: Terms, right: Terms) -> Terms:
        self._products += len(left) * len(right)
        self._limited(node, {})
        found = _terms(a | b for a in left.values() for b in right.values())
        if max(map(len, found), default=0) > MOST_CROSSED:
            what = f"the formula crosses more than {MOST_CROSSED} variables, which is the limit"
            raise fault(self._text, node.place, what)
        return found

    def _power(self, base: Terms, exponent: Node) -> Terms:
        if exponent.kind != "number" or exponent.word not in map(str, range(1, MOST_CROSSED + 1)):
            what = f"a power of terms must be a whole number from 1 to {MOST_CROSSED}"
            raise fault(self._text, exponent.place, what)
        found = base
        for _ in range(int(exponent.word) - 1):
            found = self._limited(exponent, found | self._crossed(exponent, found, base) | found)
        return found

    def _joined(self, left: Terms, operator: str, node: Node) -> Terms:
        if operator in POWERS:
            if len(left) == 1:
                what = "a power of one term is that term; for arithmetic, write it inside I()"
                raise fault(self._text, node.place, what)
            return self._power(left, node)
        right = self.expanded(node)
        if operator == "/":
            whole = {name: each for term in left.values() for name, each in term.items()}
            return left | self._crossed(node, _terms([whole]), right)
        crossed = self._crossed(node, left, right)
        return (
            crossed
            if operator == ":"
            else _terms(t for each in (left, right, crossed) for t in each.values())
        )

    def add(self, terms: Terms, node: Node, *, removing: bool = False) -> None:
        """In place. 0 stands for the lack of an intercept."""
        if node.kind == "signed":
            self.add(terms, node.parts[0], removing=removing != (node.word == "-"))
        elif node.kind == "chain" and node.operators[0] in "+-" and not removing:
            for sign, part in zip(("+", *node.operators), node.parts, strict=True):
                self.add(terms, part, removing=sign == "-")
        else:
            is_constant = node.kind == "number" and node.word in ("0", "1")
            for key, term in (_terms([{}]) if is_constant else self.expanded(node)).items():
                if removing != (is_constant and node.word == "0"):
                    terms.pop(key, None)
                else:
                    terms.setdefault(key, term)
            self._limited(node, terms)

    def expanded(self, node: Node) -> Terms:
        found: Terms = {}
        if node.kind in ("number", "string"):
            what = f"the formula has {node!s:.40} where it needs a column"
            what += "; put a name in `backticks`, and arithmetic in I()"
            raise fault(self._text, node.place, what)
        if node.kind == "dot":
            names = (Node("name", node.place, name) for name in self._dot)
            found = _terms({str(each): each} for each in names)
        elif node.kind == "group":
            found = self.expanded(node.parts[0])
        elif node.kind == "signed" or (node.kind == "chain" and node.operators[0] in "+-"):
            self.add(found, node)
        elif node.kind == "chain":
            found = self.expanded(node.parts[0])
            for operator, part in zip(node.operators, node.parts[1:], strict=True):
                found = self._limited(part, self._joined(found, operator, part))
        else:
            found = _terms([{str(node): node}])
        return self._limited(node, found)
