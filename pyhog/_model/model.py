"""What `fit` returns."""

import os
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyhog import _losses
from pyhog._binding.arrays import Vector
from pyhog._features.data import Data, warn
from pyhog._features.encoder import Encoder
from pyhog._features.prediction import prepared
from pyhog._model import storage
from pyhog._model.margins import margins
from pyhog._model.summary import abridge, class_note, error_notes, plain_labels, table


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Model:
    """A linear model. Get one from `fit` or `load`; the constructor is not an API."""

    loss: str
    power: float | None = None
    delta: float | None = None
    quantile: float | None = None
    """These three are the parameters of "tweedie", "huber" and "quantile"."""
    l1: float = 0.0
    l2: float
    standardize: bool = False
    coef: Vector
    intercept: Any
    """With three or more classes, these two have a row and a number for each."""
    has_intercept: bool
    has_offset: bool = False
    classes: NDArray[Any] | None
    """The labels, sorted. Of two, a positive margin predicts the second."""
    names: tuple[str, ...] | None
    """One for each of `coef`, such as "age" or "city=Oslo"; None if X had no names."""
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
    method: str | None = None
    """In words, the methods that ran, in order. None in models from before this was kept."""
    _roles: dict[str, str | int] | None = None
    """As in the `Data`."""
    _encoder: Encoder | None = None
    """If X was a table."""
    _covariance: Vector | None
    _caveats: dict[str, list[int]] | None = None
    """As in summary.CAVEATS. None in models from before there were any."""

    def _loss(self) -> _losses.Loss:
        loss = _losses.named(self.loss, self.power, self.delta, self.quantile)
        return loss if self.classes is None else loss.for_classes(len(self.classes))

    def _x(self) -> Vector:
        return np.concatenate([self.coef, np.asarray(self.intercept)[..., None]], axis=-1)

    def decision_function(
        self, X: Any, *, offset: Any = None, threads: int | None = None
    ) -> Vector:
        """The margins `X @ coef.T + intercept + offset`. A frame's columns are matched by name."""
        return self._margins(X, offset, threads)

    def _margins(self, X: Any, offset: Any, threads: int | None) -> Vector:
        offset = X.offset if offset is None and isinstance(X, Data) else offset
        x = self._x()
        X, notes = prepared(X, self._encoder, self.names, self.index_base, x.shape[-1] - 1)
        warn(notes, stacklevel=3)
        return margins(X, x, threads, offset)

    def predict(self, X: Any, *, offset: Any = None, threads: int | None = None) -> NDArray[Any]:
        """Labels as they were given, or else y's fitted mean or quantile."""
        return self._loss().predictions(self._margins(X, offset, threads), self.classes)

    def predict_proba(self, X: Any, *, offset: Any = None, threads: int | None = None) -> Vector:
        """For each row, the probabilities of the `classes`."""
        return self._loss().probabilities(self._margins(X, offset, threads))

    @property
    def covariance(self) -> Vector | None:
        """Of `coef.ravel()`, with stderr=True. NaN for those that have none; `summary` says why."""
        if self._covariance is None:
            return None
        places = self._places()[..., :-1].ravel()
        return self._covariance[np.ix_(places, places)]

    @property
    def stderr(self) -> Vector | None:
        """Of `coef`, with stderr=True. NaN for those that have none; `summary` says why."""
        return None if self._covariance is None else self._errors()[..., :-1]

    @property
    def intercept_stderr(self) -> Any:
        if self._covariance is None or not self.has_intercept:
            return None
        errors = self._errors()[..., -1]
        return errors if errors.ndim else float(errors)

    def _places(self) -> NDArray[np.intp]:
        """Of the coefficients and then the intercept, in the covariance."""
        return np.arange((x := self._x()).size).reshape(x.shape)

    def _errors(self) -> Vector:
        if self._covariance is None:
            raise ValueError("the model has no standard errors; fit it with stderr=True")
        return np.asarray(np.sqrt(np.maximum(self._covariance.diagonal(), 0))[self._places()])

    def conf_int(self, level: float = 0.95) -> Vector:
        """For each of `coef`, the ends of its normal confidence interval, on a last axis."""
        if not 0 < level < 1:
            raise ValueError(f"level must be between 0 and 1, not {level}")
        reach = NormalDist().inv_cdf((1 + level) / 2) * self._errors()[..., :-1]
        return np.stack([self.coef - reach, self.coef + reach], axis=-1)

    def summary(self) -> str:
        """A table of the coefficients, with z and p values if there are standard errors. Those
        that l1 has set to zero are only counted, as are most of a column's many levels."""
        names, values = self._names("(intercept)"), self._x().ravel()
        places = np.roll(self._places(), 1, axis=-1)
        shown = np.roll((self._x() != 0) | (not self.l1), 1, axis=-1)
        shown[..., 0] = self.has_intercept
        errors = None if self._covariance is None else self._errors().ravel()
        notes = error_notes(names, errors, self._caveats, pooled=self._loss().has_kink)
        if zeros := np.count_nonzero(~shown[..., 1:]):
            notes.insert(0, f"The other {zeros:,} of {self.coef.size:,} coefficients are zero.")
        if self._encoder:
            notes[:0] = abridge(shown[..., 1:], self.coef, self._encoder)
        if self.classes is not None:
            notes.insert(0, class_note(self.classes))
        order = places[shown]
        errors = None if errors is None else errors[order]
        return table(self._heading(), [names[j] for j in order], values[order], errors, notes)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes a file for `pyhog.load`. If that fails, any file already there stays whole."""
        storage.save(self, path)

    def _column_names(self) -> tuple[str, ...]:
        base = self.index_base or 0
        return self.names or tuple(f"x{j + base}" for j in range(self.coef.shape[-1]))

    def _names(self, *more: str) -> list[str]:
        """For each of `coef.ravel()`, with any more after each class's."""
        names = [*self._column_names(), *more]
        if self.classes is None or self.coef.ndim == 1:
            return names
        return [f"{label}: {name}" for label in plain_labels(self.classes) for name in names]

    def _heading(self) -> str:
        l1, standardized = f", l1 = {self.l1:.3g}" * bool(self.l1), " on standardized columns"
        return f"{self._description()}{l1}, l2 = {self.l2:.3g}{standardized * self.standardize}"

    def _description(self) -> str:
        epochs = f"{self.epochs} epoch{'s' * (self.epochs != 1)}"
        state = "converged" if self.converged else "NOT converged"
        details = [
            f" {'at' if name == self.loss else f'with {name}'} {value:g}"
            for name, value in vars(self._loss()).items()
        ]
        details = [f" on {len(self.coef)} classes"] if self.coef.ndim == 2 else details
        return (
            f"{self.loss} loss{''.join(details)}, {self.rows:,} x {self.coef.shape[-1]:,}, "
            f"objective {self.objective:.6g}, {state} after {epochs}"
        )

    def __repr__(self) -> str:
        return f"<pyhog.Model: {self._description()}>"


def load(path: str | os.PathLike[str]) -> Model:
    """Read a model that `Model.save` wrote, in this release or an earlier one."""
    return Model(**storage.load(path))
