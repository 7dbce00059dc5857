"""Dates and times as people and programs write them in a cell, in days since 1970.

A time with no zone is taken as UTC, and a time of day alone as a part of a day."""

import functools
import math
import re
from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from pyhog._files.shapes import Digits, by_shape, shape_of, whole_numbers

Order = Literal["day-first", "month-first"]
ORDERS: tuple[Order, Order] = ("day-first", "month-first")
SECONDS = 86_400
CENTURY_TURNS = 69
"""A year of two digits from here on is in the 1900s, as in POSIX."""

_EPOCH = datetime(1970, 1, 1)
_MONTH_NAMES = (
    "january february march april may june july august september october november december"
)
_MONTHS = {
    name[:length]: number
    for number, name in enumerate(_MONTH_NAMES.split(), 1)
    for length in (3, 4, len(name))
}
_TIME = (
    r"(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,](?P<part>\d{1,12}))?)?"
    r"[ \u202f]?(?P<half>[ap]m)?"
    r" ?(?:z|utc|gmt)?(?:(?P<side>[+-])(?P<zone>\d\d):?(?P<zone_minutes>\d\d)?)?"
)
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
_DAYS = (
    r"(?P<year>\d{4})(?P<mark>[-/.])(?P<month>\d\d?)(?P=mark)(?P<day>\d\d?)",
    r"(?P<one>\d\d?)(?P<mark>[-/.]) ?(?P<two>\d\d?)(?P=mark) ?(?P<year>\d{4})",
    r"(?P<one>\d\d?)/(?P<two>\d\d?)/(?P<year>\d\d)",
    r"(?P<one>\d\d)(?P<mark>[-.])(?P<two>\d\d)(?P=mark)(?P<year>\d\d)",
    r"(?P<day>\d\d?)(?:st|nd|rd|th|\.)?[- /]?(?P<month>[a-z]+)[.,]?[- /]?(?P<year>\d{4}|\d\d)",
    r"(?P<month>[a-z]+)\.?[- /](?P<day>\d\d?)(?:st|nd|rd|th)?,?[- /](?P<year>\d{4})",
    r"(?P<year>\d{4})[- /](?P<month>[a-z]+)(?:[- /](?P<day>\d\d?))?",
    r"(?P<month>[a-z]+)[.,]?[- /](?P<year>\d{4})",
    r"(?P<year>\d{4})[-/](?P<month>\d\d)",
)
_FORMS = [rf"{_WEEKDAY}{day}(?:(?:t|,? +){_TIME})?" for day in _DAYS] + [_TIME]
_MOST_CHARACTERS = 60
_YEARS_OF_MONTHS = range(1600, 2200)
"""Outside these, the likes of 1234-05 are codes."""


@functools.lru_cache(4096)
def _match(shape: str) -> re.Match[str] | None:
    if "11" not in shape or len(shape) > _MOST_CHARACTERS or shape.isdecimal():
        return None
    matches = (re.fullmatch(form, shape.lower(), re.ASCII) for form in _FORMS)
    return next(filter(None, matches), None)


def _fields(match: re.Match[str], digits: Digits) -> dict[str, Any]:
    """Those that it has: for each word if they are digits, and else the text."""
    found: dict[str, Any] = {}
    for name, text in match.groupdict().items():
        if text and text.isdecimal():
            first = match.string.count("1", 0, match.start(name))
            found[name] = whole_numbers(digits[:, first : first + len(text)])
        elif text:
            found[name] = text
    return found


def _days(match: re.Match[str], fields: dict[str, Any], order: Order) -> Any:
    """NaN where there is no such day."""
    if (year := fields.get("year")) is None:
        return 0
    if len(match["year"]) == 2:
        year = year + np.where(year >= CENTURY_TURNS, 1900, 2000)
    if "one" in fields:
        day, month = (fields["one"], fields["two"])[:: 1 if order == "day-first" else -1]
    else:
        day, month = fields.get("day", 1), fields["month"]
    month = _MONTHS.get(month, 0) if isinstance(month, str) else month
    months = 12 * (year - 1970) + month - 1
    first, following = (
        each.astype("datetime64[M]").astype("datetime64[D]").astype(int)
        for each in (months, months + 1)
    )
    valid = (month >= 1) & (month <= 12) & (day >= 1) & (day <= following - first)
    if not {"day", "one"} & fields.keys():
        valid &= (year >= _YEARS_OF_MONTHS.start) & (year < _YEARS_OF_MONTHS.stop)
    return np.where(valid, first + day - 1, np.nan)


def _seconds(match: re.Match[str], fields: dict[str, Any]) -> tuple[Any, Any]:
    """Whole ones, and a part of one."""
    hour, minute, second, part, zone, zone_minutes = (
        fields.get(name, 0) for name in ("hour", "minute", "second", "part", "zone", "zone_minutes")
    )
    if "half" in fields:
        hour = hour % 12 + 12 * (fields["half"] == "pm")
    ahead = (60 * zone + zone_minutes) * (-1 if fields.get("side") == "-" else 1)
    whole = 60 * (60 * hour + minute - ahead) + second
    return np.where((minute < 60) & (second <= 60), whole, np.nan), part / 10 ** len(
        match["part"] or ""
    )


def _both_ways(words: Sequence[str]) -> NDArray[np.float64]:
    """A row for each of the ORDERS, with NaN where a word is no date."""
    found = np.full((2, len(words)), np.nan)
    for shape, places, digits in by_shape(words):
        if match := _match(shape):
            whole, part = _seconds(match, fields := _fields(match, digits))
            for row, order in enumerate(ORDERS if "one" in fields else ORDERS[:1]):
                days = _days(match, fields, order)
                found[row:, places] = (days * SECONDS + whole + part) / SECONDS
    return found


def read(words: Sequence[str], order: Order | None) -> NDArray[np.float64]:
    """NaN for what is no date; and with no order, for one that depends on it."""
    one, other = found = _both_ways(words)
    if order:
        return np.asarray(found[ORDERS.index(order)])
    return np.where(np.abs(one - other) > 0, np.nan, np.fmax(one, other))


def are_dates(words: Sequence[str]) -> NDArray[np.bool_]:
    return np.asarray(~np.isnan(_both_ways(words)).all(axis=0))


def is_date(word: str) -> bool:
    return bool(_match(shape_of(word))) and bool(are_dates([word])[0])


def order_of(words: Sequence[str]) -> Order | None:
    """That in which more of them are dates."""
    days, months = np.count_nonzero(~np.isnan(found := _both_ways(words)), axis=1)
    is_telling = np.isnan(found[0]) != np.isnan(found[1])
    return ORDERS[int(months > days)] if is_telling.any() else None


def spelled(days: float) -> str:
    if math.isnan(days):
        return ""
    try:
        moment = _EPOCH + timedelta(milliseconds=round(days * SECONDS * 1000))
    except OverflowError:
        return repr(days)
    return str(moment).removesuffix(" 00:00:00")
