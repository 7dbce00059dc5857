"""How each numeric column is written, judging by its tally."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from pyhog._binding.table import COMMA, DOUBTFUL_POINT
from pyhog._features import decimals, times
from pyhog._features.columns import Wishes
from pyhog._features.encoder import PLAIN, Style
from pyhog._features.tally import Tally
from pyhog._files import numbers
from pyhog._files.table import Heading, Meaning, Note, listed


def doubt_about(heading: Heading, column: int, reading: str) -> Note:
    return Note(f"In {listed([heading.name(column)])}, read {reading}.", True)


def _unit(units: Counter[str]) -> str:
    """A cell may lack its column's currency, but only a zero may lack its per cent sign."""
    if units["%"] < units[""]:
        del units["%"]
    del units[""]
    return max(sorted(units), key=units.__getitem__, default="")


def of_numbers(
    tally: Tally, columns: list[int], wishes: Wishes
) -> tuple[dict[int, Style], str | None, list[Note]]:
    """Those that are not plain, and the table's decimal mark."""
    heading, styles, shown = tally.heading, {}, np.zeros_like(tally.marks)
    shown[columns] = tally.marks[columns]
    for column in tally.words.keys() & columns:
        values, marks, units = numbers.read_all(tally.words[column].filled_words(wishes.gaps))
        shown[column] |= decimals.shown_by(marks, units)
        if unit := _unit(Counter(units[(units != "") | (np.abs(values) > 0)].tolist())):
            styles[column] = Style(unit=unit)
    if wishes.decimal or not shown.any():
        return styles, wishes.decimal, []
    marks, usual = decimals.inferred(shown, heading.delimiter), decimals.of_table(shown)
    for column in (marks != usual).nonzero()[0].tolist():
        styles[column] = replace(styles.get(column, PLAIN), decimal=decimals.SIGNS[marks[column]])
    surprising = (shown == DOUBTFUL_POINT) & (marks == COMMA) & (heading.delimiter != ";")
    names = list(map(heading.name, surprising.nonzero()[0].tolist()))
    text = (
        f"Read the likes of 1.234 as 1234 in {listed(names)}, since other columns have decimal "
        "commas; decimal (--decimal) settles it."
    )
    return styles, decimals.SIGNS[usual], [Note(text, True)] * bool(names)


def of_times(
    tally: Tally, kinds: Mapping[int, Meaning], wishes: Wishes
) -> tuple[dict[int, Style], list[Note]]:
    styles, notes = {}, []
    for column, kind in kinds.items():
        words = tally.words[column].filled_words(wishes.gaps) if column in tally.words else []
        convention, _, doubt = times.inferred(words, wishes.dates)
        styles[column] = Style(kind, dates=convention)
        notes += [doubt_about(tally.heading, column, doubt)] * bool(doubt)
    return styles, notes
