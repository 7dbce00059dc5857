"""Two classes of any type, as the -1 and +1 of the logistic loss."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyhog._binding.arrays import Vector, as_vector
from pyhog._losses.loss import Loss


def targets(y: Any, loss: Loss, rows: int) -> tuple[Vector, NDArray[Any] | None]:
    """What C wants for y, and the classes if the loss has any: sorted, and the second is +1."""
    labels = loss.column(y, rows)
    if not loss.classifies:
        return labels, None
    classes = distinct(labels)
    require_two(classes)
    return signs(labels, classes), classes


def signs(labels: NDArray[Any], classes: NDArray[Any]) -> Vector:
    if labels.dtype == np.float64 and classes.tolist() == [-1, 1]:
        return as_vector(labels, "y", len(labels))
    return (2 * (labels == classes[1]).view(np.int8) - 1).astype(np.float64)


def require_two(classes: NDArray[Any]) -> None:
    if len(classes) < 2:
        raise ValueError(f"y has only one class, {_shown(classes, 0)}; the logistic loss needs two")


def distinct(labels: NDArray[Any], *, are_rows: bool = True) -> NDArray[Any]:
    """The one or two classes, sorted."""
    _refuse_missing(labels)
    # Two comparisons, where np.unique would sort every row.
    is_other = labels != labels[0]
    other_row = int(is_other.argmax())
    if not is_other[other_row]:
        return labels[:1].copy()
    is_third = is_other & (labels != labels[other_row])
    if is_third.any():
        row = int(is_third.argmax())
        raise ValueError(
            f"y has more than two classes: {_shown(labels, 0)}, {_shown(labels, other_row)} "
            f"and{f', in row {row},' * are_rows} {_shown(labels, row)}"
        )
    try:
        return np.sort(labels[[0, other_row]])
    except TypeError:
        raise TypeError(
            f"y mixes types of label: {_shown(labels, 0)} and {_shown(labels, other_row)}"
        ) from None


def _shown(labels: NDArray[Any], row: int) -> str:
    return f"{labels.item(row)!r:.40}"


def _is_label(value: object) -> bool:
    if isinstance(value, float | np.floating):
        return bool(np.isfinite(value))
    # pandas.NA is not equal to itself, nor unequal.
    return value is not None and isinstance(value == value, bool | np.bool_)


def _refuse_missing(labels: NDArray[Any]) -> None:
    if labels.dtype.kind in "fc":
        present = np.isfinite(labels)
    elif labels.dtype.kind == "O":
        present = np.fromiter(map(_is_label, labels), bool, len(labels))
    else:
        return
    if not present.all():
        row = int(present.argmin())
        raise ValueError(f"y has {_shown(labels, row)} in row {row}, which is not a class")
