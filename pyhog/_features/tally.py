"""The first pass: the words in each column, and how often they come."""

from collections.abc import Collection
from dataclasses import dataclass, field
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


@dataclass
class Words:
    """Those of one column. The sample is by hash, so the order of the rows has no part in it."""

    counts: dict[str, int]
    cells: int
    declared: bool
    whole: bool
    """Never sampled."""
    one_in: int = 1

    @classmethod
    def of(cls, text: Text, *, whole: bool) -> Self:
        words = text.words()
        times = np.bincount(text.codes, minlength=len(words))
        counts = dict(zip(words, times.tolist(), strict=True))
        if len(counts) < len(words) or not times.all():
            counts = {}
            for place in times.nonzero()[0].tolist():
                counts[words[place]] = counts.get(words[place], 0) + int(times[place])
        return cls(counts, len(text.codes), text.declared, whole or text.declared)

    def _sampled(self, one_in: int) -> dict[str, int]:
        if one_in == self.one_in:
            return self.counts
        return {
            word: count
            for word, count in self.counts.items()
            if not crc32(word.encode(errors="replace")) % one_in or word in NO_LABEL
        }

    @property
    def distinct(self) -> int:
        return (len(self.counts) - len(NO_LABEL & self.counts.keys())) * self.one_in

    @property
    def filled(self) -> int:
        return self.cells - sum(self.counts.get(word, 0) for word in NO_LABEL)

    def include(self, other: Self) -> None:
        one_in = max(self.one_in, other.one_in)
        counts = self._sampled(one_in)
        known = counts.get
        for word, count in other._sampled(one_in).items():
            counts[word] = known(word, 0) + count
        self.counts, self.one_in, self.cells = counts, one_in, self.cells + other.cells
        self.declared |= other.declared
        self.whole |= other.whole
        if not self.whole and len(counts) > MOST_KEPT_IF_UNIQUE:
            unique = one_in > 1 or self.distinct > NEARLY_ALL * self.filled
            if unique or len(counts) > MOST_KEPT:
                self.counts, self.one_in = self._sampled(2 * one_in), 2 * one_in


@dataclass(frozen=True)
class Closer:
    """Columns that need a closer look than a pass gives by default."""

    spelled: frozenset[int] = frozenset()
    """Their numbers are counted as words."""
    whole: frozenset[int] = frozenset()


@dataclass
class Tally:
    heading: Heading
    numbers: NDArray[np.int64]
    """For each column, how many of its cells came as numbers; -1 if no piece had it so."""
    words: dict[int, Words] = field(default_factory=dict)
    meanings: dict[int, Meaning] = field(default_factory=dict)
    point: Mark = "usual"

    @classmethod
    def of(cls, table: Table, heading: Heading, columns: Collection[int], closer: Closer) -> Self:
        counts, spelled = np.full(heading.width, -1), {*closer.spelled, *table.texts}
        counts[table.columns] = table.rows - (
            0 if table.is_complete else blocks.gaps(table.numbers)
        )
        counts[list(spelled)] = -1
        words = {
            column: Words.of(table.text(column), whole=column in closer.whole)
            for column in sorted(spelled)
            if column in columns
        }
        return cls(heading, counts, words, dict(table.meanings), table.point)

    @classmethod
    def before(cls, first: Self) -> Self:
        """Of no rows."""
        return cls(first.heading, np.full(first.heading.width, -1), point=first.point)

    def include(self, other: Self) -> Self:
        self.heading.require_same(other.heading)
        both = self.numbers.clip(0) + other.numbers.clip(0)
        self.numbers = np.where((self.numbers < 0) & (other.numbers < 0), -1, both)
        self.meanings |= other.meanings
        for column, words in other.words.items():
            ours = self.words.setdefault(column, Words({}, 0, words.declared, words.whole))
            ours.include(words)
            if len(ours.counts) > MOST_LEVELS:
                raise too_many_levels(self.heading.describe(column))
        return self

    def __add__(self, other: Self) -> Self:
        """Leaves both as they are, which a task that may be repeated needs."""
        return self.before(self).include(self).include(other)
