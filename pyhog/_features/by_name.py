"""A data frame's column, for an argument that names it."""

from typing import Any

from pyhog._features.data import Data
from pyhog._files import frames
from pyhog._files.table import Heading, listed
from pyhog._formula.formula import suggestion


def place_of(heading: Heading, name: str, argument: str) -> int:
    names = list(map(heading.name, range(heading.width)))
    if (count := names.count(name)) != 1:
        hint = "" if count else suggestion(name, names) or f"; it has {listed(names)}"
        raise ValueError(
            f"{argument} is {name!r:.60}, and X has {count or 'no'} columns so named{hint}"
        )
    return names.index(name)


def column_of(X: Any, name: str, argument: str) -> Any:
    """Of a frame, which may be Dask's."""
    if not (frames.is_frame(X) or hasattr(type(X), "iloc")):
        raise TypeError(f"{argument} can be a column's name only if X is a data frame")
    place = place_of(frames.heading_of(getattr(X, "_meta", X)), name, argument)
    if hasattr(type(X), "iloc"):
        return X[X.columns[place]]
    return X.to_series(place) if hasattr(X, "to_series") else X.column(place)


def columns_beside(X: Any, target: Any, y: Any, weights: Any, offset: Any) -> list[Any]:
    """Those three as values. What is not given comes from X, if it has it."""
    given = {"y": y, "sample_weight": weights, "offset": offset}
    if isinstance(X, Data):
        is_own = y is None or (isinstance(y, str) and y == X.target)
        given["y"] = X.y if is_own else y
        given["sample_weight"] = X.weights if weights is None else weights
        given["offset"] = X.offset if offset is None else offset
    elif y is None and isinstance(target, str) and frames.is_frame(X):
        given["y"] = target
    if given["y"] is None:
        raise TypeError("X has no labels, so y is needed")
    return [column_of(X, v, name) if isinstance(v, str) else v for name, v in given.items()]
