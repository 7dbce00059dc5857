"""What each column is, judging by its tally: numbers, levels, or of no use."""

import operator
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass
from itertools import groupby, takewhile

import numpy as np

from pyhog._features import styles, times, totals
from pyhog._features import tally as tallies
from pyhog._features.columns import EMPTY, IDENTIFIERS, Selection, Wishes
from pyhog._features.encoder import KINDS, Encoder, Factor
from pyhog._features.tally import NEARLY_ALL, Closer, Tally, Words, too_many_levels
from pyhog._files import dates, numbers
from pyhog._files.table import Heading, Meaning, Note, listed

JUDGED_WORDS = 400
"""Of a column's distinct words. One that is missed and is no number is an error when it is read."""
FEW_WORDS, FEW_VALUES, FEW_ROWS = 10, 20, 3
FEWEST_IDENTIFIERS = 6
SURELY_ALL = 0.95
"""NEARLY_ALL, with room for the error of a sample."""
TEXT_VARIETY, TEXT_WORDS = 0.1, 2.5
"""Free text has at least that share of distinct cells, with this many words on average."""
LEVELS, TEXT, SPELL, COUNT_ALL = "levels", "text", "spell", "count all"
"""Verdicts besides the KINDS, EMPTY and IDENTIFIERS. The last two ask for another pass."""


@dataclass(frozen=True)
class _Group:
    """Words of one kind, with their numbers scaled up to the whole column."""

    words: list[str]
    distinct: float
    cells: float


def _groups(words: Words, wishes: Wishes) -> dict[str, _Group]:
    """The KINDS, those that are "like gaps", and the "odd" ones. Sure gaps are left out."""
    filled = sorted(words.filled_words(wishes.gaps))
    step = -(-len(filled) // JUDGED_WORDS) or 1
    written = dates.Written(judged := filled[::step])
    is_time = written.are_valid()
    if times.are_seasons(written):
        is_time &= ~written.has["span"]
    if written.has["weak"].any() and not _all_are_times(filled, wishes):
        is_time &= ~written.has["weak"]
    found = defaultdict(list)
    for place, word in enumerate(judged):
        if is_time[place]:
            found["moment" if written.is_moment[place] else "duration"].append(word)
        elif numbers.is_number(word):
            found["number"].append(word)
        else:
            found["like gaps" if numbers.is_like_a_gap(word) else "odd"].append(word)
    scale = step * words.one_in
    return {
        name: _Group(each, scale * len(each), scale * sum(map(words.counts.__getitem__, each)))
        for name in (*KINDS, "like gaps", "odd")
        for each in [found[name]]
    }


def _all_are_times(words: list[str], wishes: Wishes) -> bool:
    filled = [word for word in words if not numbers.is_like_a_gap(word)]
    return not np.isnan(times.inferred(filled, wishes.dates).days).any()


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


def _verdict(tally: Tally, column: int, wishes: Wishes) -> str:
    plain, words = int(tally.numbers[column]), tally.words.get(column)
    if words is None and not tally.times:
        return "number" if plain else EMPTY
    typed = tally.typed(column)
    if words is None:
        return max(typed, key=typed.__getitem__) if plain else EMPTY
    if words.declared:
        described = tally.heading.describe(column)
        return SPELL if tally.unspelled[column] else _use_of_levels(words, described)
    groups = _groups(words, wishes)
    kind = max(KINDS, key=lambda each: groups[each].cells + typed[each])
    values = groups.pop(kind)
    if groups["like gaps"].distinct < values.distinct:  # unlike 0, +, ++
        del groups["like gaps"]
    rest = groups.values()
    odd = _Group([], sum(each.distinct for each in rest), sum(each.cells for each in rest))
    only_few = odd.cells <= FEW_WORDS and plain > 10 * FEW_WORDS
    if odd.cells and not only_few:
        if tally.unspelled[column]:
            return SPELL
        if _are_levels(values, odd):
            if wishes.finds_text and _is_free_text(words):
                return TEXT
            return _use_of_levels(words, tally.heading.describe(column))
    # The one date that settles the order may not be in the sample.
    if kind == "moment" and words.one_in > 1 and not _all_are_times(values.words, wishes):
        order = times.inferred(list(words.counts), wishes.dates).convention.order
        return kind if order else COUNT_ALL
    return kind if values.cells or plain else EMPTY


def _is_free_text(words: Words) -> bool:
    if words.distinct < max(FEW_VALUES, TEXT_VARIETY * words.filled):
        return False
    cells = sorted(words.counts)[:: len(words.counts) // JUDGED_WORDS + 1]
    return sum(len(each.split()) for each in cells) >= TEXT_WORDS * len(cells)


def _use_of_levels(words: Words, described: str) -> str:
    share = words.distinct / max(1, words.filled) * (words.filled >= FEWEST_IDENTIFIERS)
    if words.one_in == 1:
        return IDENTIFIERS if share > NEARLY_ALL and not words.declared else LEVELS
    if share > SURELY_ALL and not words.declared:
        return IDENTIFIERS
    if words.are_too_many:
        raise too_many_levels(described)
    return COUNT_ALL


def _in_own_order(words: Words) -> list[str] | None:
    """For a formula, whose baseline is the first: that of the type, or else that of the numbers."""
    if words.order == (counted := list(words.counts)):
        return counted
    if words.order:
        known = list(filter(words.counts.__contains__, dict.fromkeys(words.order)))
        return known + sorted(words.counts.keys() - known if len(known) < len(words.counts) else ())
    filled = sorted(filter(None, words.counts))
    values = list(
        takewhile(lambda value: value is not None, (numbers.parse(w, ".") for w in filled))
    )
    if len(values) < len(filled):
        return None
    return [word for _, word in sorted(zip(values, filled, strict=True))] + [""] * (
        "" in words.counts
    )


def _factor(column: int, words: Words, wishes: Wishes) -> Factor:
    levels = list(words.counts)
    are_codes = "".join(levels).isdecimal()
    if wishes.formula and (words.order or not are_codes) and (own := _in_own_order(words)):
        levels = own
    elif are_codes:
        levels.sort(key=len)  # which leaves codes that were in order quick to sort
        levels = [level for _, alike in groupby(levels, len) for level in sorted(alike)]
    else:
        levels.sort()
    was_sorted = all(map(operator.is_, levels, words.counts))
    ordered = words.counts.values() if was_sorted else map(words.counts.__getitem__, levels)
    counts = np.fromiter(ordered, np.int64, len(levels))
    rare = int(np.count_nonzero(counts <= FEW_ROWS))
    return Factor(column, levels, int(counts.argmax()), rare=rare)


def _settled(
    tallied: Callable[[Closer], Tally],
    columns: Collection[int],
    categorical: frozenset[int],
    spelled: Iterable[int],
    wishes: Wishes,
) -> tuple[Tally, Tally, dict[int, str]]:
    """The first tally, the last, and the verdicts. A column whose kind shows only late takes
    another pass, in which it is known at once."""
    closer = Closer(categorical.union(spelled), categorical)
    first = tally = tallied(closer)
    while True:
        verdicts = {column: _verdict(tally, column, wishes) for column in columns}
        spell, count = ({c for c in columns if verdicts[c] == each} for each in (SPELL, COUNT_ALL))
        if not (spell or count):
            return first, tally, verdicts
        tally = tallied(closer := Closer(closer.spelled | spell, categorical, closer.whole | count))


@dataclass(frozen=True)
class Judgement:
    encoder: Encoder
    """It lacks only its means."""
    labels_are_numbers: bool
    doubts: list[Note]


def judged(
    tallied: Callable[[Closer], Tally],
    selection: Selection,
    wishes: Wishes,
    spelled: Iterable[int] = (),
) -> Judgement:
    target, heading, columns = selection.target, selection.heading, selection.columns
    categorical = selection.categorical.intersection(columns).difference(selection.roles.values())
    others, spelled = set(columns) - selection.texts, [*spelled, *selection.texts]
    first, tally, verdicts = _settled(tallied, others, categorical, spelled, wishes)
    verdicts |= dict.fromkeys(selection.texts, TEXT)
    kinds: dict[int, Meaning] = {c: k for c in columns for k in KINDS if verdicts[c] == k}
    if target in kinds and _are_classes(tally, target, kinds[target], wishes):
        del kinds[target]
    numeric = [column for column in selection.features if column in kinds]
    unused = {c: its for c in selection.features if (its := verdicts[c]) in (EMPTY, IDENTIFIERS)}
    factors = [
        _factor(c, tally.words[c], wishes) for c in selection.features if verdicts[c] == LEVELS
    ]
    texts = [column for column in sorted(selection.features) if verdicts[column] == TEXT]
    factors += [Factor(column, [""], 0, is_text=True) for column in texts]
    if not (numeric or factors or wishes.formula):
        names = listed([heading.name(column) for column in unused])
        raise ValueError(
            f"has no columns for features, since these are empty or differ in nearly every row: "
            f"{names}. If they are levels, say so with categorical (--categorical)"
        )
    if sum(len(factor.levels) for factor in factors) > tallies.MOST_LEVELS:
        raise too_many_levels("in all")
    timed = {column: kind for column, kind in kinds.items() if kind != "number"}
    of_times, doubts = styles.of_times(tally, timed, wishes)
    # A later tally may have typed numbers spelled as words, which say nothing of the table's marks.
    of_numbers, decimal, more = styles.of_numbers(first, list(kinds.keys() - timed), wishes)
    encoder = Encoder(
        Heading(heading.names and list(heading.names), heading.width, delimiter=heading.delimiter),
        numeric,
        factors,
        {**selection.others, **unused},
        dict(sorted((of_times | of_numbers).items())),
        decimal=decimal,
        gaps=sorted(wishes.gaps),
        knows_durations=True,
        is_coded=bool(wishes.formula),
    )
    doubts += [
        *more,
        *totals.doubts(tally, set(selection.features) - categorical - set(texts)),
    ]
    return Judgement(encoder, target in kinds, doubts)


def _are_classes(tally: Tally, target: int, kind: Meaning, wishes: Wishes) -> bool:
    """Labels that could be read as numbers, and are not meant to be."""
    if target not in tally.words:
        return False
    words = tally.words[target].filled_words(wishes.gaps)
    are_truths = not tally.numbers[target] and all(map(numbers.is_truth, words))
    return tally.heading.is_typed or kind != "number" or are_truths
