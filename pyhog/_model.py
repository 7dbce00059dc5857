"""What `fit` returns."""

import os
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from pyhog import _arrays, _limits, _storage, _summary
from pyhog._arrays import Vector
from pyhog._fitting.rows import Rows
from pyhog._reading.data import Data, realigned


def margins(X: Any, coef: Vector, intercept: float, threads: int | None) -> Vector:
    """In parallel, and to the same bits on any number of threads."""
    matrix = _arrays.as_matrix(X)
    if matrix.columns != len(coef):
        raise ValueError(f"X has {matrix.columns} columns, and the model has {len(coef)}")
    threads = _limits.default_threads() if threads is None else threads
    rows = Rows(matrix, np.zeros(matrix.rows), "squared", threads)
    if matrix.sparse:
        rows.checked()
    found = rows.margins(np.append(coef, intercept).astype(np.float64))
    if not np.isfinite(found).all():
        rows.checked()
    return found


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Model:
    """A linear or logistic model. Get one from `fit` or `load`; the constructor is not an API."""

    loss: str
    l2: float
    coef: Vector
    intercept: float
    has_intercept: bool
    classes: NDArray[Any] | None
    """Logistic loss: the two labels, sorted. A positive margin predicts the second."""
    names: tuple[str, ...] | None
    """The columns' names, if X had any."""
    target: str | int | None
    index_base: int | None
    """These two are as in the `Data` that it was fitted to, if any."""
    rows: int
    """How many it was fitted to."""
    objective: float
    converged: bool
    epochs: int
    _covariance: Vector | None

    def decision_function(self, X: Any, *, threads: int | None = None) -> Vector:
        """The margins `X @ coef + intercept`. A data frame's columns are matched by name."""
        return margins(self._in_our_order(X), self.coef, self.intercept, threads)

    def _in_our_order(self, X: Any) -> Any:
        given = _arrays.column_names(X)
        if isinstance(X, Data):
            X, given = X.X, X.names
        base = getattr(X, "index_base", None) if scipy.sparse.issparse(X) else None
        if base is not None and self.index_base is not None:
            return realigned(X, base, self.index_base, len(self.coef))
        if given is None or self.names is None or given == self.names:
            return X
        if missing := set(self.names).difference(given):
            raise ValueError(f"X lacks the column {min(missing)!r}")
        if len(set(self.names)) < len(self.names) or len(set(given)) < len(given):
            raise ValueError("the columns cannot be matched by name, since some names repeat")
        if isinstance(X, np.ndarray):
            return X[:, [given.index(name) for name in self.names]]
        return X.select(self.names) if hasattr(X, "num_rows") else X[list(self.names)]

    def predict(self, X: Any, *, threads: int | None = None) -> NDArray[Any]:
        """Numbers, or for the logistic loss labels as they were given."""
        z = self.decision_function(X, threads=threads)
        return z if self.classes is None else self.classes[(z > 0).astype(np.intp)]

    def predict_proba(self, X: Any, *, threads: int | None = None) -> Vector:
        """For each row, the probabilities of the two `classes`."""
        if self.classes is None:
            raise ValueError("probabilities need a model fitted with loss='logistic'")
        from scipy.special import expit

        z = self.decision_function(X, threads=threads)
        return np.column_stack([expit(-z), expit(z)])

    @property
    def covariance(self) -> Vector | None:
        """Of `coef`, with stderr=True. NaN for coefficients that are not identified."""
        return None if self._covariance is None else self._covariance[:-1, :-1]

    @property
    def stderr(self) -> Vector | None:
        """Of `coef`, with stderr=True. NaN for coefficients that are not identified."""
        return None if self._covariance is None else self._errors()[:-1]

    @property
    def intercept_stderr(self) -> float | None:
        known = self._covariance is not None and self.has_intercept
        return float(self._errors()[-1]) if known else None

    def _errors(self) -> Vector:
        if self._covariance is None:
            raise ValueError("the model has no standard errors; fit it with stderr=True")
        return np.sqrt(np.maximum(self._covariance.diagonal(), 0))

    def conf_int(self, level: float = 0.95) -> Vector:
        """For each of `coef`, the ends of its normal confidence interval."""
        if not 0 < level < 1:
            raise ValueError(f"level must be between 0 and 1, not {level}")
        reach = NormalDist().inv_cdf((1 + level) / 2) * self._errors()[:-1]
        return np.column_stack([self.coef - reach, self.coef + reach])

    def summary(self) -> str:
        """A table of the coefficients, with z and p values if there are standard errors."""
        names = [
            *(self.names or (f"x{j + (self.index_base or 0)}" for j in range(len(self.coef)))),
            "(intercept)",
        ]
        order = [len(self.coef)] * self.has_intercept + list(range(len(self.coef)))
        values = np.append(self.coef, self.intercept)[order]
        errors = None if self._covariance is None else self._errors()[order]
        return _summary.table(self._heading(), [names[j] for j in order], values, errors)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes a file for `pyhog.load`. If that fails, any file already there stays whole."""
        _storage.save(self, path)

    def _heading(self) -> str:
        return f"{self._description()}, l2 = {self.l2:.3g}"

    def _description(self) -> str:
        epochs = f"{self.epochs} epoch{'s' * (self.epochs != 1)}"
        state = "converged" if self.converged else "NOT converged"
        return (
            f"{self.loss} loss, {self.rows:,} x {len(self.coef):,}, "
            f"objective {self.objective:.6g}, {state} after {epochs}"
        )

    def __repr__(self) -> str:
        return f"<pyhog.Model: {self._description()}>"


def load(path: str | os.PathLike[str]) -> Model:
    """Read a model that `Model.save` wrote, in this release or an earlier one."""
    return Model(**_storage.load(path))
