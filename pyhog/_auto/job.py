"""One run of `auto` on a table that has been read: split, choose, validate and fit."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from pyhog import _losses
from pyhog._auto import choosing
from pyhog._auto import target as targets
from pyhog._auto.design import Design
from pyhog._auto.fits import Terms
from pyhog._auto.leaks import leaks
from pyhog._auto.split import FEWEST_ROWS, Split
from pyhog._auto.table import Columns
from pyhog._features.data import Data
from pyhog._features.sample import PICTURED_VALUES, sample_of
from pyhog._files.table import counted
from pyhog._formula.syntax import quoted
from pyhog._losses import Loss
from pyhog._machine import limits
from pyhog._model import validation
from pyhog._model.model import Model
from pyhog._model.score import Labelled
from pyhog._optimise.algebra import ignoring_float_errors
from pyhog._settings import Settings

TOO_SMALL = (
    f"Validation takes over {FEWEST_ROWS} rows, in at least 3 groups or moments, so this is a "
    "plain fit, with no curves or crosses."
)


@dataclass(frozen=True)
class Job:
    """The arguments of `auto`, checked."""

    columns: Columns
    loss: str | None
    parameters: tuple[float, float, float]
    settings: Settings
    progress: bool | None

    @classmethod
    def of(
        cls,
        columns: Columns,
        loss: str | None,
        parameters: tuple[float, float, float],
        threads: int | None,
        seed: int,
        progress: bool | None,
    ) -> Self:
        settings = Settings(
            loss=_losses.named("squared" if loss is None else loss, *parameters),
            l2=0,
            intercept=True,
            threads=limits.default_threads() if threads is None else threads,
            seed=seed,
            max_epochs=300,
        )
        return cls(columns, loss, parameters, settings, progress)

    def _units(self, data: Data) -> NDArray[Any]:
        """For each row, what puts it in order and keeps it with others."""
        coded, groups, time = data.X, self.columns.groups, self.columns.time
        random = np.random.default_rng(self.settings.seed)
        if groups is not None:
            if groups not in coded:
                raise ValueError(f"groups is {groups!r:.60}, which is empty")
            places = coded.places(groups)
            return np.asarray(random.permutation(places.max() + 1)[places])
        if not isinstance(time, str):
            return np.arange(coded.rows) if time else random.permutation(coded.rows)
        is_number = time in coded and time not in coded.encoder.factors_by_name
        if not is_number or np.isnan(coded.numbers(time)).any():
            raise ValueError(f"time is {time!r:.60}, which must be dates or numbers, with no gaps")
        return np.asarray(coded.numbers(time))

    def _trials(self, data: Data, remarks: list[str], *, are_classes: bool) -> dict[Loss, Labelled]:
        assert data.y is not None
        given = self.loss or ("logistic" if are_classes else None)
        names = [given] if given else targets.suited(data.y, remarks.append)
        weights = np.ones(len(data.y)) if data.weights is None else data.weights
        losses = [_losses.named(name, *self.parameters) for name in names]
        return {loss: targets.labelled(loss, data.y, weights) for loss in losses}

    def _split(self, data: Data, first: Labelled) -> Split:
        groups, time = self.columns.groups, self.columns.time
        # A link needs some rows with a count, as a classifier needs some of each class.
        classes = first.y if first.loss.classifies else first.y > 0 if first.loss.has_link else None
        kind = "groups" if groups is not None else "latest" if time else "random"
        return Split.of(kind, self._units(data), classes)

    def run(self, data: Data, *, are_classes: bool) -> Model:
        remarks: list[str] = []
        with ignoring_float_errors(), choosing.progress_bar(shown=self.progress) as begin:
            trials = self._trials(data := _with_weight(data), remarks, are_classes=are_classes)
            split = self._split(data, next(iter(trials.values())))
            design = Design(data := _only(data, split.order), self.columns.target)
            features = choosing.Features.of(data.X, self.columns)
            empty = [
                Terms(design, each.only(split.order), split.rows, replace(self.settings, loss=loss))
                for loss, each in trials.items()
            ]
            terms = choosing.chosen(empty, features, split, begin)
            begin(choosing.LAST_STEP)
            fit = terms.final()
            shapes = fit.model._shapes_of(sample_of(data.X, PICTURED_VALUES))
            model = _validated(replace(fit.model, _shapes=shapes), terms, features, split)
        doubts = validation.doubts(model.validation) if model.validation else [TOO_SMALL]
        model = replace(model, _remarks=(*remarks, *model._remarks))
        return replace(fit, model=model, doubts=[*fit.doubts, *doubts]).announced(stacklevel=4)


def _validated(model: Model, terms: Terms, features: choosing.Features, split: Split) -> Model:
    if not split.blocks:
        return replace(model, _remarks=(TOO_SMALL,))
    loss, y, _ = terms.all_targets
    suspect = leaks(features.axes, y, classifies=loss.classifies)
    held, margins = terms.all_targets.only(slice(split.rows, None)), terms.margins[split.rows :]
    found = validation.of(held, margins, split.blocks) | {
        "held_out": split.kind,
        "leaks": [name for name in features.names if quoted(name) in suspect],
    }
    moved = f"{counted(split.moved, 'row')} could not be held out, being the first of a kind."
    remarks = (moved,) * bool(split.moved)
    return replace(
        model, validation=found, _calibration=held.calibration(margins), _remarks=remarks
    )


def _only(data: Data, rows: NDArray[Any]) -> Data:
    assert data.y is not None
    weights = None if data.weights is None else data.weights[rows]
    return replace(data, X=data.X[rows], y=data.y[rows], weights=weights)


def _with_weight(data: Data) -> Data:
    """The rows that have any, with a mean of 1."""
    if data.weights is None:
        return data
    if not (has_weight := data.weights > 0).any():
        raise ValueError("the weights are all zero")
    weights = data.weights / data.weights.max()
    return _only(replace(data, weights=weights / weights[has_weight].mean()), has_weight)
