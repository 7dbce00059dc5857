"""The losses that suit a target."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyhog._losses import Loss, labels
from pyhog._losses.deviances import LARGEST, SMALLEST
from pyhog._model.score import Labelled

FEW_VALUES = 20


def _numbers(y: NDArray[Any]) -> NDArray[np.float64] | None:
    if y.dtype.kind in "iuf" or (y.dtype.kind == "O" and not isinstance(y[0], str | bytes)):
        with suppress(TypeError, ValueError):
            return y.astype(np.float64)
    return None


def suited(y: NDArray[Any], say: Callable[[str], None]) -> list[str]:
    """With two, the search tries both. A Poisson loss is a log link for any mean."""
    if y.dtype.kind in "Mm":
        raise ValueError("the target is dates or durations; give it as numbers")
    if (numbers := _numbers(y)) is None or len(values := np.unique(numbers)) == 2:
        return ["logistic"]
    if not np.isfinite(values).all():
        return ["squared"]
    squares = np.square(numbers - numbers.mean())
    if len(y) > FEW_VALUES and 2 * squares.max() > squares.sum():
        say(
            f"One value of the target, {numbers[squares.argmax()]:g}, has most of its variance; if "
            "it is a mistake, mend it or set the loss to quantile."
        )
    are_whole = not (values % 1).any()
    if are_whole and 2 < len(values) <= FEW_VALUES:
        say(
            f"The target has {len(values)} whole values, which are fitted as amounts; if they are "
            "classes, set the loss to logistic."
        )
    has_logs = (
        values[0] >= 0 and values[-1] <= LARGEST and not (values[values > 0] < SMALLEST).any()
    )
    if not (has_logs and np.mean((numbers - numbers.mean()) ** 3) > 0):
        return ["squared"]
    return ["poisson"] if are_whole and values[0] == 0 else ["squared", "poisson"]


def labelled(loss: Loss, y: NDArray[Any], weights: NDArray[np.float64]) -> Labelled:
    column = loss.column(y, len(y))
    if loss.classifies:
        labels.require_two(classes := labels.distinct(column))
        return Labelled(loss.for_classes(len(classes)), labels.numbered(column, classes), weights)
    if not (is_finite := np.isfinite(column)).all():
        raise ValueError(f"the target has the value {column[is_finite.argmin()]}")
    if column.min() == column.max():
        raise ValueError(f"the target is {column[0]:g} in every row")
    return Labelled(loss, column, weights)
