"""What each column is, judging by its tally: amounts, levels, or of no use."""

from collections import Counter
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass

import numpy as np

from pyhog._features import tally as tallies
from pyhog._features.columns import EMPTY, IDENTIFIERS, Selection, Wishes
from pyhog._features.encoder import PLAIN, Encoder, Factor, Style
from pyhog._features.tally import NEARLY_ALL, Closer, Tally, Words, too_many_levels
from pyhog._files import dates, numbers
from pyhog._files.table import Heading, listed

JUDGED_WORDS = 400
"""Of a column's distinct words. One that is missed and is no amount is an error when it is read."""
FEW_WORDS, FEW_VALUES, FEW_ROWS = 10, 20, 3
FEWEST_IDENTIFIERS = 6
SURELY_ALL = 0.95
"""NEARLY_ALL, with room for the error of a sample."""
LEVELS, SPELL, COUNT_ALL = "levels", "spell", "count all"
"""Verdicts besides a Style, EMPTY and IDENTIFIERS. The last two ask for another pass."""


@dataclass(frozen=True)
class _Group:
    """Words of one kind, with their numbers scaled up to the whole column."""

    words: list[str]
    distinct: float
    cells: float


def _groups(words: Words) -> tuple[_Group, _Group, _Group]:
    """The numbers, the dates, and the others that are not gaps."""
    step = -(-len(words.counts) // JUDGED_WORDS) or 1
    found: tuple[list[str], ...] = [], [], []
    judged = [word for word in sorted(words.counts)[::step] if not numbers.is_gap(word)]
    for word, is_date in zip(judged, dates.are_dates(judged), strict=True):
        found[1 if is_date else 0 if numbers.is_number(word) else 2].append(word)
    scale = step * words.one_in
    as_numbers, as_dates, others = (
        _Group(each, scale * len(each), scale * sum(map(words.counts.__getitem__, each)))
        for each in found
    )
    return as_numbers, as_dates, others


def _are_levels(values: _Group, odd: _Group) -> bool:
    """Of a column with both: is it like 2, 3, 4, 5+ or ticket numbers, or like 12, 13, twelve?"""
    share = odd.cells / (odd.cells + values.cells)
    if values.distinct <= FEW_VALUES:
        recur = odd.cells > 1 and values.cells >= 2 * values.distinct
        return share >= 0.5 or odd.cells > FEW_WORDS or (share >= 0.2 and recur)
    are_codes = all(word.isdecimal() for word in values.words)
    varied = odd.distinct > FEW_WORDS and share >= 0.1
    return odd.distinct >= values.distinct or (
        are_codes and varied and values.distinct <= 10 * odd.distinct
    )


def _number_style(
    words: Words, values: _Group, point: numbers.Mark, given: numbers.Mark | None
) -> Style:
    units = Counter(numbers.undressed(word)[1] for word in values.words)
    if 2 * units["%"] < units.total():
        del units["%"]
    del units[""]
    unit = max(units, key=units.__getitem__, default="")
    marks = Counter(filter(None, (numbers.decimal_mark([word]) for word in values.words)))
    mark = given or max(marks, key=lambda each: (marks[each], each == point), default=None)
    if not mark and point not in (".", ","):
        mark = numbers.decimal_mark(words.counts)
    if not mark and point == "usual" and unit in ("$", "\u00a3"):
        mark = "."
    return Style(False, None if mark == point else mark, unit)


def _verdict(tally: Tally, column: int, wishes: Wishes) -> Style | str:
    plain, words = int(tally.numbers[column]), tally.words.get(column)
    typed = Style(is_date=tally.meanings.get(column) == "date")
    if words is None:
        return typed if plain else EMPTY
    as_numbers, as_dates, odd = _groups(words)
    values, strays = sorted([as_numbers, as_dates], key=lambda group: -group.cells)
    odd = _Group([], odd.distinct + strays.distinct, odd.cells + strays.cells)
    only_few = odd.cells <= FEW_WORDS and plain > 10 * FEW_WORDS
    if words.declared or (odd.cells and not only_few):
        if tally.unspelled[column]:
            return SPELL
        if words.declared or _are_levels(values, odd):
            return _use_of_levels(words, tally.heading.describe(column))
    if not values.cells:
        return typed if plain else EMPTY
    if values is as_dates and (not plain or typed.is_date):
        order = wishes.order or dates.order_of(list(words.counts))
        is_open = not order and np.isnan(dates.read(values.words, None)).any()
        return COUNT_ALL if is_open and words.one_in > 1 else Style(True, order)
    style = _number_style(words, values, tally.point, wishes.decimal)
    doubtful = style.convention or any(numbers.read(w, tally.point) is None for w in values.words)
    return SPELL if plain and (doubtful or values is as_dates) else style


def _use_of_levels(words: Words, described: str) -> str:
    share = words.distinct / max(1, words.filled) * (words.filled >= FEWEST_IDENTIFIERS)
    if words.one_in == 1:
        return IDENTIFIERS if share > NEARLY_ALL and not words.declared else LEVELS
    if share > SURELY_ALL and not words.declared:
        return IDENTIFIERS
    if words.distinct > tallies.MOST_LEVELS / NEARLY_ALL:
        raise too_many_levels(described)
    return COUNT_ALL


def _factor(column: int, words: Words) -> Factor:
    levels = sorted(words.counts)
    if all(map(str.isdecimal, filter(None, levels))):
        levels.sort(key=len)
    counts = list(map(words.counts.__getitem__, levels))
    rare = sum(map(counts.count, range(1, FEW_ROWS + 1)))
    return Factor(column, levels, counts.index(max(counts)), rare=rare)


def _settled(
    tallied: Callable[[Closer], Tally],
    columns: Collection[int],
    categorical: frozenset[int],
    spelled: Iterable[int],
    wishes: Wishes,
) -> tuple[Tally, dict[int, Style | str]]:
    """A column whose kind shows only late takes another pass, in which it is known at once."""
    closer = Closer(categorical.union(spelled), categorical)
    while True:
        tally = tallied(closer)
        verdicts = {c: LEVELS if c in categorical else _verdict(tally, c, wishes) for c in columns}
        spell, count = ({c for c in columns if verdicts[c] == each} for each in (SPELL, COUNT_ALL))
        if not (spell or count):
            return tally, verdicts
        closer = Closer(closer.spelled | spell, closer.whole | count)


def judged(
    tallied: Callable[[Closer], Tally],
    selection: Selection,
    wishes: Wishes,
    spelled: Iterable[int] = (),
) -> tuple[Encoder, Style | None]:
    """An encoder that lacks only its means; and the labels' style, or None if they are text."""
    target, heading = selection.target, selection.heading
    columns = [*selection.features, *([] if target is None else [target])]
    categorical = selection.categorical.intersection(columns)
    tally, verdicts = _settled(tallied, columns, categorical, spelled, wishes)
    styles = {column: each for column, each in verdicts.items() if isinstance(each, Style)}
    labels = None if target is None else styles.pop(target, None)
    worded = tally.words.get(-1 if target is None else target)
    if labels and worded and _are_classes(worded, labels, heading):
        labels = None
    unused = {c: its for c in selection.features if (its := verdicts[c]) in (EMPTY, IDENTIFIERS)}
    factors = [_factor(c, tally.words[c]) for c in selection.features if verdicts[c] == LEVELS]
    if not (styles or factors):
        names = listed([heading.name(column) for column in unused])
        raise ValueError(
            f"has no columns for features, since these are empty or differ in nearly every row: "
            f"{names}. If they are levels, say so with categorical (--categorical)"
        )
    if sum(len(factor.levels) for factor in factors) > tallies.MOST_LEVELS:
        raise too_many_levels("in all")
    amounts = list(styles)
    if labels and target is not None:
        styles[target] = labels
    special = {column: style for column, style in styles.items() if style != PLAIN}
    others = {**selection.others, **unused}
    return Encoder(
        Heading(heading.names and list(heading.names), heading.width),
        amounts,
        factors,
        others,
        special,
    ), labels


def _are_classes(words: Words, style: Style, heading: Heading) -> bool:
    """Labels that could be read as amounts, and are not meant to be."""
    filled = (word for word in words.counts if not numbers.is_gap(word))
    return heading.is_typed or style.is_date or all(map(numbers.is_truth, filled))
