"""What `path` returns."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pyhog._binding.arrays import Vector
from pyhog._files.table import printable
from pyhog._model.figures import new_figure
from pyhog._model.model import Model

MOST_DRAWN, MOST_NAMED = 200, 8
"""Of the coefficients in a plot: the largest, and those in its legend."""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Path:
    """Get one from `path`; the constructor is not an API."""

    penalties: Vector
    """From the largest down. l1 is `l1_ratio` of each, and l2 the rest."""
    models: tuple[Model, ...]
    """For each penalty, fitted to all the rows."""
    scores: Vector | None
    """For each penalty, the mean loss on held-out rows: lower is better. None with no folds."""
    score_errors: Vector | None
    """Their standard errors over the folds."""
    _spreads: Vector
    _best: int | None = None
    """Its place, which rounding may hide in the scores. None in paths from before it was kept."""

    def _best_place(self) -> int:
        assert self.scores is not None
        return int(self.scores.argmin()) if self._best is None else self._best

    @property
    def best(self) -> Model | None:
        """The model with the lowest score."""
        return None if self.scores is None else self.models[self._best_place()]

    def _draw_coefficients(self, axes: Any) -> None:
        spreads = np.resize(
            self._spreads[: self.models[0].coef.shape[-1]], self.models[0].coef.size
        )
        largest = np.zeros(len(spreads))
        for model in self.models:
            largest = np.maximum(largest, np.abs(model._x()[..., :-1].ravel()) * spreads)
        drawn = np.argsort(-largest)[: min(MOST_DRAWN, np.count_nonzero(largest))]
        values = spreads[drawn] * [model._x()[..., :-1].ravel()[drawn] for model in self.models]
        axes.plot(self.penalties, values[:, MOST_NAMED:], color="0.75", linewidth=0.6)
        lines, names = axes.plot(self.penalties, values[:, :MOST_NAMED]), self.models[0]._names()
        labels = [printable(names[j])[:30] for j in drawn[:MOST_NAMED]]
        place = {"loc": "upper left", "bbox_to_anchor": (1, 1)}
        # Named afterwards, since a legend may drop a name that begins with _.
        legend = axes.legend(lines, ["-"] * len(lines), fontsize="small", frameon=False, **place)
        for text, label in zip(legend.get_texts(), labels, strict=True):
            text.set(text=label, parse_math=False)
        axes.set_ylabel("coefficient x its column's standard deviation")

    def plot(self) -> Any:
        """A matplotlib figure of the coefficients, and the scores, against the penalty."""
        count = 1 + (self.scores is not None)
        (figure := new_figure()).set_size_inches(1.5 + 5 * count, 4)
        panels = figure.subplots(1, count, squeeze=False)[0]
        self._draw_coefficients(panels[0])
        if self.scores is not None and self.score_errors is not None:
            low, high = self.scores - self.score_errors, self.scores + self.score_errors
            panels[1].fill_between(self.penalties, low, high, alpha=0.2)
            panels[1].plot(self.penalties, self.scores)
            panels[1].set_ylabel("held-out loss, with its standard error")
            for axes in panels:
                axes.axvline(self.penalties[self._best_place()], color="0.3", linestyle=":")
        for axes in panels:
            axes.set(xscale="log", xlabel="penalty")
            axes.invert_xaxis()
            axes.spines[["top", "right"]].set_visible(False)
        return figure

    def __repr__(self) -> str:
        span = (
            f"{len(self.models)} penalties from {self.penalties[0]:.3g} to {self.penalties[-1]:.3g}"
        )
        if self.scores is None:
            return f"<pyhog.Path: {span}>"
        if self.best is self.models[-1]:
            return f"<pyhog.Path: {span}, best at the smallest, so less may be better>"
        return f"<pyhog.Path: {span}, best at {self.penalties[self._best_place()]:.3g}>"
