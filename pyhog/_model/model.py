"""What `fit` returns."""

import os
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from pyhog import _losses
from pyhog._binding.arrays import Vector, as_offsets
from pyhog._features.by_name import columns_beside
from pyhog._features.data import Data, warn
from pyhog._features.encoder import Encoder
from pyhog._features.expansion import Expansion
from pyhog._features.prediction import prepared
from pyhog._features.sample import PICTURED_VALUES, sample_of
from pyhog._files.cells import word
from pyhog._files.table import printable
from pyhog._model import contributions, distribution, figures, storage, summary, validation
from pyhog._model.convention import Convention
from pyhog._model.hypotheses import Test, restrictions, wald
from pyhog._model.intervals import margin_variances
from pyhog._model.margins import margins
from pyhog._model.score import Calibration, Labelled, labelled
from pyhog._model.shapes import Shape, of_coefficients, shapes_of
from pyhog._model.summary import Rows, Summary, class_note, plain_labels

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
    """As `fit` names it."""
    power: float | None = None
    """Of "tweedie"."""
    delta: float | None = None
    """Of "huber"."""
    quantile: float | None = None
    """Of "quantile"."""
    l1: float = 0.0
    """The weight of that penalty."""
    l2: float
    """Likewise."""
    standardize: bool = False
    """Whether the penalties acted as if each column had a variance of 1."""
    coef: Vector
    """One for each column, in its own units; with three or more classes, a row for each class."""
    intercept: Any
    """A number; with three or more classes, one for each."""
    has_intercept: bool
    """Whether one was fitted."""
    has_offset: bool = False
    """Whether the fit had one."""
    classes: NDArray[Any] | None
    """The labels, sorted. Of two, a positive margin predicts the second."""
    names: tuple[str, ...] | None
    """One for each of `coef`, such as "age" or "city=Oslo"; None if X had no names."""
    target: str | int | None
    """As in the `Data` that it was fitted to, if any."""
    index_base: int | None
    """Likewise."""
    rows: int
    """How many it was fitted to."""
    objective: float
    """The mean loss on those rows, plus the penalties."""
    converged: bool
    """Whether the objective was shown to be within `tol` of its minimum."""
    epochs: int
    """The work that the fit took, in the units of `max_epochs`."""
    threads: int | None = None
    """How many workers the epochs used. None in models from before this was kept."""
    method: str | None = None
    """In words, the methods that ran, in order. None in models from before this was kept."""
    validation: dict[str, Any] | None = None
    """From `auto`: `score` on held-out rows, with a 95% "interval" for each measure, whether it
    "beats_intercept", how the rows were "held_out", and the columns that may be "leaks"."""
    _calibration: Calibration | None = None
    """On those rows."""
    _shapes: tuple[Shape, ...] | None = None
    _sample: Any = None
    """With no shapes, a few of the rows to draw them from. It is neither saved nor pickled."""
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

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_sample"}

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
        """The one that `fit` was given, or that `auto` chose."""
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

    def _prepared(self, X: Any) -> Any:
        """As the encoder leaves it."""
        X, notes = prepared(X, self._encoder, self.names, self.index_base, self._x().shape[-1] - 1)
        warn([*notes, *(self._expansion.notes(X) if self._expansion else ())], stacklevel=5)
        return X

    def _rows(self, X: Any, offset: Any) -> tuple[Any, Any]:
        """With the model's columns, and their whole offset."""
        offset = X.offset if offset is None and isinstance(X, Data) else offset
        X, expansion = self._prepared(X), self._expansion
        return (expansion.rows(X), expansion.offset(X, offset)) if expansion else (X, offset)

    def _margins(self, X: Any, offset: Any, threads: int | None) -> Vector:
        X, offset = self._rows(X, offset)
        return margins(X, self._whole_x(), threads, offset)

    def predict(self, X: Any, *, offset: Any = None, threads: int | None = None) -> NDArray[Any]:
        """Labels as they were given, or else y's fitted mean or quantile."""
        return self._loss().predictions(self._margins(X, offset, threads), self.classes)

    def predict_proba(self, X: Any, *, offset: Any = None, threads: int | None = None) -> Vector:
        """For each row, the probabilities of the `classes`."""
        return self._loss().probabilities(self._margins(X, offset, threads))

    def _judged(self, X: Any, y: Any, weights: Any, offset: Any) -> tuple[Labelled, Vector, Any]:
        """The rows that have labels: their targets, margins and offset."""
        y, weights, offset = columns_beside(X, self.target, y, weights, offset)
        X = self._prepared(X)
        if expansion := self._expansion:
            X, y, offset = expansion.rows(X), expansion.response(X, y), expansion.offset(X, offset)
        z = margins(X, self._whole_x(), None, offset)
        targets, kept = labelled(self._loss(), self.classes, y, weights, len(z))
        return targets, z[kept], None if offset is None else as_offsets(offset, len(z))[kept]

    def score(
        self, X: Any, y: Any = None, *, sample_weight: Any = None, offset: Any = None
    ) -> dict[str, Any]:
        """The usual measures for the loss, by name; the number of "rows"; and under
        "intercept_only" the same measures for the best constant on these rows.

        y is as it was for `fit`, before any formula's function of it. By default it is the
        target's column of X. For a frame, it and the weights and offset may be columns' names.
        """
        targets, z, offset = self._judged(X, y, sample_weight, offset)
        return targets.score(z, offset)

    def _shapes_of(self, rows: Any) -> tuple[Shape, ...]:
        coef = np.atleast_2d(self._whole_x())[:, :-1].T
        if self._expansion:
            parts = contributions.of_formula(self._expansion, rows, coef)
        else:
            names = self._column_names()
            parts = contributions.of_columns(rows, names, self._encoder, coef)
        has_several = self.classes is not None and self.coef.ndim == 2
        labels = plain_labels(self.classes) if has_several else []  # type: ignore[arg-type]
        return shapes_of(parts, list(map(str, labels)))

    def _pictures(self, X: Any = None) -> tuple[Shape, ...]:
        if X is not None:
            rows = self._prepared(X)
            if not self._expansion:
                margins(rows, self._x(), None)  # which refuses what `predict` would
                rows = rows.tocsr() if hasattr(rows, "tocsr") else np.asarray(rows)
            return self._shapes_of(sample_of(rows, PICTURED_VALUES))
        if self._shapes is not None:
            return self._shapes
        if self._sample is not None:
            return self._shapes_of(self._sample)
        return (of_coefficients(self._names(), self.coef.ravel()),)

    def _margin_unit(self) -> str:
        loss, left = self._loss(), self._expansion and self._expansion.formula.response
        target = str(left) if left and left.kind != "name" else self.target
        target = target if isinstance(target, str) else "y"
        if self.classes is None:
            link = "log odds of " if loss.ratios == "odds ratio" else "log of " * loss.has_link
            return f"effect on {link}{target}"
        favoured = f" of {plain_labels(self.classes)[1]}" * (not loss.margin_shape)
        return f"effect on {'log odds' if loss.has_link else 'margin'}{favoured}"

    def plot(self, X: Any = None) -> Any:
        """A matplotlib figure of the effects of the 12 terms that matter most, over the rows of X
        or else of the fit. A model that has no record of those shows its largest coefficients."""
        return figures.of_shapes(self._pictures(X), self._margin_unit())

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
        """Of `intercept`, with stderr=True."""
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

    def _coefficient_table(self) -> tuple[Rows, list[str]]:
        """And the notes that go under it."""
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
        return lines.rows(order.tolist(), baselines), notes

    def _summary(self) -> Summary:
        formula = [summary.as_text(" ".join(self.formula.split()))] if self.formula else []
        if self._shapes is None:
            table, notes = self._coefficient_table()
            return Summary([*formula, self._heading()], [table], notes)
        tables = [summary.importance_rows([(s.title, s.importance) for s in self._shapes])]
        notes = [
            f"Importance is the standard deviation of a term's {printable(self._margin_unit())}."
        ]
        if found := self.validation:
            (_, *header), *rows = validation.rows(found)
            tables.append([[validation.heading(found), *header], *rows])
        doubts = validation.doubts(found) if found else []
        return Summary([self._description()], tables, [*notes, *self._remarks, *doubts])

    def summary(self) -> str:
        """A table of the coefficients, with tests and intervals if there are standard errors. Those
        that l1 has set to zero are only counted, as are most of a term's many columns. A model from
        `auto` shows its terms' importance and its validation instead."""
        return self._summary().text()

    def _repr_html_(self) -> str:
        return self._summary().html()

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
