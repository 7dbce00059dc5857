"""How good some margins are, by the usual measures for the loss."""

import warnings
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from pyhog._binding import arrays
from pyhog._binding.arrays import Vector
from pyhog._files.table import counted
from pyhog._losses import Loss, labels
from pyhog._losses.targets import Targets
from pyhog._model.summary import plain_labels

TINY = 1e-100
MEASURES = {
    "log_loss": "Log loss",
    "deviance": "Mean deviance",
    "pinball": "Mean pinball loss",
    "rmse": "Root mean squared error",
    "mae": "Mean absolute error",
    "r2": "R squared",
    "accuracy": "Accuracy",
    "auc": "Area under the ROC curve",
}
CALIBRATION_BINS, ROWS_PER_BIN = 20, 10


class Calibration(NamedTuple):
    """For bins of the predictions. With three or more classes, those are of the likeliest."""

    predicted: list[float]
    observed: list[float]
    """Their means."""
    low: list[float]
    high: list[float]
    """Nine in ten of the residuals are between these. They are empty for classes."""


def _auc(z: Vector, is_positive: NDArray[np.bool_], weights: Vector) -> float:
    places = np.unique(z, return_inverse=True)[1]
    positives, negatives = (np.bincount(places, weights * s) for s in (is_positive, ~is_positive))
    pairs = positives.sum() * negatives.sum()
    return float(
        (positives * (negatives.cumsum() - negatives / 2)).sum() / pairs if pairs else np.nan
    )


class Labelled(NamedTuple):
    """Targets, as the loss takes them."""

    loss: Loss
    y: Vector
    weights: Vector

    def only(self, rows: Any) -> Self:
        return self._replace(y=self.y[rows], weights=self.weights[rows])

    def _mean(self, values: NDArray[Any]) -> float:
        return float(np.average(values, weights=self.weights))

    def total_loss(self, z: Vector) -> float:
        return float((self.weights * self.loss.values(z, self.y)).sum())

    def best_intercept(self, offset: Vector | None = None) -> Any:
        loss, y, weights = self
        for classes in loss.margin_shape:
            return loss.link(
                np.bincount(y.astype(np.intp), weights, classes) / weights.sum() + TINY
            )
        if loss.has_link and not y.any():
            return np.log(TINY)
        if loss.starts_at_mean and offset is None:
            return loss.link(self._mean(y))
        rows = Targets(y, np.zeros(len(y)) if offset is None else offset, weights)
        return loss.best_intercept(loss.intercept_sums(rows), rows)

    def intercept_only(self, offset: Vector | None = None) -> Vector:
        """The margins of the best such model for these very rows."""
        found = np.full((len(self.y), *self.loss.margin_shape), self.best_intercept(offset))
        return found if offset is None else found + offset

    def _hits(self, z: Vector) -> NDArray[np.bool_]:
        return np.asarray(z.argmax(axis=1) == self.y if z.ndim == 2 else (z > 0) == (self.y > 0))

    def measures(self, z: Vector) -> dict[str, float]:
        """The one that is nearest to the loss comes first."""
        loss, y, weights = self
        if loss.classifies:
            found = {"log_loss": self._mean(loss.values(z, y))} if loss.has_link else {}
            found["accuracy"] = self._mean(self._hits(z))
            return found if z.ndim == 2 else found | {"auc": _auc(z, y > 0, weights)}
        predicted = loss.predictions(z, None)
        squares, variance = self._mean((predicted - y) ** 2), self._mean((y - self._mean(y)) ** 2)
        return loss.score(predicted, y, weights) | {
            "rmse": squares**0.5,
            "mae": self._mean(np.abs(predicted - y)),
            "r2": 1 - squares / variance if variance else np.nan,
        }

    def score(self, z: Vector, offset: Vector | None = None) -> dict[str, Any]:
        baseline = self.measures(self.intercept_only(offset))
        return {**self.measures(z), "rows": len(z), "intercept_only": baseline}

    def calibration(self, z: Vector) -> Calibration | None:
        """None for classes with no probabilities."""
        loss, y, weights = self
        if not loss.classifies:
            predicted = loss.predictions(z, None)
        elif not loss.has_link:
            return None
        elif z.ndim == 2:
            predicted, y = loss.probabilities(z).max(axis=1), self._hits(z).astype(float)
        else:
            predicted, y = loss.probabilities(z)[:, 1], (y > 0).astype(float)
        order = np.flatnonzero(weights)[predicted[weights > 0].argsort(kind="stable")]
        bins = np.array_split(order, np.clip(len(order) // ROWS_PER_BIN, 1, CALIBRATION_BINS))
        means = [
            [np.average(v[rows], weights=weights[rows]) for rows in bins] for v in (predicted, y)
        ]
        ranges = [np.quantile((y - predicted)[rows], [0.05, 0.95]) for rows in bins]
        ends = [[], []] if loss.classifies else np.transpose(ranges).tolist()
        return Calibration(*np.array(means).tolist(), *ends)


def _places(given: NDArray[Any], classes: NDArray[Any]) -> NDArray[np.intp]:
    """A file's labels may be text where the model's are not, so they are also matched as text."""
    known = classes.tolist()
    places = {str(each): at for at, each in enumerate(plain_labels(classes))}
    places |= {each: at for at, each in enumerate(known)}
    found = labels.distinct(given)
    for label, plain in zip(found.tolist(), plain_labels(found), strict=True):
        if places.setdefault(label, places.get(str(plain), -1)) < 0:
            raise ValueError(f"y has the label {plain!r:.60}, and the model's are {known!s:.200}")
    return np.array([places[each] for each in found.tolist()])[found.searchsorted(given)]


def labelled(
    loss: Loss, classes: NDArray[Any] | None, y: Any, weights: Any, rows: int
) -> tuple[Labelled, NDArray[np.bool_]]:
    """From the caller's. Also says which rows have a label."""
    y = arrays.as_column(y, "y", rows)
    kept = y != "" if y.dtype.kind == "U" else ~labels.are_missing(y)
    if not (count := int(kept.sum())):
        raise ValueError("no row has a label to score")
    if count < rows:
        warnings.warn(f"Left out {counted(rows - count, 'row')} with no label.", stacklevel=4)
    weights = np.ones(rows) if weights is None else arrays.as_vector(weights, "sample_weight", rows)
    if not (weights := arrays.as_weights(weights[kept], count)).any():
        raise ValueError("the weights are all zero")
    y = loss.column(y[kept], count)
    if classes is not None:
        y = labels.numbered(_places(y, classes), np.arange(len(classes)))
    elif not np.isfinite(y).all():
        raise ValueError("y has infinity")
    return Labelled(loss, y, weights), kept
