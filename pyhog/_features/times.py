"""How a column's dates and times are written, judging by all its words."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pyhog._files import dates
from pyhog._files.dates import DAY_FIRST, MINUTES_FIRST, ORDERS, YEAR_FIRST, Convention, Written

DOUBTFUL_YEARS = range(40, 69)
"""POSIX puts these in the 2000s, and a table is as likely to mean the 1900s."""
HOURS, YEAR = 24, 365.2425


def are_seasons(written: Written) -> bool:
    """Like 2003-04, 2004-05."""
    spans, field = written.has["span"], written.field
    follows = field["month"] == (field["year"] + 1) % 100
    return bool(np.count_nonzero(spans) > 1 and follows[spans].all())


def _span(written: Written, convention: Convention) -> float:
    """Of the dates that could be year-first, where that convention reads them."""
    days = written.dates(convention)[written.may_be_year_first]
    return float(np.fmax.reduce(days) - np.fmin.reduce(days))


def _order(written: Written) -> str | None:
    """That in which the most are dates, if the order makes any of them one."""
    if not (numeric := written.has["one"]).any():
        return None
    day, month, year = (~np.isnan(written.dates(Convention(order))[numeric]) for order in ORDERS)
    usual = ORDERS[int(month.sum() > day.sum())]
    # One mistyped day, such as 31/02/24, must not turn a whole column round.
    if written.may_be_year_first[numeric].all() and year.all() and not (day.all() or month.all()):
        is_wider = _span(written, Convention(YEAR_FIRST)) > _span(written, Convention(usual))
        if not is_wider or 2 * max(day.sum(), month.sum()) <= len(day):
            return YEAR_FIRST
    return usual if (day != month).any() else None


def _first_year(years: NDArray[np.int64]) -> int:
    """In the middle of the widest gap between those years of two digits, which are sorted."""
    usual = dates.USUAL_FIRST_YEAR
    gaps = np.diff(years, append=years[0] + 100)
    if gaps[years.searchsorted(usual % 100) - 1] == gaps.max():
        return usual
    middle = int(years[gaps.argmax()] + (gaps.max() + 1) // 2)
    return usual - (usual - middle) % 100


def _doubt(written: Written, found: Convention, given: Convention) -> tuple[NDArray[np.bool_], str]:
    """The words that may have been misread, and the other reading."""
    has, field = written.has, written.field
    if not given.order and written.may_be_year_first.any():
        if found.order == YEAR_FIRST:
            return written.may_be_year_first, DAY_FIRST
        other = replace(found, order=YEAR_FIRST)
        reads_all = not np.isnan(written.dates(other)[written.may_be_year_first]).any()
        if reads_all and _span(written, other) < _span(written, found):
            return written.may_be_year_first, YEAR_FIRST
    if not given.first_year and found.first_year:
        other_century = 1940 if found.first_year == dates.USUAL_FIRST_YEAR else 1969
        years = written.short_years(found.order)
        return has["yy"] & np.isin(years, DOUBTFUL_YEARS), f"since-{other_century}"
    is_odd = field["second"].any() or field["hour"].max(initial=0) > HOURS
    if not found.lead and is_odd and written.has_two_parts.any():
        return written.has_two_parts, MINUTES_FIRST
    return has["weak"] & (given == Convention()), ""


class Reading(NamedTuple):
    convention: Convention
    """It settles all that the words leave open, if they allow that."""
    days: NDArray[np.float64]
    doubt: str
    """One that the user should hear of, if any."""


def inferred(words: Sequence[str], given: Convention, written: Written | None = None) -> Reading:
    written = written or Written(words)
    found = given if given.order else given | Convention(_order(written))
    years = np.unique(written.short_years(found.order)[written.has["yy"]])
    if np.isin(years, DOUBTFUL_YEARS).any():
        found |= Convention(first_year=_first_year(years))
    if written.has["second"].any() and (written.field["hour"][written.has_two_parts] > HOURS).any():
        found |= Convention(lead=MINUTES_FIRST)
    days, doubt = written.days(found), ""
    doubtful, other = _doubt(written, found, given)
    if (doubtful := doubtful & ~np.isnan(days)).any():
        at = min(doubtful.nonzero()[0].tolist(), key=words.__getitem__)
        spell = dates.spelled_moment if written.is_moment[at] else dates.spelled_duration
        advice = f"dates (--dates) such as {other}" if other else "categorical (--categorical)"
        doubt = f"{words[at]!r} as {spell(float(days[at]))}; if that is wrong, say so with {advice}"
    lead = dates.HOURS_FIRST if written.has_two_parts.any() else None
    found |= Convention(None, lead, dates.USUAL_FIRST_YEAR if len(years) else None)
    return Reading(found, days, doubt)


def for_model(
    words: Sequence[str],
    written: Written,
    fixed: Convention,
    remembered: Convention,
    mean: float | None,
) -> Reading:
    """A new table's own words outweigh the order that the model remembers. Years of two digits, if
    the model had none, are those near the mean of its dates."""
    around_mean = math.inf if mean is None else dates.EPOCH.year + mean / YEAR - 50
    first_year = int(np.clip(around_mean, 1, dates.USUAL_FIRST_YEAR))
    given = fixed | remembered | Convention(first_year=first_year)
    found = inferred(words, given, written)
    if fixed.order or not np.isnan(found.days[written.has["one"]]).any():
        return found
    other = inferred(words, replace(given, order=None), written)
    if np.isnan(other.days[written.has["one"]]).any() or not other.convention.order:
        return found
    order = other.convention.order
    return other._replace(doubt=f"the dates as {order}, and the model's were {given.order}")
