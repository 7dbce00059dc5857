"""Terms as columns. Each is built once, by a formula of its own, however many fits it is in."""

from collections.abc import Collection, Iterable
from dataclasses import replace
from typing import Any

import scipy.sparse

from pyhog._features.data import Data
from pyhog._features.expansion import Expansion
from pyhog._formula.formula import Formula
from pyhog._formula.syntax import quoted
from pyhog._machine import limits
from pyhog._sources.expanded import described

DENSE_SHARE = 0.5


def first_rows(X: Any, count: int) -> Any:
    """With no copy."""
    if not scipy.sparse.issparse(X):
        return X[:count]
    found, end = scipy.sparse.csr_array((count, X.shape[1])), X.indptr[count]
    found.data, found.indices, found.indptr = X.data[:end], X.indices[:end], X.indptr[: count + 1]
    return found


class Design:
    def __init__(self, table: Data, target: str) -> None:
        self._table, self._target = table, target
        self._blocks: dict[str, Any] = {}
        self._learnt: dict[str, Any] = {}
        self._matrix: dict[tuple[str, ...], Any] = {}
        """Only the last."""

    def _expansion(self, terms: Iterable[str]) -> Expansion:
        coded, formula = self._table.X, Formula(f"{quoted(self._target)} ~ {' + '.join(terms)}")
        expansion = Expansion(formula, coded.encoder, (), intercept=True)
        expansion.learn(lambda task: task(coded), self._learnt)
        self._learnt |= expansion.plain()["variables"]
        return expansion

    def block(self, term: str) -> Any:
        if term not in self._blocks:
            self._blocks[term] = self._expansion([term]).rows(self._table.X, is_sparse=True)
        return self._blocks[term]

    def matrix(self, terms: Iterable[str]) -> Any:
        """The blocks of any other terms are let go."""
        if (key := tuple(terms)) not in self._matrix:
            self._matrix, self._blocks = {}, {term: self.block(term) for term in key}
            entries = sum(each.nnz for each in self._blocks.values())
            limits.threads_with_room(1, 24 * entries, 0, "the model's terms")
            X = scipy.sparse.hstack(list(self._blocks.values()), "csr")
            is_dense = entries >= DENSE_SHARE * X.shape[0] * X.shape[1]
            self._matrix[key] = X.toarray() if is_dense else X
        return self._matrix[key]

    def data(self, terms: Collection[str]) -> Data:
        """As `fit` would make it from their formula. Any text must be last, as it is there."""
        return described(replace(self._table, X=self.matrix(terms)), self._expansion(terms))
