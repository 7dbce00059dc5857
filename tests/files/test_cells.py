"""Numbers and dates in cells, against Python's own formatting."""

from datetime import datetime

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pyhog._files import dates, numbers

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
    found = dates.read([each.strftime(form) for each in moments], FORMS[form])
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
    assert numbers.read_all(words, ".", "$").tolist() == [each / 100 for each in cents]


@given(st.lists(st.text("0157.,-% $(e\0\uff11", max_size=7), min_size=1), st.data())
def test_many_at_once_read_as_each_alone(words, data):
    mark = data.draw(st.sampled_from([".", ",", "usual", "unknown"]))
    words += ["0,125", "1,125", "0.125", "1.125", "0%", "0"]
    for unit in ("", "%", "$"):
        alone = np.array([numbers.read(word, mark, unit) for word in words], float)
        np.testing.assert_array_equal(numbers.read_all(words, mark, unit), alone)
