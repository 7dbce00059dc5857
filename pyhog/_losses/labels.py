"""Classes of any type, as the numbers that C takes: -1 and +1 for two, and else from 0."""

import contextlib
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyhog._binding.arrays import Vector, as_vector
from pyhog._losses.loss import Loss

MOST_CLASSES = 1000
"""More are most likely quantities, and each row would need a margin for each."""


def targets(y: Any, loss: Loss, rows: int) -> tuple[Vector, NDArray[Any] | None]:
    """What C wants for y, and the classes if the loss has any: sorted, and the second is +1."""
    labels = loss.column(y, rows)
    if not loss.classifies:
        return labels, None
    classes = distinct(labels, only_two=True)
    require_two(classes)
    return signs(labels, classes), classes


def signs(labels: NDArray[Any], classes: NDArray[Any]) -> Vector:
    if labels.dtype == np.float64 and classes.tolist() == [-1, 1]:
        return as_vector(labels, "y", len(labels))
    return np.asarray(2 * (labels == classes[1]).view(np.int8) - 1, np.float64)


def numbered(labels: NDArray[Any], classes: NDArray[Any]) -> Vector:
    """A label that is not among the classes, and so has no weight, gets any number."""
    if len(classes) == 2:
        return signs(labels, classes)
    return np.minimum(classes.searchsorted(labels), len(classes) - 1, dtype=np.float64)


def weights_by_class(classes: NDArray[Any], labels: NDArray[Any], weights: Vector | None) -> Vector:
    if len(classes) > 2:
        return np.bincount(classes.searchsorted(labels), weights, len(classes)).astype(np.float64)
    members = [labels == label for label in classes]
    totals = [np.count_nonzero(m) if weights is None else weights[m].sum() for m in members]
    return np.array(totals, np.float64)


def require_two(classes: NDArray[Any]) -> None:
    if len(classes) < 2:
        raise ValueError(f"y has only one class, {_shown(classes, 0)}; this loss needs two")


def doubt_about(classes: NDArray[Any] | None) -> str | None:
    """If they look like shares of successes."""
    if classes is None or len(classes) < 3 or classes.dtype.kind != "f":
        return None
    if classes[0] < 0 or classes[-1] > 1:
        return None
    return (
        f"y has {len(classes):,} values from 0 to 1, and each is fitted as a class of its own. If "
        "they are shares of successes, use loss='binomial', with the trials as the weights"
    )


def distinct(labels: NDArray[Any], *, only_two: bool = False) -> NDArray[Any]:
    """The classes, sorted."""
    _refuse_missing(labels)
    # Two comparisons, where np.unique would sort every row.
    is_other = labels != labels[0]
    other_row = int(is_other.argmax())
    if not is_other[other_row]:
        return labels[:1].copy()
    is_third = is_other & (labels != labels[other_row])
    if only_two and is_third.any():
        row = int(is_third.argmax())
        raise ValueError(
            f"y has more than two classes: {_shown(labels, 0)}, {_shown(labels, other_row)} "
            f"and, in row {row}, {_shown(labels, row)}"
        )
    try:
        classes = np.unique(labels if is_third.any() else labels[[0, other_row]])
    except TypeError:
        row = int(np.argmax([type(label) is not type(labels[0]) for label in labels]))
        raise TypeError(
            f"y mixes types of label: {_shown(labels, 0)} and {_shown(labels, row)}"
        ) from None
    if len(classes) > MOST_CLASSES:
        raise ValueError(
            f"y has {len(classes):,} classes or more, and the limit is {MOST_CLASSES:,}; if they "
            "are amounts, choose another loss"
        )
    return classes


def _shown(labels: NDArray[Any], row: int) -> str:
    return f"{labels.item(row)!r:.40}"


def _is_label(value: object) -> bool:
    if isinstance(value, float | np.floating):
        return bool(np.isfinite(value))
    # NaT is not equal to itself, and pandas.NA is neither equal nor unequal.
    same = value == value
    return value is not None and isinstance(same, bool | np.bool_) and bool(same)


def are_missing(labels: NDArray[Any]) -> NDArray[np.bool_]:
    if labels.dtype.kind in "fcMm":
        return np.asarray(np.isnan(labels))
    if labels.dtype.kind == "O":
        with contextlib.suppress(TypeError):  # looking at each row is slow
            if all(map(_is_label, set(labels))):
                return np.zeros(len(labels), bool)
        return ~np.fromiter(map(_is_label, labels), bool, len(labels))
    return np.zeros(len(labels), bool)


def _refuse_missing(labels: NDArray[Any]) -> None:
    absent = ~np.isfinite(labels) if labels.dtype.kind in "fc" else are_missing(labels)
    if absent.any():
        row = int(absent.argmax())
        raise ValueError(f"y has {_shown(labels, row)} in row {row}, which is not a class")
