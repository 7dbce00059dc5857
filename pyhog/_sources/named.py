"""Arguments of a fit that name one of its table's columns."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyhog._binding import arrays
from pyhog._features.by_name import column_of, place_of
from pyhog._features.columns import require_names
from pyhog._features.data import Data
from pyhog._features.matrix import decoded
from pyhog._files import frames
from pyhog._files.table import Text
from pyhog._formula.formula import Formula
from pyhog._losses.labels import are_missing
from pyhog._settings import Clusters
from pyhog._sources.stream import items_of, require_chunks


@dataclass(frozen=True)
class Named:
    """Each of y, the weights and the offset as the caller gave it: values, a name or None."""

    y: Any
    weights: Any
    offset: Any
    formula: Formula | None

    def __post_init__(self) -> None:
        if self.formula and self.y is not None:
            raise TypeError("give y or a formula, but not both; the formula's left is the target")

    @property
    def target(self) -> Any:
        return self.formula.target.word if self.formula else self.y

    @property
    def roles(self) -> dict[str, str]:
        given = {"weights": self.weights, "offset": self.offset}
        return {role: name for role, name in given.items() if isinstance(name, str)}

    @property
    def names(self) -> list[str]:
        return [*[self.target] * isinstance(self.target, str), *self.roles.values()]

    def taken_from(self, X: Any) -> tuple[Any, ...]:
        """X, y, the weights and the offset, as values."""
        if self.formula:
            if not (frames.is_frame(X) or hasattr(type(X), "iloc")):
                raise TypeError(
                    "a formula needs X as a data frame, chunks that are, or a table from `read`"
                )
            try:
                require_names(self.formula, frames.heading_of(getattr(X, "_meta", X)))
            except ValueError as error:
                raise ValueError(f"X {error}") from None
        given = {"y": self.target, "sample_weight": self.weights, "offset": self.offset}
        return X, *(column_of(X, v, name) if isinstance(v, str) else v for name, v in given.items())

    def remembered(self) -> dict[str, Any]:
        """As fields of a Data."""
        target = self.target if isinstance(self.target, str) else None
        return {"target": target, "_roles": self.roles or None}

    def _chunks(self, source: Any) -> Any:
        return map(self.taken_from, items_of(source))

    def data(self, X: Any) -> Data:
        """With no y in it, X is chunks."""
        if isinstance(X, Data):
            if (isinstance(self.target, str) and self.target != X.target) or self.roles:
                raise ValueError(
                    f"the table was read with the target {X.target!r}; name the target, weights, "
                    "offset or formula in `read`"
                )
            given = {
                "y": None if self.names else self.y,
                "weights": self.weights,
                "offset": self.offset,
            }
            return replace(X, **{name: each for name, each in given.items() if each is not None})
        if isinstance(self.target, str) and not hasattr(X, "shape"):
            require_chunks(X)
            if sum(each is not None for each in (self.weights, self.offset)) > len(self.roles):
                raise TypeError("with chunks, the weights and offset must be columns' names")
            return Data(X=partial(self._chunks, X), y=None, **self.remembered())
        X, y, weights, offset = self.taken_from(X)
        return Data(X=X, y=y, weights=weights, offset=offset, **self.remembered())


def cluster_names(cluster: Any) -> list[str]:
    """Empty if it is the groups themselves."""
    given = [cluster] if isinstance(cluster, str) else cluster
    is_few = isinstance(given, list | tuple) and len(given) <= 3
    return list(given) if is_few and all(isinstance(each, str) for each in given) else []


def _numbered(name: str, text: Text) -> Clusters:
    if len(set(words := text.levels())) < len(words):
        places = {word: place for place, word in enumerate(words)}
        text = Text(np.array([places[each] for each in words])[text.codes], words)
    if "" in words and (is_gap := np.array([not each for each in words])[text.codes]).any():
        raise ValueError(f"cluster has a gap in row {is_gap.argmax()} of {name}")
    return Clusters(name, text.codes)


def _by_name(X: Any, name: str) -> Clusters:
    if not isinstance(X, Data):
        column_of(X, name, "cluster")
        place = place_of(frames.heading_of(X), name, "cluster")
        return _numbered(name, frames.table_of(X, [place], [place]).text(place))
    if (encoder := X._own_encoder()) is None:
        raise TypeError("cluster can be a column's name only if X is a table")
    if name in encoder.left_out:
        raise ValueError(f"the column {name!r} was not read; give it to `read` as cluster too")
    if not encoder.is_coded:
        heading, table = decoded(X.X, encoder)
        return _numbered(name, table.text(place_of(heading, name, "cluster")))
    place_of(encoder.heading, name, "cluster")
    if not (factor := encoder.factors_by_name.get(name)):
        return _by_values(name, X.X.numbers(name))
    return _numbered(name, Text(X.X.places(name), list(factor.levels)))


def _by_values(name: str, values: NDArray[Any]) -> Clusters:
    if (is_gap := are_missing(values)).any():
        raise ValueError(f"cluster has a gap in row {is_gap.argmax()}")
    if values.dtype.kind != "O":
        return Clusters(name, np.unique(values, return_inverse=True)[1])
    places: dict[Any, int] = {}
    return Clusters(name, np.array([places.setdefault(each, len(places)) for each in values]))


def clusters_of(X: Any, cluster: Any) -> Sequence[Clusters]:
    """For every row of X, with or without a label."""
    if cluster is None:
        return ()
    rows = X.X if isinstance(X, Data) else X
    if names := cluster_names(cluster):
        found = [_by_name(X, name) for name in names]
    else:
        is_listed = isinstance(cluster, list | tuple) and np.ndim(cluster[0] if cluster else 0)
        ways = (
            cluster if is_listed else np.asarray(cluster).T if np.ndim(cluster) == 2 else [cluster]
        )
        columns = (arrays.as_column(each, "cluster", rows.shape[0]) for each in ways)
        found = [_by_values("the groups given", each) for each in columns]
    if not 1 <= len(found) <= 2:
        raise ValueError(f"cluster takes one way of grouping the rows or two, not {len(found)}")
    return found
