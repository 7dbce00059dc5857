"""Data with a loss and a penalty."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

import pyhog
from harness import machine
from harness.records import Record

Vector = NDArray[np.float64]
Loss = Literal["squared", "logistic"]


@dataclass(frozen=True)
class Problem:
    name: str
    X: Any
    """A C-ordered array or a CSR array."""
    y: Vector
    """-1 or +1 for the logistic loss, or from 0 if there are more classes."""
    loss: Any = "squared"
    """As `fit` names it."""
    l2: float = 0.0
    l1s: tuple[float, ...] = ()
    """One, or those of a path. Only the peers take these, weights, counts or more classes."""
    weights: Vector | None = None

    @cached_property
    def kind(self) -> str:
        if self.l1s:
            return f"l1 {self.loss}" + " path" * (len(self.l1s) > 1)
        return "multinomial" if self.loss == "logistic" and self.y.max() > 1 else self.loss

    @property
    def sparse(self) -> bool:
        return bool(scipy.sparse.issparse(self.X))

    @property
    def bytes(self) -> int:
        """What an epoch has to read."""
        arrays = (self.X.data, self.X.indices, self.X.indptr) if self.sparse else (self.X,)
        return sum(array.nbytes for array in (*arrays, self.y))

    def record(self) -> Record:
        rows, columns = self.X.shape
        return {
            "name": self.name,
            "rows": rows,
            "columns": columns,
            "stored": int(self.X.nnz) if self.sparse else None,
            "dtype": self.X.dtype.name,
            "bytes": self.bytes,
            "loss": self.kind,
            "l2": self.l2,
        } | ({"l1": list(self.l1s)} if self.l1s else {})


def describe(problem: Record) -> str:
    stored = problem["stored"]
    layout = "dense" if stored is None else f"CSR, {stored / problem['rows']:.3g} non-zeros a row"
    l1s = [f"{each:.3g}" for each in problem.get("l1", [])]
    l1 = f", l1 = {l1s[0]}" + f" to {l1s[-1]} in {len(l1s)} steps" * (len(l1s) > 1) if l1s else ""
    return (
        f"{problem['name']}, {problem['rows']:,} x {problem['columns']:,} {problem['dtype']} "
        f"({layout}, {problem['bytes'] / 1e6:,.0f} MB), {problem['loss']} loss, "
        f"l2 = {problem['l2']:.3g}{l1}"
    )


def signs(labels: NDArray[Any]) -> Vector:
    """Two classes as -1 and +1, in sorted order."""
    classes = np.unique(labels)
    if len(classes) != 2:
        raise ValueError(f"the logistic loss needs two classes, and the data has {len(classes)}")
    return np.where(labels == classes[1], 1.0, -1.0)


def scale_columns(X: Any) -> None:
    """Divides each column, in place, by its largest magnitude."""
    if scipy.sparse.issparse(X):
        largest = abs(X).max(axis=0).toarray().ravel()
        X.data /= np.where(largest > 0, largest, 1)[X.indices]
    else:
        largest = np.maximum(X.max(axis=0), -X.min(axis=0))
        X /= np.where(largest > 0, largest, 1)


def centered(problem: Problem) -> Problem:
    """Dense columns of mean zero, and one of ones, so that every model is still within reach."""
    rows, columns = problem.X.shape
    machine.require_memory(2 * rows * columns * problem.X.dtype.itemsize, "a dense, centred copy")
    X = np.ones((rows, columns + 1), problem.X.dtype)
    X[:, :-1] = problem.X.toarray() if problem.sparse else problem.X
    X[:, :-1] -= X[:, :-1].mean(axis=0, dtype=np.float64)
    return replace(problem, name=f"{problem.name}, centred", X=X)


def read(path: Path, target: str | None = None) -> tuple[Any, Any]:
    data = pyhog.read(path, target=target)
    return data.X, data.y
