"""Products of variables, coded so that the model has full rank, by the rules of R and patsy."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import combinations, product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyhog._features.coded import Coded
from pyhog._features.terms.levels import Contrasts, Levels
from pyhog._features.terms.variable import Block, Variable


@dataclass(frozen=True)
class Cross:
    """A column for each combination of its variables' columns, with the last changing fastest."""

    term: tuple[Variable, ...]
    """The formula's, of which it may be only a part."""
    variables: tuple[Variable, ...]

    @property
    def width(self) -> int:
        return math.prod(each.width for each in self.variables)

    @property
    def entries(self) -> int:
        return math.prod(each.entries for each in self.variables)

    @property
    def penalised(self) -> NDArray[np.bool_]:
        return np.asarray(
            reduce(np.logical_or.outer, (v.penalised for v in self.variables))
        ).ravel()

    def names(self) -> Iterator[str]:
        return map(":".join, product(*(each.names() for each in self.variables)))

    def block(self, coded: Coded) -> Block:
        (values, columns), *others = (each.block(coded) for each in self.variables)
        for variable, (more_values, more_columns) in zip(self.variables[1:], others, strict=True):
            if columns is not None or more_columns is not None:
                left = np.arange(values.shape[1])[None] if columns is None else columns
                right = np.arange(variable.width)[None] if more_columns is None else more_columns
                columns = _pairs(np.add, left.astype(np.int64) * variable.width, right)
            values = _pairs(np.multiply, values, more_values)
        return Block(values, columns)


def _pairs(operation: np.ufunc, left: NDArray[Any], right: NDArray[Any]) -> NDArray[Any]:
    """Of each row's entries. NumPy is slow when its inner loop is as short as a row."""
    shape = max(len(left), len(right)), left.shape[1], right.shape[1]
    found = np.empty(shape, np.result_type(left, right))
    operation(left.T[:, None], right.T[None], out=found.transpose(1, 2, 0), order="C")
    return found.reshape(len(found), -1)


def _merged(pieces: list[dict[str, bool]]) -> list[dict[str, bool]]:
    """A piece says which factors it has, and for each whether with all its levels. One that another
    exceeds only by a factor's contrasts joins that one, which then has all of its levels."""
    for short, long in combinations(range(len(pieces)), 2):
        extra = pieces[long].items() - pieces[short].items()
        if len(extra) == 1 == len(pieces[long]) - len(pieces[short]):
            pieces[long][extra.pop()[0]] = True
            return _merged(pieces[:short] + pieces[short + 1 :])
    return pieces


def crosses(
    terms: Sequence[tuple[Variable, ...]], spanned: Sequence[frozenset[str]]
) -> list[Cross]:
    """Each term gets what no earlier one of the same numbers spans. Those sets of factors are
    `spanned` from the start; the empty one is the intercept."""
    done = {frozenset[str](): set(spanned)}
    found: dict[int, list[Cross]] = {}
    for number, term in sorted(enumerate(terms), key=lambda pair: len(pair[1])):
        factors = list(dict.fromkeys(each.title for each in term if isinstance(each, Levels)))
        used = done.setdefault(frozenset(v.label for v in term if not isinstance(v, Levels)), set())
        subsets = (each for size in range(len(factors) + 1) for each in combinations(factors, size))
        new = [each for each in subsets if frozenset(each) not in used]
        used.update(map(frozenset, new))
        found[number] = [
            Cross(term, tuple(_coded_as(term, piece)))
            for piece in _merged([dict.fromkeys(each, False) for each in new])
        ]
    return [cross for each in found.values() for cross in each if cross.width]


def _coded_as(term: tuple[Variable, ...], piece: dict[str, bool]) -> Iterator[Variable]:
    for variable in term:
        if not isinstance(variable, Levels):
            yield variable
        elif variable.title in piece:
            yield variable if piece.pop(variable.title) else Contrasts(variable)
