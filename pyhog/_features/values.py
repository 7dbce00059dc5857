"""A table's cells as an encoder reads them: amounts with their gaps, and the levels' places."""

import math
from collections import Counter
from collections.abc import Sequence
from functools import cached_property
from itertools import repeat
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyhog._binding.arrays import Vector
from pyhog._features import blocks
from pyhog._features.columns import Selection, Wishes
from pyhog._features.encoder import PLAIN, Encoder, Factor, Style
from pyhog._features.labels import labelled
from pyhog._files import dates, numbers
from pyhog._files.table import Note, Table, counted, listed

MOST_LABEL_CHARACTERS = 1000
UNREADABLE = math.inf
UNSEEN = -1


class _Places:
    """Of a factor's levels."""

    def __init__(self, factor: Factor) -> None:
        self._levels = factor.levels
        self._exact = dict(zip(factor.levels, range(len(factor.levels)), strict=True))

    @cached_property
    def _by_value(self) -> dict[float | None, int]:
        found: dict[float | None, int] = {}
        for place, level in enumerate(self._levels):
            value = numbers.parse(level, ".")
            found[value] = UNSEEN if value is None or value in found else place
        return found

    def _respelled(self, word: str) -> int:
        """A file may have 02139 or 7.0 where a frame has 2139 or 7. But 3.10 is not 3.1."""
        value = numbers.parse(word, ".")
        if value is None or abs(value) >= 2**53 or (value % 1 and word != numbers.spelled(value)):
            return UNSEEN
        return self._by_value.get(value, UNSEEN)

    def of(self, words: list[str], codes: NDArray[np.integer]) -> NDArray[np.int32]:
        """For each row."""
        places = np.fromiter(map(self._exact.get, words, repeat(UNSEEN)), np.int32, len(words))
        if (found := places.take(codes)).min() > UNSEEN:
            return found
        for code in np.unique(codes[found == UNSEEN]).tolist():
            places[code] = self._respelled(words[code])
        return places.take(codes)


class Reader:
    """For the pieces of one table, whose selected features are in the encoder's order."""

    def __init__(
        self, encoder: Encoder, selection: Selection, wishes: Wishes, labels: Style | None
    ) -> None:
        self.encoder, self.selection, self._wishes, self._labels = (
            encoder,
            selection,
            wishes,
            labels,
        )
        count = len(encoder.amounts)
        self.amount_columns = selection.features[:count]
        self._factor_columns = selection.features[count:]
        self._place_of = {column: place for place, column in enumerate(self.amount_columns)}
        pairs = zip(encoder.amounts, self.amount_columns, strict=True)
        self._styles = {ours: encoder.styles[its] for its, ours in pairs if its in encoder.styles}
        self._unseen: Counter[int] = Counter()
        self._first_unseen = ""

    @cached_property
    def _places(self) -> list[_Places]:
        return list(map(_Places, self.encoder.factors))

    def spelled(self) -> set[int]:
        """The columns that must not be parsed as plain numbers."""
        target = self.selection.target
        labels = [] if target is None or self._labels == PLAIN else [target]
        return {*self._factor_columns, *self._styles, *labels}

    def fault(self, table: Table, row: int, column: int, what: str) -> ValueError:
        return ValueError(f"{table.where(row)}, {self.selection.heading.describe(column)}: {what}")

    def _as_amounts(self, table: Table, column: int, style: Style) -> Vector:
        if column not in table.texts:
            return table.column(column)
        text, wishes = table.texts[column], self._wishes
        words, mark = text.words(), wishes.decimal or style.convention or table.point
        if style.is_date:
            found = dates.read(words, wishes.order or style.convention)
        else:
            found = numbers.read_all(words, mark, style.unit)
        for place in np.isnan(found).nonzero()[0].tolist():
            found[place] = math.nan if numbers.is_gap(words[place]) else UNREADABLE
        values = found.take(text.codes)
        if (bad := values == UNREADABLE).any():
            word = words[text.codes[row := int(bad.argmax())]]
            raise self.fault(table, row, column, f"{word!r:.40} {self._why_not(word, style, mark)}")
        return values

    def _why_not(self, word: str, style: Style, mark: numbers.Mark) -> str:
        if style.is_date and dates.is_date(word):
            order = self._wishes.order or style.convention
            doubt = f"is not {order}" if order else "may be day-first or month-first"
            return (
                f"{doubt}; say which the dates are with dates (--dates), or give them a date type"
            )
        if not style.is_date and numbers.is_number(word):
            if any(numbers.read(word, each, style.unit) is not None for each in (".", ",")):
                if mark in (".", ","):
                    return f"is not a number with {mark!r} as the decimal mark (--decimal)"
                return (
                    "may have a decimal mark or a thousands separator; give the decimal mark with "
                    "decimal (--decimal)"
                )
            kind = f"in the column's unit, {style.unit or 'which is none'}"
        else:
            kind = "a date" if style.is_date else "a number"
        if self._wishes.is_for_model:
            return f"is not {kind}, as the model needs"
        return (
            f"is not {kind}, as the rest of the column is. Correct it; or say that the column is "
            "levels with categorical (--categorical); or leave it out (--ignore)"
        )

    def _require_same_meaning(self, table: Table) -> None:
        ours = {column for column, style in self._styles.items() if style.is_date}
        theirs = {column for column, meaning in table.meanings.items() if meaning == "date"}
        for column in (ours ^ theirs).intersection(self._place_of).difference(table.texts):
            if (filled := ~np.isnan(table.column(column))).any():
                kinds = ("a date", "a number")[:: 1 if column in theirs else -1]
                what = "the cell is {}, and the model needs {}".format(*kinds)
                raise self.fault(table, int(filled.argmax()), column, what)

    def amounts(self, table: Table) -> tuple[Any, bool]:
        """And whether they have any gaps."""
        self._require_same_meaning(table)
        worded = {
            self._place_of[column]: self._as_amounts(table, column, self._styles.get(column, PLAIN))
            for column in table.texts
            if column in self._place_of
        }
        plain = [column for column in self.amount_columns if column not in table.texts]
        block = blocks.with_columns(table.block(plain), worded)
        if (table.is_complete and not worded) or np.isfinite(values := blocks.stored(block)).all():
            return block, False
        refused = ~np.isfinite(values) if self._wishes.missing == "error" else np.isinf(values)
        if refused.any():
            row, place = blocks.first(block, refused)
            what = "is infinite" if np.isinf(values[refused][0]) else "is empty or missing"
            raise self.fault(table, row, self.amount_columns[place], f"the cell {what}")
        return block, True

    def levels(self, table: Table) -> list[NDArray[np.int32]]:
        """For each factor, each row's place among its levels."""
        found = []
        for column, known in zip(self._factor_columns, self._places, strict=True):
            text = table.text(column)
            found.append(known.of(words := text.levels(), text.codes))
            if (unseen := found[-1] == UNSEEN).any():
                self._unseen[column] += int(np.count_nonzero(unseen))
                word, name = words[text.codes[unseen.argmax()]], self.selection.heading.name(column)
                self._first_unseen = self._first_unseen or f"{word!r:.40} in {listed([name])}"
        return found

    def labels(self, table: Table) -> tuple[NDArray[Any], NDArray[np.bool_]]:
        """With NaN or empty text for a row that has none; and which rows have one."""
        column = self.selection.target
        if column is None:
            return np.empty(0), np.zeros(table.rows, bool)
        if self._labels and not (self.selection.heading.is_typed and column in table.texts):
            y = self._as_amounts(table, column, self._labels)
            if (infinite := np.isinf(y)).any():
                raise self.fault(table, int(infinite.argmax()), column, "the label is infinite")
            return y, ~np.isnan(y)
        text = table.text(column)
        words = [word.strip() for word in text.words()]
        if len(longest := max(words, key=len)) > MOST_LABEL_CHARACTERS:
            row = int((text.codes == words.index(longest)).argmax())
            what = f"the label is past the limit of {MOST_LABEL_CHARACTERS:,} characters"
            raise self.fault(table, row, column, what)
        y = np.array(words).take(text.codes)
        has_label = labelled(table, column, verbatim=column in self.selection.categorical)
        y[~has_label] = ""
        return y, has_label

    def role(
        self, table: Table, role: str, needed: NDArray[np.bool_] | bool = True
    ) -> Vector | None:
        """The weights or the offset. A gap is 0 in a row that does not need it."""
        if (column := self.selection.roles.get(role)) is None:
            return None
        values = self._as_amounts(table, column, PLAIN)
        if (lacking := ~np.isfinite(values) & needed).any():
            raise self.fault(table, int(lacking.argmax()), column, f"the {role} cannot have a gap")
        return np.nan_to_num(values, posinf=0, neginf=0)

    def notes(self) -> Sequence[Note]:
        if not self._unseen:
            return []
        has_baseline = any(factor.has_baseline for factor in self.encoder.factors)
        text = (
            f"Found {counted(self._unseen.total(), 'cell')} with a level that the model never saw, "
            f"such as {self._first_unseen}; such a level "
            + ("counts as the baseline." if has_baseline else "adds nothing.")
        )
        return [Note(text, True)]
