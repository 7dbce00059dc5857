"""A solver's outcome as a model, and what its user must be told."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from pyhog import _absorbing, _per_column
from pyhog._errors import ConvergenceWarning
from pyhog._features.data import Data
from pyhog._losses.labels import doubt_about
from pyhog._model.model import Model
from pyhog._optimise.objective import Objective
from pyhog._outcome import Outcome
from pyhog._settings import Settings
from pyhog._sources.source import Source
from pyhog._sources.validation import Validation

NO_FILE = Data(X=None, y=None)


class Given(NamedTuple):
    """The caller's rows, validated."""

    source: Source
    validation: Validation
    file: Data = NO_FILE
    """What a model should remember of one."""


@dataclass(frozen=True)
class Fit:
    model: Model
    validation: Validation
    gap: float
    complaint: str | None
    doubts: Sequence[str] = ()

    @classmethod
    def of(cls, outcome: Outcome, objective: Objective, given: Given, settings: Settings) -> Self:
        (source, validation, file), errors = given, outcome.errors
        x, caveats, effects, expansion = outcome.x, outcome.caveats, None, file._expansion
        if expansion and expansion.absorbed:
            x = _absorbing.centred(x, objective, expansion)
            effects, slopes = x[..., expansion.slopes : -1], np.arange(expansion.slopes)
            x, shown = x[..., np.append(slopes, -1)], objective.only(slopes)
        else:
            shown = objective
        if more := _per_column.caveats(shown, x, has_weights=settings.penalty_weights is not None):
            caveats = (caveats or {}) | more
        model = Model(
            loss=objective.loss.name,
            **{name: vars(objective.loss).get(name) for name in ("power", "delta", "quantile")},
            l1=objective.l1,
            l2=objective.l2,
            standardize=objective.standardize,
            coef=x[..., :-1],
            intercept=x[..., -1].copy() if x.ndim == 2 else float(x[-1]),
            has_intercept=objective.intercept,
            has_offset=validation.layout.offset,
            classes=validation.classes,
            names=file.names if expansion else file.names or validation.layout.names,
            target=file.target,
            index_base=file.index_base,
            rows=validation.statistics.weighted_rows,
            objective=outcome.value,
            converged=outcome.converged,
            epochs=outcome.epochs,
            threads=source.workers,
            method=", then ".join(outcome.methods) or "none: the start was within tol",
            _roles=file._roles,
            _encoder=file._encoder,
            _expansion=expansion,
            _effects=effects,
            _covariance=errors.covariance if errors else None,
            _convention=errors.convention if errors else None,
            _caveats=caveats,
            _remarks=outcome.remarks,
        )
        complaint, doubt = (
            each and each(model._all_names()) for each in (outcome.complaint, outcome.doubt)
        )
        doubts = list(filter(None, [doubt, errors.doubt if errors else None]))
        return cls(model, validation, outcome.gap, complaint, doubts)

    def announced(self, category: type[Warning] = ConvergenceWarning, stacklevel: int = 3) -> Model:
        for doubt in filter(None, [doubt_about(self.model.classes), *self.doubts]):
            warnings.warn(doubt, UserWarning, stacklevel=stacklevel)
        if self.complaint:
            warnings.warn(self.complaint, category, stacklevel=stacklevel)
        return self.model
