"""The caller's data, in any form, as rows of numbers."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyhog._binding import arrays
from pyhog._features import frames
from pyhog._features.columns import Wishes
from pyhog._features.data import Data, warn
from pyhog._features.expansion import Expansion
from pyhog._formula.formula import Formula
from pyhog._losses.labels import are_missing
from pyhog._settings import Settings
from pyhog._sources import expanded, tables
from pyhog._sources.named import Named, cluster_names, clusters_of


def _formula_for(X: Any, text: str | None) -> Formula | None:
    own = X._formula if isinstance(X, Data) else None
    if own and text not in (None, own.text):
        raise ValueError(f"the table was read for the formula {own.text!r:.200}")
    if isinstance(X, Data) and X._encoder and X._encoder.is_coded and not own:
        raise ValueError("the table was read like a model with a formula; read it with the formula")
    return own if text is None else Formula(text)


@dataclass(frozen=True)
class Arguments:
    X: Any
    y: Any
    weights: Any
    offset: Any
    formula: str | None
    wishes: Wishes
    cluster: Any = None

    def as_numbers(self, settings: Settings, *, baselines: bool) -> tuple[Data, Settings]:
        """With any table encoded, and the settings that follow from it. With no y, X is chunks."""
        formula, spared = _formula_for(self.X, self.formula), cluster_names(self.cluster)
        named = Named(self.y, self.weights, self.offset, formula)
        data, are_coded = named.data(self.X), bool(formula and spared)
        if self.cluster is not None and not hasattr(data.X, "shape"):
            raise ValueError("cluster needs the rows in memory, and not as chunks")
        clusters = () if are_coded else clusters_of(self.X, self.cluster)
        if data.y is None and hasattr(data.X, "shape"):
            raise TypeError("fit needs y")
        if data.y is None and (data.weights is not None or data.offset is not None):
            raise TypeError(
                "with chunks, give the weights and offset as the third and fourth members"
            )
        taken = [] if isinstance(self.X, Data) else named.names
        wishes = replace(
            self.wishes, formula=formula, ignore=taken + spared * (not formula), clusters=spared
        )
        kept: list[NDArray[np.bool_] | None] = []
        if clusters and frames.is_table(self.X) and wishes.missing != "error":
            kept.append(~are_missing(arrays.as_column(data.y, "y", data.X.shape[0])))
        data, notes = tables.encoded(data, tables.Rules(wishes, baselines, settings.intercept))
        if formula:
            assert data._encoder
            clusters = clusters_of(data, self.cluster) if are_coded else clusters
            expand = expanded.expander(formula, data._encoder, spared, intercept=settings.intercept)
            data, with_response, more = expanded.expanded(data, expand)
            settings = with_formula(settings, expand.expansion)
            kept, notes = [*kept, with_response], notes + more
        for rows in kept:
            if rows is not None and not rows.all():
                clusters = [each._replace(numbers=each.numbers[rows]) for each in clusters]
        warn(notes, stacklevel=3)
        return data, replace(settings, clusters=clusters) if clusters else settings


def with_formula(settings: Settings, expansion: Expansion) -> Settings:
    return replace(settings, intercept=expansion.has_intercept, absorbs=bool(expansion.absorbed))
