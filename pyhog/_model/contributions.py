"""Some rows' margins, taken apart by the columns of the table that each part depends on."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy.sparse

from pyhog._binding.arrays import Vector
from pyhog._features.coded import Coded
from pyhog._features.encoder import Encoder
from pyhog._features.expansion import Expansion
from pyhog._features.terms.text import Text
from pyhog._features.terms.values import CALENDAR, spelling, values_of
from pyhog._formula.syntax import Node

MOST_NUMBERS = 1000
"""Of a model with no formula. Those that matter less are passed over."""


@dataclass(frozen=True)
class Column:
    values: Vector
    """NaN is a gap. For levels, they are places, and negative for one that is new."""
    levels: Sequence[str] | None = None
    spell: Callable[[float], str] | None = None
    """If they are moments or durations."""


@dataclass(frozen=True)
class Words:
    words: Sequence[str]
    effects: Vector
    """What each adds, on average, to a row that has it."""
    shares: Vector
    """Of the rows, that have each."""


@dataclass
class Contributions:
    parts: dict[tuple[str, ...], Vector] = field(default_factory=dict)
    """Each has a row for each row, and a column for each margin."""
    columns: dict[str, Column | Words] = field(default_factory=dict)

    def add(self, names: Sequence[str], part: Vector) -> None:
        key = tuple(sorted(names))
        self.parts[key] = self.parts.get(key, 0) + np.asarray(part)


def _inputs(node: Node) -> Iterator[Node]:
    if node.kind == "name" or node.calls(*CALENDAR):
        yield node
    else:
        for part in node.parts:
            yield from _inputs(part)


def _column(expansion: Expansion, node: Node, coded: Coded) -> Column:
    encoder = expansion.encoder
    if node.kind == "name" and (factor := encoder.factors_by_name.get(node.word)):
        return Column(coded.numbers(node.word), factor.levels)
    return Column(values_of(expansion.formula, node, coded), spell=spelling(node, encoder))


def of_formula(expansion: Expansion, coded: Coded, coef: Vector) -> Contributions:
    """`coef` has a row for each of the model's columns."""
    found, X = Contributions(), scipy.sparse.csc_array(expansion.rows(coded))
    terms = [(cross.term, span) for cross, span in expansion.located()] + [
        ((factor,), slice(expansion.slopes + span.start, expansion.slopes + span.stop))
        for factor, span in expansion.absorbed_spans()
    ]
    for term, span in terms:
        nodes = {
            node.word if node.kind == "name" else str(node): node
            for each in term
            for node in _inputs(each.node)
        }
        for name, node in nodes.items():
            if isinstance(text := term[0], Text):
                counts = np.diff(X[:, span].indptr)
                effects = coef[span] * (X[:, span].sum(axis=0) / counts.clip(1))[:, None]
                found.columns[name] = Words(text.words(), effects, counts / coded.rows)
            elif name not in found.columns:
                found.columns[name] = _column(expansion, node, coded)
        if nodes:
            found.add(list(nodes), X[:, span] @ coef[span])
    return found


def of_columns(
    X: Any, names: Sequence[str], encoder: Encoder | None, coef: Vector
) -> Contributions:
    found, X = Contributions(), scipy.sparse.csc_array(X, dtype=np.float64)
    count = len(encoder.numeric) if encoder else X.shape[1]
    variances = X[:, :count].power(2).mean(axis=0) - X[:, :count].mean(axis=0) ** 2
    sizes = variances * np.square(coef[:count]).sum(axis=1)
    indicators = {place: count + n for n, place in enumerate(encoder.indicated)} if encoder else {}
    for place in np.argsort(-sizes, kind="stable")[:MOST_NUMBERS].tolist():
        own = [place, indicators[place]] if place in indicators else [place]
        block, name, spell = X[:, own].toarray(), names[place], None
        if encoder:
            spell = spelling(Node("name", 0, name), encoder)
        found.add([name], block @ coef[own])
        found.columns[name] = Column(
            np.where(block[:, 1:].any(axis=1), np.nan, block[:, 0]), None, spell
        )
    for factor, (name, span) in (
        zip(encoder.factors, encoder.spans().items(), strict=False) if encoder else ()
    ):
        places = X[:, span] @ np.arange(1.0, factor.width + 1) - 1
        if factor.has_baseline:
            places = np.where(places < 0, factor.commonest, places + (places >= factor.commonest))
        found.add([name], X[:, span] @ coef[span])
        found.columns[name] = Column(places, factor.levels)
    return found
