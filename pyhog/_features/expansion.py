"""A formula's terms for one table: all that turns its columns into a model's."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property, partial
from itertools import chain, combinations
from typing import Any, Self

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from pyhog._binding.arrays import Vector, as_column, as_offsets, as_vector
from pyhog._features.coded import Coded
from pyhog._features.encoder import Encoder
from pyhog._features.terms import matrix
from pyhog._features.terms.cross import Cross, crosses
from pyhog._features.terms.grid import MOST_KNOTS, USUAL_KNOTS, Grid, Knots
from pyhog._features.terms.levels import Combinations, Contrasts, FactorLevels, Levels, NumberLevels
from pyhog._features.terms.number import Indicator, Number
from pyhog._features.terms.spline import Smooth, Spline
from pyhog._features.terms.text import Text
from pyhog._features.terms.values import is_truth, values_of
from pyhog._features.terms.variable import Variable
from pyhog._features.values import NEW_TO_A_FORMULA
from pyhog._files.table import Note, counted, listed
from pyhog._formula.formula import Formula, axes
from pyhog._formula.syntax import Node
from pyhog._machine import limits

MOST_COLUMNS = 2_000_000
"""Apart from absorbed factors."""
DENSE_SHARE = 1 / 3
"""Rows are dense if they have entries for that share of the columns."""
_KINDS: dict[str, type[Variable]] = {"bs": Spline, "s": Smooth, "text": Text}

Total = Callable[[Callable[[Coded], Any]], Any]
"""Runs a task on every part of the rows, and adds up the results."""


def _surveys(coded: Coded, variables: Sequence[Variable]) -> tuple[Any, ...]:
    return tuple(each.survey(coded) for each in variables)


class Expansion:
    """The model's columns are the terms', those of any text, and then the absorbed factors'."""

    def __init__(
        self, formula: Formula, encoder: Encoder, dot: Sequence[str], *, intercept: bool
    ) -> None:
        """It is of no use until it has learnt from the rows, or remembered what it once did."""
        self.formula, self.encoder, self._dot = formula, encoder, list(dot)
        has_intercept, terms, self._offsets = formula.model(dot)
        self.has_intercept = (has_intercept and intercept) or bool(formula.absorbed)
        self._variables: dict[str, Variable] = {}
        self._grids: dict[str, Variable] = {}
        self._terms = [tuple(map(self._variable, term.values())) for term in terms]
        self.absorbed = list(map(self._factor, formula.absorbed))
        numbers = (
            each for term in self._terms for each in term if isinstance(each, Number | Spline)
        )
        names = {name.word: name for each in numbers for name in each.node.names()}
        self._indicators = [
            Indicator(formula, node, encoder)
            for name, node in names.items()
            if name not in encoder.factors_by_name
        ]
        self._learnt: dict[str, Any] = {}
        self._require_columns(self._offsets)

    def _require_columns(self, nodes: Sequence[Node], *, texts: bool = False) -> None:
        encoder = self.encoder
        for name in (name for node in nodes for name in node.names()):
            if why := encoder.left_out.get(name.word):
                advice = {"identifiers": f"; if that is meant, write C({name}) or text({name})"}
                raise self.formula.fault(
                    name, f"{name} was left out, as {why}{advice.get(why, '')}"
                )
            factor = encoder.factors_by_name.get(name.word)
            if factor and factor.is_text and not texts:
                raise self.formula.fault(name, f"{name} is in text(), and can have no other use")

    def _kind(self, node: Node) -> type[Variable]:
        value = node.parts[0] if node.calls("C") else node
        if value.kind == "name" and value.word in self.encoder.factors_by_name:
            return FactorLevels
        if node.calls("C") or is_truth(node):
            return NumberLevels
        return _KINDS.get(node.word, Number) if node.kind == "call" else Number

    def _axis(self, node: Node, knots: int) -> Any:
        if self._kind(node) is not Number:
            return self._variable(node)
        found = Knots(self.formula, node, self.encoder, knots)
        return self._variables.setdefault(found.label, found)

    def _variable(self, node: Node) -> Variable:
        self._require_columns([node], texts=node.calls("text"))
        if not node.calls("grid"):
            found = self._kind(node)(self.formula, node, self.encoder)
            return self._variables.setdefault(found.label, found)
        knots = self.formula.whole_number(node, "knots", USUAL_KNOTS, range(2, MOST_KNOTS + 1))
        grid = Grid(self.formula, node, self.encoder, [self._axis(a, knots) for a in axes(node)])
        return self._grids.setdefault(grid.label, grid)

    def _factor(self, columns: Sequence[Node]) -> Levels:
        found: list[Any] = [
            self._variable(Node("call", each.place, "C", (each,))) for each in columns
        ]
        return found[0] if len(found) == 1 else Combinations(found)

    @property
    def _combinations(self) -> list[Variable]:
        """What learns only after the variables that it is made of."""
        return [*self._grids.values(), *(f for f in self.absorbed if isinstance(f, Combinations))]

    def learn(self, total: Total, known: Mapping[str, Any] | None = None) -> list[Note]:
        """In one pass, and another if columns are combined. What some variables would learn from
        these rows may be `known`."""
        learnt, gaps, known = {}, {}, known or {}
        for stage in ([*self._variables.values(), *self._indicators], self._combinations):
            new = [each for each in stage if each.label not in known or isinstance(each, Indicator)]
            surveys = (
                dict(zip(new, total(partial(_surveys, variables=new)), strict=True)) if new else {}
            )
            for each in stage:
                if isinstance(each, Indicator):
                    gaps[each.node.word] = int(surveys[each][0])
                    continue
                learnt[each.label] = (
                    each.learnt(surveys[each]) if each in surveys else known[each.label]
                )
                each.remember(learnt[each.label])
        gaps = {name: count for name, count in gaps.items() if count}
        self._lay_out({"variables": learnt, "indicated": list(gaps)})
        return self._notes_on_learning(gaps)

    def _notes_on_learning(self, gaps: dict[str, int]) -> list[Note]:
        missing, used = counted(sum(gaps.values()), "missing cell"), {c.term for c in self.crosses}
        columns = (self._factor([column]) for each in self.formula.absorbed for column in each)
        found = {
            f"Filled {missing} with the term's mean, and added an indicator": [
                f"{name:.40} ({count:,})" for name, count in gaps.items()
            ],
            "No columns, being constant, absorbed or given twice": [
                ":".join(each.label for each in term) for term in self._terms if term not in used
            ],
            "Absorbed with their gaps as one more level": [
                each.title for each in columns if "" in each.levels
            ],
        }
        return [Note(f"{what}: {listed(names)}.", True) for what, names in found.items() if names]

    def _remember(self, learnt: dict[str, Any]) -> None:
        for variable in (*self._variables.values(), *self._combinations):
            variable.remember(learnt["variables"][variable.label])
        self._lay_out(learnt)

    def _lay_out(self, learnt: dict[str, Any]) -> None:
        self._learnt = learnt
        indicators = [(each,) for each in self._indicators if each.node.word in learnt["indicated"]]
        for (indicator,) in indicators:
            indicator.remember({"mean": 0})
        spanned = [
            frozenset(subset)
            for columns in self.formula.absorbed or [()] * self.has_intercept
            for size in range(len(columns) + 1)
            for subset in combinations([each.word for each in columns], size)
        ]
        found = [*crosses(self._terms, spanned), *(Cross(each, each) for each in indicators)]
        self.crosses = sorted(found, key=lambda cross: isinstance(cross.term[0], Text))
        self.slopes = sum(each.width for each in self.crosses)
        """How many columns there are before the absorbed ones."""
        self.width = self.slopes + sum(each.width for each in self.absorbed)
        if self.slopes > MOST_COLUMNS:
            widest = max(self.crosses, key=lambda cross: cross.width).term[0].node
            raise self.formula.fault(
                widest,
                f"the formula expands to {self.slopes:,} columns, and the limit is "
                f"{MOST_COLUMNS:,}; a factor with many levels can be absorbed, after |",
            )

    def plain(self) -> dict[str, Any]:
        """For JSON and for pickles. docs/formats.md specifies it."""
        given = {"formula": self.formula.text, "dot": self._dot, "intercept": self.has_intercept}
        return given | {name: self._learnt.get(name) for name in ("variables", "indicated")}

    @classmethod
    def _made(cls, plain: dict[str, Any], encoder: Encoder) -> Self:
        dot = list(map(str, plain["dot"]))
        found = cls(Formula(plain["formula"]), encoder, dot, intercept=bool(plain["intercept"]))
        if plain["variables"] is not None:
            found._remember(plain)
        return found

    @classmethod
    def from_plain(cls, plain: dict[str, Any], encoder: Encoder) -> Self:
        found = cls._made(plain, encoder)
        if lacking := found.inputs().difference(encoder.names or ()):
            raise ValueError(
                f"its formula has the column {min(lacking)!r:.40}, which its table lacks"
            )
        return found

    def __getstate__(self) -> tuple[dict[str, Any], Encoder]:
        return self.plain(), self.encoder

    def __setstate__(self, state: tuple[dict[str, Any], Encoder]) -> None:
        plain, encoder = state
        vars(self).update(vars(self._made(plain, encoder)))

    def inputs(self) -> set[str]:
        """The columns that a prediction needs."""
        nodes = [*(each.node for each in self._variables.values()), *self._offsets]
        return {name.word for node in nodes for name in node.names()}

    @cached_property
    def names(self) -> tuple[str, ...]:
        """Of the columns before the absorbed ones."""
        return tuple(chain.from_iterable(each.names() for each in self.crosses))

    def located(self) -> Iterator[tuple[Cross, slice]]:
        start = 0
        for cross in self.crosses:
            yield cross, slice(start, start := start + cross.width)

    def absorbed_spans(self) -> Iterator[tuple[Levels, slice]]:
        """Among the absorbed columns."""
        start = 0
        for factor in self.absorbed:
            yield factor, slice(start, start := start + factor.width)

    def spans(self) -> dict[str, slice]:
        """Each term's columns, by its text, and by that without any C()."""
        found: dict[str, slice] = {}
        for cross, span in self.located():
            if isinstance(cross.term[0], Indicator):
                continue
            plain = [each.title if isinstance(each, Levels) else each.label for each in cross.term]
            for name in {":".join(plain), ":".join(each.label for each in cross.term)}:
                found[name] = slice(found.get(name, span).start, span.stop)
        return found

    def baselines(self) -> list[str]:
        variables = (each for cross in self.crosses for each in cross.variables)
        return list(dict.fromkeys(v.baseline_name for v in variables if isinstance(v, Contrasts)))

    def curves(self) -> dict[str, NDArray[np.intp]]:
        """For each term with s(), the columns of its bends."""
        found: dict[str, NDArray[np.intp]] = {}
        for cross, span in self.located():
            if any(isinstance(each, Smooth) for each in cross.variables):
                name, bends = ":".join(v.label for v in cross.term), np.flatnonzero(cross.penalised)
                found[name] = np.append(found.get(name, bends[:0]), span.start + bends)
        return found

    def rows(self, coded: Coded, *, is_sparse: bool = False) -> Any:
        texts = [each.term[0] for each in self.crosses if isinstance(each.term[0], Text)]
        terms = self.crosses[: len(self.crosses) - len(texts)]
        absorbed = [Cross((each,), (each,)) for each in self.absorbed]
        entries = sum(each.entries for each in (*terms, *absorbed))
        limits.threads_with_room(1, 24 * entries * coded.rows, 0, "the formula's columns")
        if texts:
            blocks = [matrix.sparse(terms, coded), *(each.block(coded) for each in texts)]
            return scipy.sparse.hstack([*blocks, matrix.sparse(absorbed, coded)], "csr")
        is_dense = not (absorbed or is_sparse) and entries >= DENSE_SHARE * self.width
        return (matrix.dense if is_dense else matrix.sparse)([*terms, *absorbed], coded)

    def offset(self, coded: Coded, given: Any) -> Vector | None:
        """The formula's, added to any that is given."""
        total = None if given is None else as_offsets(given, coded.rows)
        for node in self._offsets:
            if np.isnan(values := values_of(self.formula, node, coded)).any():
                raise self.formula.fault(node, "an offset cannot have a gap")
            total = np.array(values) if total is None else total + values
        return total

    def response(self, coded: Coded, y: Any) -> Any:
        """From the target's column. NaN where another of its columns has a gap."""
        if (formula := self.formula).response.kind == "name":
            return y
        y, name = as_column(y, "y", coded.rows), formula.target.word
        given = {name: y if len(y) and isinstance(y[0], str) else as_vector(y, name, coded.rows)}
        self._require_columns(
            [n for n in formula.response.names() if n.word not in given and n.word not in coded]
        )
        return np.array(values_of(formula, formula.response, coded, given))

    def notes(self, coded: Coded) -> list[Note]:
        """On new rows."""
        variables = [*self._variables.values(), *self._combinations]
        numbers = [each for each in variables if not isinstance(each, Levels | Grid | Text)]
        # In grids, a number's new value merely lies on its curve.
        has_curve = {name.word for v in numbers if self._grids for name in v.node.names()}
        factors = [v for v in variables if isinstance(v, Levels) and v.title not in has_curve]
        unseen = {each.title: count for each in factors if (count := each.unseen(coded))}
        names = {each.node.word for each in self._indicators} - set(self._learnt["indicated"])
        whole = (each for each in numbers if isinstance(each, Knots) and not each.has_gaps)
        names.update(name.word for each in whole for name in each.node.names())
        filled = sorted(
            n
            for n in names - self.encoder.factors_by_name.keys()
            if np.isnan(coded.numbers(n)).any()
        )
        new = (
            f"Found {counted(sum(unseen.values()), 'cell')} with a level that the model never saw, "
            f"in {listed(list(unseen))}; such a level {NEW_TO_A_FORMULA}"
        )
        gaps = (
            f"Filled gaps with the training mean, in columns that had none then: {listed(filled)}."
        )
        return [*[Note(new, True)] * bool(unseen), *[Note(gaps, True)] * bool(filled)]
