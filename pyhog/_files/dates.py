"""Dates and times as people and programs write them in a cell, in days since 1970.

A time with no zone is taken as UTC, and a time of day alone as a part of a day."""

import math
import re
from collections.abc import Iterable
from datetime import UTC, date, datetime, timedelta
from typing import Literal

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
    r"(?P<hour>\d\d?):(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d(?:[.,]\d+)?))?\s?(?P<half>[ap]m)?"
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
    r"(?P<year>(?:1[6-9]|2[01])\d\d)[-/](?P<month>\d\d)",
)
_FORMS = [rf"{_WEEKDAY}{day}(?:(?:t|,? +){_TIME})?" for day in _DAYS] + [_TIME]
_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[T ]\d\d:|$)", re.ASCII)
_HAS_SHAPE = re.compile(r"\d[-/.:] ?\d|(?:jan|feb|ma[ry]|apr|ju[nl]|aug|sep|oct|nov|dec).*\d\d")
_MOST_CHARACTERS = 60


def _fields(cell: str) -> dict[str, str] | None:
    if len(cell) <= _MOST_CHARACTERS and _HAS_SHAPE.search(cell := cell.lower()):
        for form in _FORMS:
            if match := re.fullmatch(form, cell, re.ASCII):
                return match.groupdict("")
    return None


def _day(fields: dict[str, str], order: Order) -> int:
    if "year" not in fields:
        return 0
    year = int(fields["year"])
    if len(fields["year"]) == 2:
        year += 1900 if year >= CENTURY_TURNS else 2000
    if "one" in fields:
        day, month = (fields["one"], fields["two"])[:: 1 if order == "day-first" else -1]
    else:
        day, month = fields.get("day") or "1", fields["month"]
    return (date(year, _MONTHS.get(month) or int(month), int(day)) - _EPOCH.date()).days


def _seconds(fields: dict[str, str]) -> float:
    hour, minute, second, zone, zone_minutes = (
        float(fields[name].replace(",", ".") or 0)
        for name in ("hour", "minute", "second", "zone", "zone_minutes")
    )
    if fields["half"]:
        hour = hour % 12 + 12 * (fields["half"] == "pm")
    ahead = (60 * zone + zone_minutes) * (-1 if fields["side"] == "-" else 1)
    return 60 * (60 * hour + minute - ahead) + second


def _readings(cell: str) -> dict[Order, float]:
    """Under each order in which it is a date."""
    if _ISO.match(cell):  # many times as fast as the forms
        try:
            moment = datetime.fromisoformat(cell)
            if moment.tzinfo:
                moment = moment.astimezone(UTC).replace(tzinfo=None)
            return dict.fromkeys(ORDERS, (moment - _EPOCH).total_seconds() / SECONDS)
        except (ValueError, OverflowError):
            pass
    found = {}
    if fields := _fields(cell):
        for order in ORDERS:
            try:
                found[order] = (_day(fields, order) * SECONDS + _seconds(fields)) / SECONDS
            except ValueError:
                continue
    return found


def read(cell: str, order: Order | None) -> float | None:
    """With no order, None also for a date that depends on it."""
    found = _readings(cell)
    if order:
        return found.get(order)
    values = set(found.values())
    return values.pop() if len(values) == 1 else None


def is_date(cell: str) -> bool:
    return bool(_readings(cell))


def order_of(cells: Iterable[str]) -> Order | None:
    """That of the first cell which is a date in only one of them."""
    found = (_readings(cell) for cell in cells if not _ISO.match(cell))
    return next((next(iter(each)) for each in found if len(each) == 1), None)


def spelled(days: float) -> str:
    if math.isnan(days):
        return ""
    try:
        moment = _EPOCH + timedelta(milliseconds=round(days * SECONDS * 1000))
    except OverflowError:
        return repr(days)
    return str(moment).removesuffix(" 00:00:00")
