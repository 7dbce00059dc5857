"""What `fit` returns."""

import os
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyhog import _losses
from pyhog._binding.arrays import Vector
from pyhog._features.matching import matched
from pyhog._model import storage
from pyhog._model.margins import margins
from pyhog._model.summary import class_note, error_notes, table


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
    threads: int | None = None
    """How many workers the epochs used. None in models from before this was kept."""
    _covariance: Vector | None
    _caveats: dict[str, list[int]] | None = None
    """As in summary.CAVEATS. None in models from before there were any."""

    def decision_function(self, X: Any, *, threads: int | None = None) -> Vector:
        """The margins `X @ coef + intercept`. A data frame's columns are matched by name."""
        X = matched(X, self.names, self.index_base, len(self.coef))
        return margins(X, self.coef, self.intercept, threads)

    def predict(self, X: Any, *, threads: int | None = None) -> NDArray[Any]:
        """Numbers, or for the logistic loss labels as they were given."""
        z = self.decision_function(X, threads=threads)
        return _losses.named(self.loss).predictions(z, self.classes)

    def predict_proba(self, X: Any, *, threads: int | None = None) -> Vector:
        """For each row, the probabilities of the two `classes`."""
        return _losses.named(self.loss).probabilities(self.decision_function(X, threads=threads))

    @property
    def covariance(self) -> Vector | None:
        """Of `coef`, with stderr=True. NaN for those that have none; `summary` says why."""
        return None if self._covariance is None else self._covariance[:-1, :-1]

    @property
    def stderr(self) -> Vector | None:
        """Of `coef`, with stderr=True. NaN for those that have none; `summary` says why."""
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
        names = [*self._column_names(), "(intercept)"]
        order = [len(self.coef)] * self.has_intercept + list(range(len(self.coef)))
        values = np.append(self.coef, self.intercept)[order]
        errors = None if self._covariance is None else self._errors()
        notes = [] if errors is None else error_notes(names, errors, self._caveats)
        if self.classes is not None:
            notes.insert(0, class_note(self.classes))
        shown = None if errors is None else errors[order]
        return table(self._heading(), [names[j] for j in order], values, shown, notes)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes a file for `pyhog.load`. If that fails, any file already there stays whole."""
        storage.save(self, path)

    def _column_names(self) -> tuple[str, ...]:
        return self.names or tuple(f"x{j + (self.index_base or 0)}" for j in range(len(self.coef)))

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
    return Model(**storage.load(path))
