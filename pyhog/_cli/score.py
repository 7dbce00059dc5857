"""The score of predictions that come a piece at a time."""

import math
import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyhog._api import Data, Model
from pyhog._binding.arrays import as_weights
from pyhog._model.summary import plain_labels

FORMATS = {
    "accuracy": "Accuracy: {:.2%}",
    "rmse": "Root mean squared error: {:.6g}",
    "mae": "Mean absolute error: {:.6g}",
    "pinball": "Mean pinball loss: {:.6g}",
    "deviance": "Mean deviance: {:.6g}",
}
POWERS = {"rmse": 2}
"""That make a score a mean over rows."""


def _as_text(labels: NDArray[Any]) -> NDArray[np.str_]:
    distinct, places = np.unique(labels, return_inverse=True)
    return np.array(list(map(str, plain_labels(distinct))))[places]


class Score:
    """Over the rows that have labels."""

    def __init__(self, model: Model) -> None:
        self._model, self._loss = model, model._loss()
        self._totals: dict[str, float] = {}
        self._weight, self._possible = 0.0, True
        self.rows = 0

    def include(self, predicted: NDArray[Any], data: Data) -> None:
        if (y := data.y) is None:
            return
        weights = None if data.weights is None else as_weights(data.weights, len(y))
        if not (kept := y != "" if y.dtype.kind == "U" else y == y).all():
            predicted, y, weights = (
                predicted[kept],
                y[kept],
                None if weights is None else weights[kept],
            )
        self.rows += len(y)
        if self._possible and (weight := len(y) if weights is None else float(weights.sum())):
            found = self._of(predicted, y, weights)
            self._weight, self._possible = self._weight + weight, bool(found)
            for name, value in found.items():
                self._totals[name] = self._totals.get(name, 0) + weight * value ** POWERS.get(
                    name, 1
                )

    def _of(self, predicted: NDArray[Any], y: NDArray[Any], weights: Any) -> dict[str, float]:
        if (classes := self._model.classes) is None:
            is_number = y.dtype.kind in "fb"
            return self._loss.score(predicted, y.astype(float), weights) if is_number else {}
        if classes.dtype.kind == "O" or (classes.dtype.kind == "U") != (y.dtype.kind == "U"):
            predicted = _as_text(classes)[classes.searchsorted(predicted)]
            classes, y = _as_text(classes), _as_text(y)
        if not (known := np.isin(y, classes)).all():
            warnings.warn(
                f"the accuracy is n/a: the file has the label {plain_labels(y[~known][:1])[0]!r}, "
                f"and the model's are {plain_labels(classes)!s:.200}",
                stacklevel=1,
            )
            return {}
        return self._loss.score(predicted, y, weights)

    def result(self) -> dict[str, float]:
        totals = self._totals.items() if self._possible else ()
        return {
            name: math.pow(total / self._weight, 1 / POWERS.get(name, 1)) for name, total in totals
        }
