"""A table's cells as an encoder reads them: numbers with their gaps, and the levels' places."""

from collections import Counter
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyhog._binding.arrays import Vector
from pyhog._features import blocks
from pyhog._features.columns import TARGET, Selection, Wishes
from pyhog._features.encoder import Encoder
from pyhog._features.labels import labelled
from pyhog._features.levels import UNSEEN, Places
from pyhog._features.numeric import NumericColumns
from pyhog._files.table import Note, Table, counted, listed

MOST_LABEL_CHARACTERS = 1000
NEW_TO_A_FORMULA = "counts as the baseline, or as the average if it is absorbed or in a grid."

Levels = tuple[NDArray[np.integer], NDArray[np.int32]]
"""Each row's code, and each code's place among a factor's levels."""


class Reader:
    """For the pieces of one table, whose selected features are in the encoder's order. Each piece
    goes through `read` before anything else is asked of it.

    `classes` is None if the labels are numbers, and else has any that are known already.
    """

    def __init__(
        self,
        encoder: Encoder,
        selection: Selection,
        wishes: Wishes,
        classes: Sequence[str] | None = None,
    ) -> None:
        self.encoder, self.selection, self._wishes = encoder, selection, wishes
        self._classes = classes
        count = len(encoder.numeric)
        self.numeric_columns = selection.features[:count]
        self._factor_columns = selection.features[count:]
        self._place_of = {column: place for place, column in enumerate(self.numeric_columns)}
        roles: dict[str, Any] = dict(selection.roles)
        if classes is None and selection.target is not None:
            roles[TARGET] = selection.target
        its = {part: column for column, part in encoder.others.items()}
        places = dict(zip(self.numeric_columns, encoder.numeric, strict=True))
        places |= {column: its.get(role, -1) for role, column in roles.items()}
        self._numeric = NumericColumns(encoder, selection, wishes, places)
        self.read = self._numeric.read
        self._unseen: Counter[int] = Counter()
        self._first_unseen = ""
        self.texts: list[str] = []
        """Those of the columns of free text so far, which `levels` gives places among."""

    @cached_property
    def _places(self) -> list[Places]:
        return [Places(factor.levels) for factor in self.encoder.factors]

    def spelled(self) -> set[int]:
        """The columns that are not worth parsing as plain numbers."""
        target = self.selection.target
        labels = [] if target is None or self._classes is None else [target]
        worded = (c for c, s in self._numeric.styles.items() if s.unit or s.kind != "number")
        return {
            *self._factor_columns,
            *labels,
            *(worded if self.selection.heading.delimiter else ()),
        }

    def numeric(self, table: Table) -> tuple[Any, bool]:
        """And whether they have any gaps."""
        worded = {self._place_of[c]: table.column(c) for c in table.texts if c in self._place_of}
        plain = [column for column in self.numeric_columns if column not in table.texts]
        block = blocks.with_columns(table.block(plain), worded)
        if (table.is_complete and not worded) or np.isfinite(values := blocks.stored(block)).all():
            return block, False
        refused = ~np.isfinite(values) if self._wishes.missing == "error" else np.isinf(values)
        if refused.any():
            row, place = blocks.first(block, refused)
            what = "is infinite" if np.isinf(values[refused][0]) else "is empty or missing"
            raise self.selection.fault(table, row, self.numeric_columns[place], f"the cell {what}")
        return block, True

    def levels(self, table: Table) -> list[Levels]:
        """For each factor."""
        found = []
        each = zip(self._factor_columns, self._places, self.encoder.factors, strict=True)
        for column, known, factor in each:
            text = table.text(column)
            if factor.is_text:
                first = len(self.texts)
                self.texts += text.levels()
                found.append((text.codes, np.arange(first, len(self.texts), dtype=np.int32)))
                continue
            places = known.of(words := text.levels(), text.used)
            found.append((text.codes, places))
            if places.min() == UNSEEN and (unseen := (places == UNSEEN).take(text.codes)).any():
                self._unseen[column] += int(np.count_nonzero(unseen))
                word, name = words[text.codes[unseen.argmax()]], self.selection.heading.name(column)
                self._first_unseen = self._first_unseen or f"{word!r:.40} in {listed([name])}"
        return found

    def labels(self, table: Table) -> tuple[NDArray[Any], NDArray[np.bool_]]:
        """With NaN or empty text for a row that has none; and which rows have one."""
        column, fault = self.selection.target, self.selection.fault
        if column is None:
            return np.empty(0), np.zeros(table.rows, bool)
        if self._classes is None:
            if (infinite := np.isinf(y := table.column(column))).any():
                raise fault(table, int(infinite.argmax()), column, "the label is infinite")
            return y, ~np.isnan(y)
        text = table.text(column)
        words = [word.strip() for word in text.words()]
        if len(longest := max(words, key=len)) > MOST_LABEL_CHARACTERS:
            row = int((text.codes == words.index(longest)).argmax())
            what = f"the label is past the limit of {MOST_LABEL_CHARACTERS:,} characters"
            raise fault(table, row, column, what)
        if self._classes:
            places = Places(self._classes).of(words, text.used).tolist()
            pairs = zip(words, places, strict=True)
            words = [word if place == UNSEEN else self._classes[place] for word, place in pairs]
        y = np.array(words).take(text.codes)
        has_label = labelled(table, self.selection, self._wishes)
        y[~has_label] = ""
        return y, has_label

    def role(
        self, table: Table, role: str, needed: NDArray[np.bool_] | bool = True
    ) -> Vector | None:
        """The weights or the offset. A gap is 0 in a row that does not need it."""
        if (column := self.selection.roles.get(role)) is None:
            return None
        values = table.column(column)
        if (lacking := ~np.isfinite(values) & needed).any():
            what = f"the {role} cannot have a gap"
            raise self.selection.fault(table, int(lacking.argmax()), column, what)
        return np.nan_to_num(values, posinf=0, neginf=0)

    def notes(self) -> Sequence[Note]:
        notes, name = self._numeric.notes(), self.selection.heading.name
        nulls = [
            f"{word!r} for {level!r} in {name(column)}"
            for column, places in zip(self._factor_columns, self._places, strict=True)
            for word, level in sorted(places.nulls_taken)
        ]
        text = f"Took one spelling of a gap for the model's level with another: {listed(nulls)}."
        notes += [Note(text, True)] * bool(nulls)
        has_baseline = any(factor.has_baseline for factor in self.encoder.factors)
        effect = "counts as the baseline." if has_baseline else "adds nothing."
        text = (
            f"Found {counted(self._unseen.total(), 'cell')} with a level that the model never saw, "
            f"such as {self._first_unseen}; such a level "
            + (NEW_TO_A_FORMULA if self.encoder.is_coded else effect)
        )
        return [*notes, *[Note(text, True)] * bool(self._unseen)]
