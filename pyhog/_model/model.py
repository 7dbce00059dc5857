"""What `fit` returns."""

import os
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from pyhog import _losses
from pyhog._binding.arrays import Vector
from pyhog._features.data import Data, warn
from pyhog._features.encoder import Encoder
from pyhog._features.expansion import Expansion
from pyhog._features.prediction import prepared
from pyhog._files.cells import word
from pyhog._model import distribution, storage, summary
from pyhog._model.convention import Convention
from pyhog._model.hypotheses import Test, restrictions, wald
from pyhog._model.intervals import margin_variances
from pyhog._model.margins import margins
from pyhog._model.summary import class_note, plain_labels

INTERCEPT = "(intercept)"


class Effects(dict[str, Any]):
    """Levels are text, but one that spells a number can be looked up by that."""

    def __missing__(self, level: Any) -> Any:
        if isinstance(level, str) or (spelled := word(level)) not in self:
            raise KeyError(level)
        return self[spelled]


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
    _expansion: Expansion | None = None
    """If it has a formula."""
    _effects: Vector | None = None
    """The coefficients of the absorbed factors' levels."""
    _separated: NDArray[np.intp] | None = None
    """The places of those that are infinite, for which they have a number that is as good."""
    _covariance: Vector | None
    _convention: Convention | None = None
    _remarks: tuple[str, ...] = ()
    """For the summary."""
    _caveats: dict[str, list[int]] | None = None
    """As in summary.CAVEATS. None in models from before there were any."""

    def _loss(self) -> _losses.Loss:
        loss = _losses.named(self.loss, self.power, self.delta, self.quantile)
        return loss if self.classes is None else loss.for_classes(len(self.classes))

    def _x(self) -> Vector:
        return np.concatenate([self.coef, np.asarray(self.intercept)[..., None]], axis=-1)

    def _whole_x(self) -> Vector:
        """With the absorbed factors' coefficients before the intercept."""
        x = self._x()
        if self._effects is None:
            return x
        return np.concatenate([x[..., :-1], self._effects, x[..., -1:]], axis=-1)

    @property
    def formula(self) -> str | None:
        return self._expansion.formula.text if self._expansion else None

    @cached_property
    def effects(self) -> dict[str, dict[str, Any]]:
        """For each absorbed factor, {level: effect}. They have a mean of 0 over the rows."""
        if self._expansion is None or self._effects is None:
            return {}
        values = self._effects.T.copy()
        if self._separated is not None:
            values[self._separated] *= np.inf
        return {
            factor.title: Effects(zip(factor.levels, values[span].tolist(), strict=True))
            for factor, span in self._expansion.absorbed_spans()
        }

    def decision_function(
        self, X: Any, *, offset: Any = None, threads: int | None = None
    ) -> Vector:
        """The margins `X @ coef.T + intercept + offset`. A frame's columns are matched by name."""
        return self._margins(X, offset, threads)

    def _rows(self, X: Any, offset: Any) -> tuple[Any, Any]:
        """With the model's columns, and their whole offset."""
        offset = X.offset if offset is None and isinstance(X, Data) else offset
        X, notes = prepared(X, self._encoder, self.names, self.index_base, self._x().shape[-1] - 1)
        if expansion := self._expansion:
            notes, offset = [*notes, *expansion.notes(X)], expansion.offset(X, offset)
            X = expansion.rows(X)
        warn(notes, stacklevel=4)
        return X, offset

    def _margins(self, X: Any, offset: Any, threads: int | None) -> Vector:
        X, offset = self._rows(X, offset)
        return margins(X, self._whole_x(), threads, offset)

    def predict(self, X: Any, *, offset: Any = None, threads: int | None = None) -> NDArray[Any]:
        """Labels as they were given, or else y's fitted mean or quantile."""
        return self._loss().predictions(self._margins(X, offset, threads), self.classes)

    def predict_proba(self, X: Any, *, offset: Any = None, threads: int | None = None) -> Vector:
        """For each row, the probabilities of the `classes`."""
        return self._loss().probabilities(self._margins(X, offset, threads))

    def predict_interval(
        self,
        X: Any,
        level: float = 0.95,
        kind: Literal["mean", "row"] = "mean",
        *,
        offset: Any = None,
    ) -> Vector:
        """For each row, the ends of an interval for what `predict` estimates, or for the chance of
        the second of two classes. With the squared loss, "row" gives one for a new y instead."""
        self._errors()
        loss, convention = self._loss(), self._convention or Convention()
        reach = distribution.quantile(level, convention.degrees)
        if kind not in ("mean", "row"):
            raise ValueError(f"kind must be 'mean' or 'row', not {kind!r}")
        if self._effects is not None:
            raise ValueError(
                "there are no intervals with absorbed factors, whose effects have no errors"
            )
        if loss.margin_shape:
            raise ValueError("there are no intervals with three or more classes")
        if kind == "row" and not loss.quadratic:
            raise ValueError("an interval for a new row needs the squared loss")
        X, offset = self._rows(X, offset)
        assert self._covariance is not None
        variances = margin_variances(X, self._covariance)
        if kind == "row":
            variances += 2 * self.objective if convention.noise is None else convention.noise
        ends = margins(X, self._x(), None, offset)[:, None] + np.outer(
            np.sqrt(variances), [-reach, reach]
        )
        if loss.classifies:
            return loss.probabilities(ends.ravel())[:, 1].reshape(ends.shape)
        return loss.predictions(ends, None)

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
        if self._covariance is None or not self._shows_intercept:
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

    @property
    def _degrees(self) -> int | None:
        return self._convention.degrees if self._convention else None

    @property
    def _shows_intercept(self) -> bool:
        return self.has_intercept and self._effects is None

    def conf_int(self, level: float = 0.95) -> Vector:
        """For each of `coef`, the ends of its confidence interval, on a last axis."""
        reach = distribution.quantile(level, self._degrees) * self._errors()[..., :-1]
        return np.stack([self.coef - reach, self.coef + reach], axis=-1)

    def _columns(self, level: float) -> dict[str, Vector]:
        """In the covariance's order."""
        x = self._x().ravel()
        errors = np.full_like(x, np.nan) if self._covariance is None else self._errors().ravel()
        return distribution.inference(x, errors, self._degrees, level)

    def table(self, level: float = 0.95) -> Any:
        """A pyarrow.Table of each coefficient's name, estimate, stderr, statistic, p, low and high.
        What the model does not have is null."""
        import pyarrow  # slow to import, and seldom needed

        order = np.roll(self._places(), 1, axis=-1)[..., not self._shows_intercept :].ravel()
        names = pyarrow.array(self._names(INTERCEPT), pyarrow.string()).take(order)
        columns = {
            name: pyarrow.array(each[order], from_pandas=True)
            for name, each in self._columns(level).items()
        }
        return pyarrow.table({"name": names, **columns})

    def test(self, *hypotheses: str) -> Test:
        """Wald's test that they all hold. Each is a linear equation in the coefficients' names,
        such as "age = 0" or "power = 2 * bm"; or a term's name, for all of its being 0."""
        self._errors()
        assert self._covariance is not None
        coding, names, places = (
            self._expansion or self._encoder,
            self._names(INTERCEPT),
            self._places(),
        )
        spans = coding.spans() if coding else {}
        if places.ndim == 2:
            spans = {name: slice(j, j + 1) for j, name in enumerate(self._column_names())} | spans
        # The classes' coefficients add up to 0, so the last class's follow from the others'.
        free = places[:-1] if places.ndim == 2 else places
        terms = {name: free[..., span].ravel().tolist() for name, span in spans.items()}
        sums = restrictions(hypotheses, names, terms)
        return wald(sums, names, self._x().ravel(), self._covariance, self._degrees)

    def summary(self) -> str:
        """A table of the coefficients, with tests and intervals if there are standard errors. Those
        that l1 has set to zero are only counted, as are most of a term's many columns."""
        shown = (self._x() != 0) | (not self.l1)
        shown[..., -1] = self._shows_intercept
        names, columns = self._names(INTERCEPT), self._columns(0.95)
        notes = self._notes_on_columns(shown[..., :-1]) + self._notes_on_errors(names)
        order = np.roll(self._places(), 1, axis=-1)[np.roll(shown, 1, axis=-1)]
        has_errors, expansion = self._covariance is not None, self._expansion
        lines = summary.Lines(
            names, columns, has_errors, self._degrees is not None, self._loss().ratios
        )
        baselines = summary.baseline_rows(expansion) if expansion and self.coef.ndim == 1 else {}
        formula = [summary.as_text(" ".join(self.formula.split()))] if self.formula else []
        table = lines.table(order.tolist(), baselines)
        return "\n".join([*formula, self._heading(), "", table, *[""] * bool(notes), *notes])

    def _notes_on_columns(self, shown: NDArray[np.bool_]) -> list[str]:
        """It abridges those that are `shown`."""
        notes, zeros = (
            [] if self.classes is None else [class_note(self.classes)],
            int((~shown).sum()),
        )
        if coding := self._expansion or self._encoder:
            notes += summary.abridge(shown, self.coef, coding)
        notes += [f"The other {zeros:,} of {self.coef.size:,} coefficients are zero."] * bool(zeros)
        return [*notes, *summary.absorbed_note(self._expansion), *self._remarks]

    def _notes_on_errors(self, names: list[str]) -> list[str]:
        if self._covariance is None:
            return summary.caveat_notes(names, None, self._caveats)
        convention, errors = self._convention or Convention(), self._errors().ravel()
        kind = summary.error_note(convention, self._caveats, pooled=self._loss().has_kink)
        return [kind, *summary.caveat_notes(names, errors, self._caveats)]

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes a file for `pyhog.load`. If that fails, any file already there stays whole."""
        storage.save(self, path)

    def _column_names(self) -> tuple[str, ...]:
        base = self.index_base or 0
        return self.names or tuple(f"x{j + base}" for j in range(self.coef.shape[-1]))

    def _all_names(self) -> tuple[str, ...]:
        """With the absorbed levels'."""
        factors = self._expansion.absorbed if self._expansion else ()
        return (*self._column_names(), *(name for each in factors for name in each.names()))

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
