"""The place of a word among a model's levels, however another format has spelled it."""

import math
import unicodedata
from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import repeat

import numpy as np
from numpy.typing import NDArray

from pyhog._features.labels import NO_LABEL
from pyhog._files import dates, numbers
from pyhog._files.cells import EXACT_INTEGERS

UNSEEN = -1
NULLS = NO_LABEL | {"None"}
"""A frame may have a null where its file has one of these."""


def _unique_places(keys: Sequence[float | None]) -> dict[float | None, int]:
    found: dict[float | None, int] = {}
    for place, key in enumerate(keys):
        found[key] = UNSEEN if key is None or key in found else place
    return found


def _milliseconds(words: Sequence[str]) -> list[float | None]:
    written = dates.Written(words)
    days = np.where(written.has["weak"], np.nan, written.days(dates.Convention()))
    times = np.round(days * dates.SECONDS * 1000).tolist()
    return [None if math.isnan(each) else each for each in times]


class Places:
    def __init__(self, levels: Sequence[str]) -> None:
        self._levels = levels
        self.nulls_taken: set[tuple[str, str]] = set()
        """Each spelling of a gap that was not a level, with the level that it was taken for."""

    @cached_property
    def _exact(self) -> dict[str, int]:
        return dict(zip(self._levels, range(len(self._levels)), strict=True))

    @cached_property
    def _by_number(self) -> dict[float | None, int]:
        return _unique_places([numbers.parse(level, ".") for level in self._levels])

    @cached_property
    def _by_time(self) -> dict[float | None, int]:
        return _unique_places(_milliseconds(self._levels))

    def _respelled(self, word: str, time: float | None) -> int:
        """A file may have 02139 or 7.0 where a frame has 2139 or 7. But 3.10 is not 3.1."""
        if time is not None:
            return self._by_time.get(time, UNSEEN)
        if word in NULLS:
            known = sorted(NULLS & self._exact.keys()) if not word else {""} & self._exact.keys()
            if len(known) != 1:
                return UNSEEN
            self.nulls_taken.add((word, level := min(known)))
            return self._exact[level]
        value = numbers.parse(word, ".")
        if value is None or abs(value) >= EXACT_INTEGERS:
            return UNSEEN
        is_shortest = not value % 1 or word == numbers.spelled(value)
        return self._by_number.get(value, UNSEEN) if is_shortest else UNSEEN

    def of_word(self, word: str) -> int:
        return int(self.of([unicodedata.normalize("NFC", word)], lambda: np.ones(1, bool))[0])

    def of(self, words: list[str], used: Callable[[], NDArray[np.bool_]]) -> NDArray[np.int32]:
        """For each word that is `used` in some row."""
        if words == self._levels:  # as for the categories that the levels were learnt from
            return np.arange(len(words), dtype=np.int32)
        places = np.fromiter(map(self._exact.get, words, repeat(UNSEEN)), np.int32, len(words))
        if places.min() == UNSEEN and (
            unseen := np.flatnonzero((places == UNSEEN) & used()).tolist()
        ):
            new = [words[code] for code in unseen]
            places[unseen] = list(map(self._respelled, new, _milliseconds(new)))
        return places
