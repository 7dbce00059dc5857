"""A set of penalised terms, and the calls to `fit` that give them coefficients."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pyhog._auto.design import Design, first_rows
from pyhog._auto.terms import Grid
from pyhog._binding.arrays import Vector
from pyhog._features.data import Data
from pyhog._fit import fit_data
from pyhog._fitted import Fit
from pyhog._model.margins import margins
from pyhog._model.score import Labelled
from pyhog._settings import Settings


@dataclass(frozen=True)
class Term:
    l2: float
    """Beside the sum of the losses, so that it holds for any number of rows."""
    grid: Grid | None = None
    """None for text."""
    unit: float | None = None
    """For a plain term, the square of its columns' scale."""
    coef: Vector | None = None
    gain: float = 0.0
    """About how many nats it explains."""


class Terms:
    """By their text in a formula. All but the last fit see only the first `rows` targets."""

    def __init__(self, design: Design, targets: Labelled, rows: int, settings: Settings) -> None:
        self.design, self.rows, self._settings = design, rows, settings
        self.all_targets, self.targets = targets, targets.only(slice(rows))
        self.chosen: dict[str, Term] = {}
        self._intercept = self.targets.best_intercept()
        self.margins = self._constant_margins()
        """Of all the rows."""

    def _constant_margins(self) -> Vector:
        shape = len(self.all_targets.y), *self.targets.loss.margin_shape
        return np.broadcast_to(self._intercept, shape)

    def block(self, term: str) -> Any:
        return first_rows(self.design.block(term), self.rows)

    @property
    def penalty(self) -> float:
        fitted = ((each.l2, each.coef) for each in self.chosen.values() if each.coef is not None)
        return float(sum(l2 * np.square(coef).sum() for l2, coef in fitted))

    def _widths(self) -> list[int]:
        return [self.design.block(each).shape[1] for each in self.chosen]

    def x(self) -> Vector:
        parts = [
            np.zeros((*self.targets.loss.margin_shape, width)) if term.coef is None else term.coef
            for term, width in zip(self.chosen.values(), self._widths(), strict=True)
        ]
        return np.concatenate([*parts, np.asarray(self._intercept)[..., None]], axis=-1)

    def by_term(self, x: Vector) -> dict[str, Vector]:
        return dict(zip(self.chosen, np.split(x, np.cumsum(self._widths()), -1), strict=False))

    def _fit(self, data: Data, total_weight: float, start: Vector, tol: float) -> Fit:
        l2 = np.repeat([each.l2 for each in self.chosen.values()], self._widths())
        settings = replace(self._settings, l2=1 / total_weight, penalty_weights=l2, tol=tol)
        return fit_data(data, settings, stream=False, start=start)

    def solved(self, weights: Vector, start: Vector, tol: float) -> tuple[Vector, Vector]:
        """The coefficients for those weights of the first rows, and all the rows' margins."""
        X, given = self.design.matrix(self.chosen), None if (weights == 1).all() else weights
        data = Data(X=first_rows(X, self.rows), y=self.targets.y, weights=given)
        x = self._fit(data, weights.sum(), start, tol).model._x()
        return x, margins(X, x, self._settings.threads)

    def refit(self, tol: float) -> None:
        if not self.chosen:
            self._intercept = self.targets.best_intercept()
            self.margins = self._constant_margins()
            return
        x, self.margins = self.solved(self.targets.weights, self.x(), tol)
        self.chosen = {n: replace(self.chosen[n], coef=coef) for n, coef in self.by_term(x).items()}
        self._intercept = x[..., -1]

    def final(self) -> Fit:
        """Of all the rows, as a model with a formula."""
        data, total = self.design.data(self.chosen), self.all_targets.weights.sum()
        return self._fit(data, total, self.x(), self._settings.tol)
