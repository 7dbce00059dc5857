"""A formula's columns as the model's, in memory or a chunk at a time."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyhog._binding import arrays
from pyhog._features.coded import Coded
from pyhog._features.data import Data
from pyhog._features.encoder import Encoder
from pyhog._features.expansion import Expansion
from pyhog._features.sample import sample_of
from pyhog._files.table import Note, counted
from pyhog._formula.formula import Formula
from pyhog._sources.source import add
from pyhog._sources.stream import changed, items_of


@dataclass(frozen=True)
class Expander:
    """Takes a chunk: its coded columns, the target's column, its weights and its offset."""

    expansion: Expansion

    def labelled(
        self, coded: Coded, y: Any, *more: Any
    ) -> tuple[tuple[Any, ...], NDArray[np.bool_] | None]:
        """With the formula's response as y; and which rows have one, unless all do."""
        if (
            self.expansion.formula.response.kind == "name"
            or (kept := ~np.isnan(y := self.expansion.response(coded, y))).all()
        ):
            return (coded, y, *more), None
        more = tuple(
            v if v is None else arrays.as_vector(v, "a column", coded.rows)[kept] for v in more
        )
        return (coded[kept], y[kept], *more), kept

    def surveyed(
        self, task: Callable[[Coded], Any], chunk: tuple[Any, ...]
    ) -> tuple[Any, int] | None:
        """The task's result on the rows that have a response, and how many lack one."""
        if not chunk[0].shape[0]:
            return None
        coded = self.labelled(*chunk)[0][0]
        return task(coded) if coded.rows else None, chunk[0].rows - coded.rows

    def __call__(self, chunk: tuple[Any, ...]) -> tuple[Any, ...]:
        coded, y, weights, offset = (
            self.labelled(*chunk)[0] if chunk[0].shape[0] else (chunk[0], (), None, None)
        )
        if not coded.shape[0]:
            return np.empty((0, 1)), (), None, None
        return self.expansion.rows(coded), y, weights, self.expansion.offset(coded, offset)

    def learn(self, total: Callable[[Any], Any]) -> list[Note]:
        """`total` adds up what `surveyed` gives for a task."""
        lacking = 0

        def over_labelled(task: Callable[[Coded], Any]) -> Any:
            nonlocal lacking
            found, lacking = total(task) or (None, 0)
            if found is None:
                raise ValueError("no row has a value for the left of the formula")
            return found

        notes = self.expansion.learn(over_labelled)
        if not self.expansion.width:
            formula = self.expansion.formula
            raise formula.fault(formula.response, "the formula has no term that varies")
        text = f"Left out {counted(lacking, 'row')} with a gap on the left of the formula."
        return [*[Note(text, True)] * bool(lacking), *notes]


def expander(formula: Formula, encoder: Encoder, spared: list[str], *, intercept: bool) -> Expander:
    """A full stop leaves out the `spared` columns."""
    outside = formula.outside_dot().union(spared)
    names = (encoder.heading.name(c) for c in sorted(encoder.features) if c not in encoder.others)
    dot = [name for name in names if name not in outside] * formula.has_dot
    return Expander(Expansion(formula, encoder, dot, intercept=intercept))


def described(data: Data, expansion: Expansion) -> Data:
    """As a model should remember it."""
    encoder = expansion.encoder.only(expansion.inputs())
    return replace(data, names=expansion.names, _encoder=encoder, _expansion=expansion)


def expanded(data: Data, expand: Expander) -> tuple[Data, NDArray[np.bool_] | None, list[Note]]:
    """With no y, X is chunks. Also says which rows are kept, unless all are."""
    if data.y is None:
        source = data.X
        notes = expand.learn(
            lambda task: reduce(
                add, (expand.surveyed(task, each) for each in items_of(source)), None
            )
        )
        chunks = changed(source, expand)
        return described(replace(data, X=chunks), expand.expansion), None, notes
    chunk = data.X, data.y, data.weights, data.offset
    notes = expand.learn(lambda task: expand.surveyed(task, chunk))
    (X, y, weights, offset), kept = expand(chunk), expand.labelled(*chunk)[1]
    found = replace(data, X=X, y=y, weights=weights, offset=offset, _sample=sample_of(data.X))
    return described(found, expand.expansion), kept, notes
