"""The first pass: the words in each column, and how often they come."""

import operator
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field, replace
from itertools import compress, repeat
from typing import Self

import numpy as np
from numpy.typing import NDArray

from pyhog._binding.table import hashes
from pyhog._features import blocks
from pyhog._features.labels import NO_LABEL
from pyhog._files.numbers import GAPS
from pyhog._files.table import Heading, Meaning, Table, Text

MOST_LEVELS = 10_000_000
MOST_KEPT, MOST_KEPT_IF_UNIQUE = 1 << 20, 1 << 16
"""Past these, only a sample of a column's words is counted. That bounds what ids and timestamps
take, and costs a further pass if they turn out to be levels."""
NEARLY_ALL = 0.9
SAMPLING_ERROR = 1.03
"""Five standard deviations of the number of levels, as the smallest sample estimates it."""
_ALWAYS_COUNTED = sorted(NO_LABEL)


def too_many_levels(what: str) -> ValueError:
    return ValueError(
        f"{what} has more than {MOST_LEVELS:,} levels, which is the limit; leave a column out "
        "(--ignore), or group its levels"
    )


def _packed(words: Collection[str]) -> bytes:
    joined = "\0".join(words)
    if joined.count("\0") >= len(words):
        joined = "\0".join(word.replace("\0", " ") for word in words)
    return joined.encode("utf-8", "replace")


def _in_sample(packed: bytes, one_in: int) -> NDArray[np.bool_]:
    """By a hash that is the same in every process, unlike Python's own."""
    found = hashes(packed)
    return np.asarray((found % one_in == 0) | np.isin(found, hashes(_packed(_ALWAYS_COUNTED))))


@dataclass
class Words:
    """Those of one column. The sample is by hash, so the order of the rows has no part in it."""

    counts: dict[str, int] = field(default_factory=dict)
    cells: int = 0
    declared: bool = False
    whole: bool = False
    """Never sampled."""
    one_in: int = 1
    order: Sequence[str] = ()
    """That of the first categories that its type had."""

    @property
    def distinct(self) -> int:
        return (len(self.counts) - sum(word in self.counts for word in NO_LABEL)) * self.one_in

    @property
    def filled(self) -> int:
        return self.cells - sum(self.counts.get(word, 0) for word in NO_LABEL)

    @property
    def are_too_many(self) -> bool:
        return self.distinct > SAMPLING_ERROR * MOST_LEVELS

    def filled_words(self, more_gaps: frozenset[str]) -> list[str]:
        gaps = GAPS | more_gaps
        return [word for word in self.counts if word.strip().lower() not in gaps]

    def count(self, text: Text, *, whole: bool) -> None:
        self.declared |= text.declared
        self.whole |= whole
        if self.one_in > 1 and isinstance(packed := text.stored, bytes) and packed.isascii():
            # Most words are not in the sample, and are never made into strings.
            kept = _in_sample(packed, self.one_in).nonzero()[0]
            ends = np.r_[-1, (np.frombuffer(packed, np.uint8) == 0).nonzero()[0], len(packed)]
            spans = zip((ends[kept] + 1).tolist(), ends[kept + 1].tolist(), strict=True)
            words = [packed[start:end].decode() for start, end in spans]
            times = np.bincount(text.codes, minlength=len(ends))[kept].tolist()
        else:
            words = text.levels()
            self.order = self.order or words * text.declared
            times = np.bincount(text.codes, minlength=len(words)).tolist()
        self._add(list(compress(words, times)), list(filter(None, times)), len(text.codes))

    def include(self, other: Self) -> None:
        self._thin(max(self.one_in, other.one_in))
        self.declared |= other.declared
        self.whole |= other.whole
        self.order = self.order or other.order
        self._add(other.counts, other.counts.values(), other.cells)

    def _thin(self, one_in: int) -> None:
        if one_in > self.one_in:
            self.one_in = one_in
            kept = _in_sample(_packed(self.counts), one_in).tolist()
            self.counts = dict(compress(self.counts.items(), kept))

    def _add(self, words: Collection[str], times: Iterable[int], cells: int) -> None:
        if self.one_in > 1:
            kept = _in_sample(_packed(words), self.one_in).tolist()
            words, times = list(compress(words, kept)), compress(times, kept)
        times = list(times)
        if not self.counts and len(first := dict(zip(words, times, strict=True))) == len(words):
            self.counts = first
        else:
            # Each sum is stored before the next is found, so words may repeat.
            sums = map(operator.add, map(self.counts.get, words, repeat(0)), times)
            self.counts.update(zip(words, sums, strict=True))
        self.cells += cells
        if not self.whole and len(self.counts) > MOST_KEPT_IF_UNIQUE:
            unique = self.one_in > 1 or self.distinct > NEARLY_ALL * self.filled
            most = MOST_KEPT_IF_UNIQUE if unique and not self.declared else MOST_KEPT
            self._thin(self.one_in << (len(self.counts) // most).bit_length())


@dataclass(frozen=True)
class Closer:
    """Columns that need a closer look than a pass gives by default."""

    spelled: frozenset[int] = frozenset()
    """Their numbers are counted as words."""
    declared: frozenset[int] = frozenset()
    whole: frozenset[int] = frozenset()


class Tally:
    def __init__(self, heading: Heading) -> None:
        self.heading = heading
        self.numbers = np.zeros(heading.width, np.int64)
        """For each column, how many of its cells were typed, or were parsed as numbers."""
        self.unspelled = np.zeros(heading.width, bool)
        """Whether any piece had it as numbers, if only as gaps."""
        self.words: defaultdict[int, Words] = defaultdict(Words)
        self.times: Counter[tuple[int, Meaning]] = Counter()
        """How many of those cells are moments, and durations."""
        self.marks = np.zeros(heading.width, np.uint8)
        """The union of their decimal marks."""

    def typed(self, column: int) -> dict[Meaning, int]:
        moments, durations = self.times[column, "moment"], self.times[column, "duration"]
        others = int(self.numbers[column]) - moments - durations
        return {"number": others, "moment": moments, "duration": durations}

    def count(self, table: Table, columns: Collection[int], closer: Closer) -> Self:
        filled = np.zeros_like(self.numbers)
        places = np.array(table.columns, np.intp)
        filled[places] = (
            table.rows if table.is_complete else table.rows - blocks.gaps(table.numbers)
        )
        filled[list(closer.spelled)] = 0
        self.unspelled[places[~np.isin(places, list(closer.spelled))]] = True
        if table.shown is not None:
            self.marks[places] |= table.shown
        for column in sorted({*closer.spelled, *table.texts}):
            if column not in columns:
                continue
            if (text := table.text(column)).values is not None and column not in closer.spelled:
                text = replace(text, codes=text.codes[np.isnan(table.column(column))])
                filled[column], self.unspelled[column] = table.rows - len(text.codes), True
            self.words[column].declared |= column in closer.declared
            self.words[column].count(text, whole=column in closer.whole)
        self.numbers += filled
        self.times.update({pair: int(filled[pair[0]]) for pair in table.meanings.items()})
        return self._within_limit()

    def include(self, other: Self) -> Self:
        self.heading.require_same(other.heading)
        self.numbers += other.numbers
        self.unspelled |= other.unspelled
        self.times += other.times
        self.marks |= other.marks
        for column, words in other.words.items():
            self.words[column].include(words)
        return self._within_limit()

    def _within_limit(self) -> Self:
        for column, words in self.words.items():
            if len(words.counts) > MOST_LEVELS or (words.declared and words.are_too_many):
                raise too_many_levels(self.heading.describe(column))
        return self

    def __add__(self, other: Self) -> Self:
        """Leaves both as they are, which a task that may be repeated needs."""
        return type(self)(self.heading).include(self).include(other)
