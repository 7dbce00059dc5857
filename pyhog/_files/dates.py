"""Dates, times and durations as people and programs write them in a cell, in days.

A moment counts from 1970, and is in UTC if it has no zone. A time of day alone is a duration.
"""

import functools
import math
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import astuple, dataclass
from datetime import datetime, timedelta
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from pyhog._files.shapes import by_shape, shape_of, whole_numbers

ORDERS = DAY_FIRST, MONTH_FIRST, YEAR_FIRST = "day-first", "month-first", "year-first"
LEADS = HOURS_FIRST, MINUTES_FIRST = "hours-first", "minutes-first"
SECONDS = 86_400
USUAL_FIRST_YEAR = 1969
"""Of the hundred that two digits can stand for, as in POSIX."""
EPOCH = datetime(1970, 1, 1)

_MONTH_NAMES = (
    "january february march april may june july august september october november december"
)
_WORDS = {"pm": 12, "-": 1} | {
    name[:length]: number
    for number, name in enumerate(_MONTH_NAMES.split(), 1)
    for length in (3, 4, len(name))
}
_MONTH = f"(?P<month>{'|'.join(word for word in _WORDS if len(word) > 2)})"
_PART_DIGITS = 12
_PART = rf"(?:[.,](?P<part>\d{{1,{_PART_DIGITS}}}))"
_CLOCK = rf":(?P<minute>\d\d)(?::(?P<second>\d\d){_PART}?)?"
_TIME = (
    rf"(?P<hour>\d\d?){_CLOCK}[ \u202f]?(?P<half>[ap]m)?"
    r" ?(?:z|utc|gmt)?(?:(?P<west>[+-])(?P<zone>\d\d):?(?P<zone_minutes>\d\d)?)?"
)
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
_YEAR = r"(?:(?P<year>\d{4})|(?P<yy>\d\d))"
# A form with the group `weak` could well be something else, such as a version or a score.
_DAYS = (
    r"(?P<year>\d{4})(?P<mark>[-/.])(?P<month>\d\d?)(?P=mark)(?P<day>\d\d?)",
    r"(?P<one>\d\d?)(?P<mark>[-/.]) ?(?P<two>\d\d?)(?P=mark) ?(?P<year>\d{4})",
    r"(?P<one>\d\d?)/(?P<two>\d\d?)/(?P<yy>\d\d)",
    r"(?P<one>\d\d)(?P<mark>[-.])(?P<two>\d\d)(?P=mark)(?P<yy>\d\d)",
    rf"(?P<day>\d\d?)(?:st|nd|rd|th|\.)?[- /]?{_MONTH}[.,]?[- /]?{_YEAR}",
    rf"{_MONTH}\.?[- /](?P<day>\d\d?)(?:st|nd|rd|th)?,?[- /](?P<year>\d{{4}})",
    rf"(?P<year>\d{{4}})[- /]{_MONTH}(?:[- /](?P<day>\d\d?))?",
    rf"{_MONTH}[.,]?[- /](?P<year>\d{{4}})",
    r"(?P<year>\d{4})(?P<span>[-/])(?P<month>\d\d)",
    r"(?P<one>\d\d?)(?P<weak>[-.])(?P<two>\d\d?)(?P=weak)(?P<yy>\d\d)",
    r"(?P<month>\d\d?)(?P<weak>[-/])(?P<year>\d{4})",
    rf"{_MONTH}(?P<weak>-)(?P<yy>\d\d)",
)
_DURATIONS = (
    _TIME,
    rf"(?P<negative>-)?(?P<hour>\d{{1,6}})(?=:..:){_CLOCK}",
    rf"(?P<minute>\d\d?):(?P<second>\d\d){_PART}",
    rf"(?P<before>-)?(?P<days>\d{{1,6}}) days?,? \+?(?P<hour>\d\d?){_CLOCK}",
    r"(?P<before>-)?(?P<days>\d{1,6})(?P<weak> )days?",
)
_FORMS = [*(rf"{_WEEKDAY}{day}(?:(?:t|,? +){_TIME})?" for day in _DAYS), *_DURATIONS]
_MOST_CHARACTERS = 60
_YEARS_OF_MONTHS = range(1600, 2200)
"""Outside these, the likes of 1234-05 are codes."""


@dataclass(frozen=True)
class Convention:
    """What a cell does not say for itself. Each is None until something has settled it."""

    order: str | None = None
    """Of 01/02/03."""
    lead: str | None = None
    """Of 12:30."""
    first_year: int | None = None

    @classmethod
    def of(cls, words: Iterable[str]) -> Self:
        found: dict[str, Any] = {}
        for word in words:
            if word in (*ORDERS, *LEADS):
                found["order" if word in ORDERS else "lead"] = word
            elif isinstance(word, str) and re.fullmatch("since-[0-9]{4}", word):
                found["first_year"] = int(word[-4:])
            else:
                known = ", ".join(map(repr, (*ORDERS, *LEADS)))
                raise ValueError(f"dates must be {known} or like 'since-1930', not {word!r:.40}")
        return cls(**found)

    def words(self) -> list[str]:
        since = None if self.first_year is None else f"since-{self.first_year:04}"
        return list(filter(None, (self.order, self.lead, since)))

    def __or__(self, other: Self) -> Self:
        """The other's fill in for those that this one lacks."""
        pairs = zip(astuple(self), astuple(other), strict=True)
        return type(self)(*(theirs if ours is None else ours for ours, theirs in pairs))


@functools.lru_cache(4096)
def _match(shape: str) -> re.Match[str] | None:
    if "1" not in shape or len(shape) > _MOST_CHARACTERS or shape.isdecimal():
        return None
    matches = (re.fullmatch(form, shape.lower(), re.ASCII) for form in _FORMS)
    return next(filter(None, matches), None)


class Written:
    """Some words, taken apart. The fields are named as the groups of the forms above."""

    def __init__(self, words: Sequence[str]) -> None:
        self.has: dict[str, NDArray[np.bool_]] = defaultdict(lambda: np.zeros(len(words), bool))
        self.field: dict[str, NDArray[np.int64]] = defaultdict(lambda: np.zeros(len(words), int))
        for shape, places, digits in by_shape(words):
            if not (match := _match(shape)):
                continue
            for name, text in match.groupdict().items():
                if not text:
                    continue
                value: Any = _WORDS.get(text, 0)
                if text.isdecimal():
                    first = match.string.count("1", 0, match.start(name))
                    value = whole_numbers(digits[:, first : first + len(text)])
                    value *= 10 ** (_PART_DIGITS - len(text)) if name == "part" else 1
                self.has[name][places], self.field[name][places] = True, value
        has = self.has
        self.is_moment = has["year"] | has["yy"]
        self.is_duration = (has["minute"] | has["days"]) & ~self.is_moment
        self.has_two_parts = self.is_duration & ~(
            has["second"] | has["half"] | has["zone"] | has["days"]
        )
        self.may_be_year_first = has["one"] & has["yy"]

    def short_years(self, order: str | None) -> NDArray[np.int64]:
        rotated = self.may_be_year_first & (order == YEAR_FIRST)
        return np.where(rotated, self.field["one"], self.field["yy"])

    def _dates(self, order: str, first_year: int) -> NDArray[np.float64]:
        """NaN where there is no such day."""
        has, field = self.has, self.field
        one, two = field["one"], field["two"]
        day, month = {DAY_FIRST: (one, two), MONTH_FIRST: (two, one)}.get(order, (field["yy"], two))
        day = np.where(has["one"], day, np.where(has["day"], field["day"], 1))
        month = np.where(has["one"], month, field["month"])
        in_window = first_year + (self.short_years(order) - first_year) % 100
        year = np.where(has["yy"], in_window, field["year"])
        months = 12 * (year - 1970) + month - 1
        first, following = (
            each.astype("datetime64[M]").astype("datetime64[D]").astype(int)
            for each in (months, months + 1)
        )
        valid = (month >= 1) & (month <= 12) & (day >= 1) & (day <= following - first)
        plausible = (year >= _YEARS_OF_MONTHS.start) & (year < _YEARS_OF_MONTHS.stop)
        return np.where(valid & (has["day"] | has["one"] | plausible), first + day - 1, np.nan)

    def dates(self, convention: Convention) -> NDArray[np.float64]:
        """With no order, NaN for one that depends on it."""
        order, first_year = convention.order, convention.first_year or USUAL_FIRST_YEAR
        if order in (DAY_FIRST, MONTH_FIRST) or not self.has["one"].any():
            return self._dates(order or DAY_FIRST, first_year)
        one, other = self._dates(DAY_FIRST, first_year), self._dates(MONTH_FIRST, first_year)
        found = np.where(np.abs(one - other) > 0, np.nan, np.fmax(one, other))
        if order is None:
            return found
        return np.where(self.may_be_year_first, self._dates(order, first_year), found)

    def days(self, convention: Convention) -> NDArray[np.float64]:
        """NaN for what is neither a moment nor a duration."""
        has, field = self.has, self.field
        hour = np.where(has["half"], field["hour"] % 12 + field["half"], field["hour"])
        ahead = (60 * field["zone"] + field["zone_minutes"]) * (1 - 2 * field["west"])
        seconds = 60 * (60 * hour + field["minute"] - ahead) + field["second"]
        if convention.lead == MINUTES_FIRST:
            seconds[self.has_two_parts] //= 60
        days = np.where(self.is_duration, field["days"] * (1 - 2 * field["before"]), np.nan)
        if self.is_moment.any():
            days = np.where(self.is_moment, self.dates(convention), days)
        days[((field["minute"] >= 60) & has["hour"]) | (field["second"] > 60)] = np.nan
        whole = days * SECONDS + seconds + field["part"] / 10**_PART_DIGITS
        return np.asarray(whole / SECONDS * (1 - 2 * field["negative"]))

    def are_valid(self) -> NDArray[np.bool_]:
        """In some order."""
        orders = ORDERS if self.has["one"].any() else ORDERS[:1]
        return np.asarray(~np.isnan([self.days(Convention(each)) for each in orders]).all(axis=0))


def is_date(word: str) -> bool:
    """Or a duration, and in a form that leaves little doubt of that."""
    match = _match(shape_of(word))
    return bool(match and "weak" not in match.groupdict() and Written([word]).are_valid()[0])


def spelled_moment(days: float) -> str:
    if math.isnan(days):
        return ""
    try:
        moment = EPOCH + timedelta(milliseconds=round(days * SECONDS * 1000))
    except OverflowError:
        return repr(days)
    return str(moment).removesuffix(" 00:00:00")


def spelled_duration(days: float) -> str:
    if math.isnan(days):
        return ""
    seconds, milliseconds = divmod(round(abs(days) * SECONDS * 1000), 1000)
    clock = f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"
    return "-" * (days < 0) + clock + f".{milliseconds:03}000" * bool(milliseconds)
