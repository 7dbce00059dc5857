"""The cells of a table's numbers, moments and durations, as an encoder reads them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from pyhog._binding.arrays import Vector
from pyhog._binding.table import COMMA
from pyhog._features import blocks, decimals, times
from pyhog._features.columns import Selection, Wishes
from pyhog._features.decimals import DECISIVE, DOUBTFUL, Marks
from pyhog._features.encoder import PLAIN, Encoder, Style
from pyhog._features.styles import doubt_about
from pyhog._files import dates, numbers
from pyhog._files.table import Note, Table

_NAMES = {"number": "a number", "moment": "a date", "duration": "a time"}
_GIVE_THE_MARK = "give the decimal mark with decimal (--decimal)"


@dataclass
class _Parsed:
    """A column's words. Percentages are not yet fractions."""

    values: Vector
    marks: Marks
    units: NDArray[np.str_]


class NumericColumns:
    """For the pieces of one table. `places` maps its numeric columns to the encoder's."""

    def __init__(
        self, encoder: Encoder, selection: Selection, wishes: Wishes, places: Mapping[int, int]
    ) -> None:
        self._encoder, self._selection, self._wishes = encoder, selection, wishes
        self._places = places
        self.styles = {c: encoder.styles[its] for c, its in places.items() if its in encoder.styles}
        self._shown, self._used = np.zeros((2, selection.heading.width), np.uint8)
        self._conventions: dict[int, dates.Convention] = {}
        self._doubts: dict[int, str] = {}

    def read(self, table: Table) -> Table:
        """With a value for every word in those columns, which is NaN for a gap."""
        table = self._with_same_meanings(table)
        parsed = {c: self._parsed(table, c) for c in table.texts if c in self._places}
        if table.marks is not None or any(each.marks.any() for each in parsed.values()):
            table = self._with_marks_settled(table, parsed)
        texts = dict(table.texts)
        for column, each in parsed.items():
            values = np.where(each.units == "%", each.values / 100, each.values)
            texts[column] = replace(texts[column], values=values)
        if parsed or table.marks is not None or table.shown is not None:  # or it keeps its caches
            table = replace(table, texts=texts, marks=None, shown=None)
        return self._without_sentinels(table)

    def _with_same_meanings(self, table: Table) -> Table:
        is_strict = self._encoder.knows_durations
        for column in (self.styles.keys() | table.meanings.keys()) & self._places.keys():
            style, meaning = self.styles.get(column, PLAIN), table.meanings.get(column, "number")
            meaning = "number" if meaning == "truth" else meaning
            if not is_strict and style.kind == "number" and column in table.ordinals:
                table = replace(table, numbers=table.numbers.copy())
                table.numbers[:, table.columns.index(column)] = table.ordinals[column]
            elif style.unit == "%" and self._selection.heading.delimiter:
                lacks_sign = np.abs(table.column(column)) > 0
                self._refuse(table, column, lacks_sign, "the cell is not in the column's unit, %")
            elif meaning != style.kind and (is_strict or meaning != "duration"):
                owner = "the model needs" if self._wishes.is_for_model else "most in its column are"
                what = f"the cell is {_NAMES[meaning]}, and {owner} {_NAMES[style.kind]}"
                is_checked = not self._wishes.is_for_model or column not in self._selection.others
                self._refuse(table, column, ~np.isnan(table.column(column)) & is_checked, what)
        return table

    def _refuse(self, table: Table, column: int, rows: NDArray[np.bool_], what: str) -> None:
        if rows.any():
            raise self._selection.fault(table, int(rows.argmax()), column, what)

    def _parsed(self, table: Table, column: int) -> _Parsed:
        text, style = table.texts[column], self.styles.get(column, PLAIN)
        words, is_open = text.words(), text.used()
        if gaps := self._wishes.gaps:
            is_open &= np.array([word.strip().lower() not in gaps for word in words])
        typed = np.full(len(words), math.nan) if text.values is None else text.values
        is_open &= np.isnan(typed)
        parse = self._numbers if style.kind == "number" else self._times
        found = parse(
            [word if kept else "" for word, kept in zip(words, is_open.tolist(), strict=True)],
            column,
        )
        unread = (is_open & np.isnan(found.values)).nonzero()[0].tolist()
        if odd := [place for place in unread if not _is_gap(words[place])]:
            rows = np.isin(text.codes, odd)
            word = words[text.codes[rows.argmax()]]
            self._refuse(table, column, rows, f"{word!r:.40} {self._why_not(word, style)}")
        return replace(found, values=np.where(is_open, found.values, typed))

    def _times(self, words: list[str], column: int) -> _Parsed:
        written, style = dates.Written(words), self.styles[column]
        if self._wishes.is_for_model:
            fixed = self._conventions.get(column, self._wishes.dates)
            found, values, doubt = times.for_model(
                words, written, fixed, style.dates, self._mean(column)
            )
            self._conventions[column] = (
                found if written.has["one"].any() else replace(found, order=fixed.order)
            )
            if doubt:
                self._doubts.setdefault(column, doubt)
        else:
            values = written.days(style.dates)
        if self._encoder.knows_durations:
            values[written.is_moment != (style.kind == "moment")] = math.nan
        return _Parsed(values, np.zeros(len(words), np.uint8), np.zeros(len(words), "U1"))

    def _numbers(self, words: list[str], column: int) -> _Parsed:
        values, marks, units = numbers.read_all(words)
        unit = self.styles.get(column, PLAIN).unit
        if not unit and self._wishes.is_for_model:
            # A workbook's numbers have no unit, and its export to text has.
            unit = max(units.tolist())
            if unit == "%" and abs(self._mean(column) or 0) <= 1:
                self._doubts[column] = "percentages as fractions, and the model had plain numbers"
            elif unit == "%":
                unit = ""
        may_lack_it = (units == "") & ((unit != "%") | (values == 0))
        values[(units != unit) & ~may_lack_it] = math.nan
        return _Parsed(values, marks, units)

    def _mean(self, column: int) -> float | None:
        """In training, if the model has kept it."""
        encoder, its = self._encoder, self._places[column]
        if encoder.means is None or its not in encoder.numeric:
            return None
        return encoder.means[encoder.numeric.index(its)]

    def _why_not(self, word: str, style: Style) -> str:
        written, order = dates.Written([word]), (self._wishes.dates | style.dates).order
        if style.kind == "moment" and written.is_moment[0] and written.are_valid()[0]:
            doubt = f"is not {order}" if order else "may be day-first or month-first"
            return (
                f"{doubt}; say which the dates are with dates (--dates), or give them a date type"
            )
        kind = _NAMES[style.kind]
        if style.kind == "number" and numbers.is_number(word):
            kind = f"in the column's unit, {style.unit or 'which is none'}"
        if self._wishes.is_for_model:
            return f"is not {kind}, as the model needs; or say that it is a gap with gaps (--gaps)"
        return (
            f"is not {kind}, as the rest of the column is. Correct it; or say that it is a gap "
            "with gaps (--gaps); or say that the column is levels with categorical "
            "(--categorical); or leave it out (--ignore)"
        )

    @cached_property
    def _remembered(self) -> Marks:
        found = np.full_like(self._shown, decimals.CODES[self._encoder.decimal])
        for column, style in self.styles.items():
            found[column] = decimals.CODES[style.decimal] or found[column]
        return found

    def _marks(self) -> Marks:
        """By the pieces so far."""
        if self._wishes.decimal:
            return np.full_like(self._shown, decimals.CODES[self._wishes.decimal])
        if not self._wishes.is_for_model:
            return self._remembered
        ours, its = self._selection.heading.delimiter, self._encoder.heading.delimiter
        is_alike = ours == its or None in (ours, its)
        return decimals.inferred(self._shown, ours, self._remembered if is_alike else 0)

    def _with_marks_settled(self, table: Table, parsed: dict[int, _Parsed]) -> Table:
        shown = np.zeros_like(self._shown)
        if table.shown is not None:
            shown[table.columns] = table.shown
        for column, each in parsed.items():
            shown[column] = decimals.shown_by(each.marks, each.units)
        self._shown |= shown
        marks = self._marks()
        for column in ((self._used | marks) == DECISIVE).nonzero()[0].tolist():
            what = f"the decimal mark from here on is not that of earlier rows; {_GIVE_THE_MARK}"
            raise self._selection.fault(table, 0, column, what)
        self._used |= marks * (shown > 0)
        right = np.where(marks, decimals.with_doubtful(marks), DECISIVE).astype(np.uint8)
        if len(wrong := (shown & ~right & (DECISIVE | DOUBTFUL)).nonzero()[0]):
            table = replace(table, numbers=table.numbers.copy())
        for column in wrong.tolist():
            if column in parsed:
                values, written = parsed[column].values, parsed[column].marks
            elif table.marks is not None:
                place = table.columns.index(column)
                values, written = table.numbers[:, place], table.marks[:, place]
            grouped = written & ~right[column] > 0
            unread = grouped & (written & DECISIVE > 0) if marks[column] else grouped
            if unread.any():
                raise self._wrong_mark(table, column, unread, written, int(marks[column]))
            values[grouped] = np.round(1000 * values[grouped])
        return table

    def _wrong_mark(
        self, table: Table, column: int, unread: NDArray[np.bool_], written: Marks, mark: int
    ) -> ValueError:
        if text := table.texts.get(column):
            word = text.words()[text.codes[row := int(unread[text.codes].argmax())]]
        else:
            value = float(table.column(column)[row := int(unread.argmax())])
            word = f"{value:.3f}" if written[row] & DOUBTFUL else repr(value)
            word = word.replace(".", ",") if written[row] & decimals.with_doubtful(COMMA) else word
        what = f"may have a decimal mark or a thousands separator; {_GIVE_THE_MARK}"
        if mark:
            what = f"is not a number with {decimals.SIGNS[mark]!r} as the decimal mark (--decimal)"
        return self._selection.fault(table, row, column, f"{word!r:.40} {what}")

    @cached_property
    def _sentinels(self) -> dict[str, Vector]:
        """The gaps that are numbers or dates, such as -999."""
        words = list(self._wishes.gaps)
        days = dates.Written(words).days(self._wishes.dates)
        values = np.array([numbers.parse(word, ".") for word in words], float)
        return {"number": values[~np.isnan(values)], "time": days[~np.isnan(days)]}

    def _without_sentinels(self, table: Table) -> Table:
        if not (self._wishes.gaps and any(map(len, self._sentinels.values()))):
            return table

        def gaps_of(column: int) -> Vector:
            is_number = self.styles.get(column, PLAIN).kind == "number"
            return self._sentinels["number" if is_number else "time"]

        block, texts = np.array(blocks.dense(table.numbers), float), dict(table.texts)
        for values, column in zip(block.T, table.columns, strict=True):
            values[np.isin(values, gaps_of(column)) & (column in self._places)] = math.nan
        for column, text in table.texts.items():
            if column in self._places and text.values is not None:
                values = np.where(np.isin(text.values, gaps_of(column)), math.nan, text.values)
                texts[column] = replace(text, values=values)
        return replace(table, numbers=block, texts=texts)

    def notes(self) -> list[Note]:
        return [doubt_about(self._selection.heading, *each) for each in self._doubts.items()]


def _is_gap(word: str) -> bool:
    return numbers.is_like_a_gap(word) and not numbers.is_number(word)
