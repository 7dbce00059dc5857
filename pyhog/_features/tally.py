"""The first pass: the words in each column, and how often they come."""

import operator
from collections import defaultdict
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from itertools import compress, repeat
from typing import Self
from zlib import crc32

import numpy as np
from numpy.typing import NDArray

from pyhog._features import blocks
from pyhog._features.labels import NO_LABEL
from pyhog._files.numbers import Mark
from pyhog._files.table import Heading, Meaning, Table, Text

MOST_LEVELS = 10_000_000
MOST_KEPT, MOST_KEPT_IF_UNIQUE = 1 << 20, 1 << 16
"""Past these, only a sample of a column's words is counted. That bounds what ids and timestamps
take, and costs a further pass if they turn out to be levels."""
NEARLY_ALL = 0.9


def too_many_levels(what: str) -> ValueError:
    return ValueError(
        f"{what} has more than {MOST_LEVELS:,} levels, which is the limit; leave a column out "
        "(--ignore), or group its levels"
    )


def _hashes(words: Iterable[str]) -> NDArray[np.uint32]:
    """The same in every process, unlike Python's own."""
    encoded = map(str.encode, words, repeat("utf-8"), repeat("replace"))
    return np.fromiter(map(crc32, encoded), np.uint32)


@dataclass
class Words:
    """Those of one column. The sample is by hash, so the order of the rows has no part in it."""

    counts: dict[str, int] = field(default_factory=dict)
    cells: int = 0
    declared: bool = False
    whole: bool = False
    """Never sampled."""
    one_in: int = 1

    @property
    def distinct(self) -> int:
        return (len(self.counts) - sum(word in self.counts for word in NO_LABEL)) * self.one_in

    @property
    def filled(self) -> int:
        return self.cells - sum(self.counts.get(word, 0) for word in NO_LABEL)

    def count(self, text: Text, *, whole: bool) -> None:
        words = text.levels()
        times = np.bincount(text.codes, minlength=len(words)).tolist()
        self.declared |= text.declared
        self.whole |= whole or text.declared
        self._add(list(compress(words, times)), list(filter(None, times)), len(text.codes))

    def include(self, other: Self) -> None:
        self._thin(max(self.one_in, other.one_in))
        self.declared |= other.declared
        self.whole |= other.whole
        self._add(other.counts, other.counts.values(), other.cells)

    def _in_sample(self, words: Iterable[str]) -> list[bool]:
        hashes = _hashes(words)
        kept = (hashes % self.one_in == 0) | np.isin(hashes, _hashes(NO_LABEL))
        return list(kept.tolist())

    def _thin(self, one_in: int) -> None:
        if one_in > self.one_in:
            self.one_in = one_in
            self.counts = dict(compress(self.counts.items(), self._in_sample(self.counts)))

    def _add(self, words: Collection[str], times: Iterable[int], cells: int) -> None:
        if self.one_in > 1:
            kept = self._in_sample(words)
            words, times = list(compress(words, kept)), compress(times, kept)
        # With no loop in Python. Each sum is stored before the next is found, so words may repeat.
        sums = map(operator.add, map(self.counts.get, words, repeat(0)), times)
        self.counts.update(zip(words, sums, strict=True))
        self.cells += cells
        if not self.whole and len(self.counts) > MOST_KEPT_IF_UNIQUE:
            unique = self.one_in > 1 or self.distinct > NEARLY_ALL * self.filled
            most = MOST_KEPT_IF_UNIQUE if unique else MOST_KEPT
            self._thin(self.one_in << (len(self.counts) // most).bit_length())


@dataclass(frozen=True)
class Closer:
    """Columns that need a closer look than a pass gives by default."""

    spelled: frozenset[int] = frozenset()
    """Their numbers are counted as words."""
    whole: frozenset[int] = frozenset()


class Tally:
    def __init__(self, heading: Heading) -> None:
        self.heading = heading
        self.numbers = np.zeros(heading.width, np.int64)
        """For each column, how many of its cells came as numbers."""
        self.unspelled = np.zeros(heading.width, bool)
        """Whether any piece had it as numbers, if only as gaps."""
        self.words: defaultdict[int, Words] = defaultdict(Words)
        self.meanings: dict[int, Meaning] = {}
        self.point: Mark = "usual"

    def count(self, table: Table, columns: Collection[int], closer: Closer) -> Self:
        filled = np.full(len(table.columns), table.rows)
        if not table.is_complete:
            filled -= blocks.gaps(table.numbers).astype(np.int64)
        places = np.array(table.columns, np.intp)
        plain = ~np.isin(places, list(closer.spelled))
        self.numbers[places[plain]] += filled[plain]
        self.unspelled[places[plain]] = True
        self.meanings |= table.meanings
        self.point = table.point
        for column in sorted({*closer.spelled, *table.texts}):
            if column in columns:
                self.words[column].count(table.text(column), whole=column in closer.whole)
        return self._within_limit()

    def include(self, other: Self) -> Self:
        self.heading.require_same(other.heading)
        self.numbers += other.numbers
        self.unspelled |= other.unspelled
        self.meanings |= other.meanings
        for column, words in other.words.items():
            self.words[column].include(words)
        return self._within_limit()

    def _within_limit(self) -> Self:
        for column, words in self.words.items():
            if len(words.counts) > MOST_LEVELS:
                raise too_many_levels(self.heading.describe(column))
        return self

    def __add__(self, other: Self) -> Self:
        """Leaves both as they are, which a task that may be repeated needs."""
        return type(self)(self.heading).include(self).include(other)
