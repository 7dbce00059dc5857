"""Numbers and dates in cells, against Python's own formatting."""

from datetime import datetime, timedelta

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pyhog._binding.table import Syntax, TableParser
from pyhog._files import dates, numbers
from pyhog._files.dates import Convention

FORMS = {
    "%Y-%m-%dT%H:%M:%S.%fZ": None,
    "%Y/%m/%d %H:%M:%S.%f": None,
    "%d.%m.%Y %H:%M:%S,%f": "day-first",
    "%m/%d/%Y %I:%M:%S.%f %p": "month-first",
    "%a, %d %b %Y %H:%M:%S.%f GMT": None,
    "%B %d, %Y %H:%M:%S.%f+0000": None,
}


@given(st.lists(st.datetimes(datetime(1600, 1, 1)), min_size=1), st.sampled_from(list(FORMS)))
def test_dates(moments, form):
    found = dates.Written([each.strftime(form) for each in moments]).days(Convention(FORMS[form]))
    days = [(each - datetime(1970, 1, 1)).total_seconds() / 86400 for each in moments]
    np.testing.assert_allclose(found, days, rtol=0, atol=2e-9)


@pytest.mark.parametrize(
    "word", ["2023-02-29", "2024-13", "1234-05", "1.2.10", "10:75", "Mars 2020"]
)
def test_what_is_no_date(word):
    assert not dates.is_date(word)


@given(st.lists(st.integers(-(10**17), 10**17) | st.integers(-2000, 2000), min_size=1))
def test_money(cents):
    words = [f"{'-' * (each < 0)}${abs(each) // 100:,}.{abs(each) % 100:02}" for each in cents]
    assert numbers.read_all(words)[0].tolist() == [each / 100 for each in cents]


@given(st.lists(st.timedeltas(timedelta(-999), timedelta(999)), min_size=1))
def test_durations(spans):
    for spell in (str, lambda span: str(pd.Timedelta(span))):
        found = dates.Written(list(map(spell, spans))).days(Convention())
        np.testing.assert_allclose(found, [each / timedelta(1) for each in spans], 0, 1e-10)


@given(st.lists(st.text("0157.,-% $(e\0\uff11", max_size=7), min_size=1))
def test_many_at_once_read_as_each_alone(words):
    words += ["0,125", "1,125", "0.125", "1.125", "0%", "0", "$-", "1.000", "0.000"]
    alone = zip(*map(numbers.read, words), strict=True)
    for found, expected in zip(numbers.read_all(words), alone, strict=True):
        np.testing.assert_array_equal(found, expected)


@given(st.from_regex(r"[+-]?[0-9]{0,4}[.,]?[0-9]{0,4}(e-?[0-9])?", fullmatch=True))
def test_the_c_parser_reads_a_plain_number_as_python_does(word):
    parser = TableParser(Syntax(";"), 2, 2, None, (), False)
    parsed, (value, mark, _) = parser.parse(f"1;{word}\n".encode(), [1], []), numbers.read(word)
    np.testing.assert_equal((parsed.numbers[0, 0], parsed.marks[0, 0]), (value, mark))
