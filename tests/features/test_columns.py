"""What becomes of each kind of column, in a file and in a frame."""

import io
import os
import threading
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import pyhog
from pyhog._features import tally
from pyhog._files import lines
from tests.support import dense

DAY = (pd.Timestamp("2024-03-13") - pd.Timestamp(0)).days


def as_file(path, cells, **options):
    frame = pd.DataFrame({"y": np.arange(len(cells)), "c": cells, "k": 1})
    frame.to_csv(path / "table.csv", index=False)
    return pyhog.read(path / "table.csv", **options)


@pytest.fixture
def column(tmp_path):
    """The names and values that the cells become."""

    def encoded(cells, **options):
        data = as_file(tmp_path, cells, **options)
        kept = [place for place, name in enumerate(data.names) if name != "k"]
        return [data.names[place] for place in kept], dense(data.X)[:, kept].T.tolist()

    return encoded


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["True", "false", "TRUE"], [1, 0, 1]),
        (["02139", "10001"], [2139, 10001]),
        (["$1,200.50", "-$3", "($35.00)", "$(2)", "4"], [1200.5, -3, -35, -2, 4]),
        (["$1,200", "$15,000"], [1200, 15000]),
        (["12.5-", "\uff11\uff12"], [-12.5, 12]),
        (["12%", "0.5 %", "0"], [0.12, 0.005, 0]),
        (["1 200,5", "3,25 €", "-7"], [1200.5, 3.25, -7]),
        (["2024-03-13", "2024/3/14", "2024-03-13T06:00:00"], [DAY, DAY + 1, DAY + 0.25]),
        (["2024-03-13 08:00+02:00", "2024-03-13 06:00:00 UTC"], [DAY + 0.25] * 2),
        (["13/03/2024", "01/04/2024"], [DAY, DAY + 19]),
        (["3/13/24 6:00 PM", "4/1/24 12:00 AM"], [DAY + 0.75, DAY + 19]),
        (["13.03.2024", "14.03.2024"], [DAY, DAY + 1]),
        (["Mar 13, 2024", "Wed, 13 Mar 2024", "13-MAR-24", "March 2024"], [DAY] * 3 + [DAY - 12]),
        (["06:00", "18:00:00"], [0.25, 0.75]),
    ],
    ids=lambda each: str(each[0]),
)
def test_amounts(column, cells, values):
    assert column(cells) == (["c"], [pytest.approx(values)])


@pytest.mark.parametrize(
    "cells",
    [
        ["NA", "US", "", "NA", "None"],
        ["2", "3", "4", "5more"] * 3,
        ["10-19", "20-29", "10-19"],
        ["true", "false", "maybe"] * 4,
        ["3.1", "3.10", "beta", "007", "7", "beta"] * 6,
    ],
    ids=lambda each: each[0],
)
def test_levels(column, cells):
    levels = sorted(set(cells))
    names = [f"c={level}" if level else "c is missing" for level in levels]
    assert column(cells) == (names, [[cell == level for cell in cells] for level in levels])


def test_codes_are_levels_if_so_named(column):
    assert column(["10", "9", "010", "9"], categorical="c")[0] == ["c=9", "c=10", "c=010"]


def test_accents_are_composed(column):
    assert column(["\u00e9", "e\u0301"]) == (["c=\u00e9"], [[1, 1]])


def test_gaps(column):
    with pytest.warns(UserWarning, match="Filled 6 missing cells") as caught:
        names, values = column(["1", "", "NA", "N/A", "NaN", "NULL", "?", "4"])
    assert (names, len(caught)) == (["c", "c is missing"], 1)
    assert values == [[1, *[2.5] * 6, 4], [0, *[1] * 6, 0]]


@pytest.mark.parametrize(
    ("cells", "cause"),
    [
        (["12", "13", "twelve", "14"], "line 4, .*'twelve'.*--categorical.*--ignore"),
        ([*map(str, range(3000)), *["At-Large"] * 2000], "line 3002, .*'At-Large'.*--gaps"),
        ([*(f"{n / 7:.2f}" for n in range(900)), *(f"<{n}" for n in range(200))], "'<0'"),
        (["$5", "$6", "€7"], "line 4, .*'€7'.*unit"),
        (["5%", "6%", "7"], "line 4, .*'7'.*unit"),
        (["01/02/2024", "03/04/2024"], "line 2, .*day-first or month-first.*--dates"),
        (["13/02/2024", "02/13/2024", "14/02/2024"], "is not (day|month)-first"),
        (["2024-01-01", "2024-01-02", "soon", "2024-01-04"], "line 4, .*'soon' is not a date"),
    ],
    ids=range(8),
)
def test_doubts(column, cells, cause):
    with pytest.raises(ValueError, match=rf"table\.csv.*{cause}"):
        column(cells)


def test_the_order_of_dates_can_be_given_and_is_remembered(tmp_path):
    cells = ["01/02/1970", "01/03/1970"]
    model = pyhog.fit(as_file(tmp_path, cells, dates="month-first"))
    assert model.predict(as_file(tmp_path, ["01/05/1970"], like=model)) == pytest.approx([3])
    assert as_file(tmp_path, cells, dates="day-first").X[:, 0].tolist() == [31, 59]


@pytest.mark.parametrize(
    ("cells", "why"), [([f"id{n}" for n in range(50)], "nearly every row"), ([""] * 9, "empty")]
)
def test_columns_of_no_use_are_left_out_and_named(column, cells, why):
    with pytest.warns(UserWarning, match=f"{why}: c"):
        assert column(cells) == ([], [])


EARLY_AND_LATE = {
    "fractions": (["1", "2"], ["2.5"]),
    "words": (["007", "7", "1.50", "NA", "", "True"], ["A12", "B7"]),
    "words after nothing": ([""], ["red", "blue"]),
    "dates after nothing": ([""], ["2024-01-05", "2024-02-06"]),
    "a day past twelve": (["01/02/2024"], ["13/02/2024"]),
    "a decimal mark": (["1.234", "5"], ["1,5"]),
    "percentages": (["0"], ["5%"]),
}


@pytest.mark.filterwarnings("ignore:Filled")
@pytest.mark.parametrize("piped", [False, True])
@pytest.mark.parametrize(("early", "late"), EARLY_AND_LATE.values(), ids=EARLY_AND_LATE)
def test_a_kind_that_shows_late_is_as_if_it_came_first(tmp_path, monkeypatch, early, late, piped):
    monkeypatch.setattr(lines, "BLOCK_BYTES", 256)
    monkeypatch.setattr("pyhog._files.delimited.BYTES_PER_TEXT_COLUMN", 0)
    rows = [f"{n};{cell}\n" for n, cell in enumerate(early * 600 + late * 300)]
    (tmp_path / "first").write_text("y;c\n" + "".join(rows[::-1]))
    write = threading.Thread(target=(tmp_path / "last").write_text, args=["y;c\n" + "".join(rows)])
    if piped:
        os.mkfifo(tmp_path / "last")
    write.start()
    write.join(0 if piped else None)
    last, first = pyhog.read(tmp_path / "last"), pyhog.read(tmp_path / "first")
    assert last.names == first.names
    np.testing.assert_allclose(dense(last.X), dense(first.X)[::-1], rtol=1e-12)


def test_sampling_the_words_changes_nothing(tmp_path, monkeypatch):
    random, rows = np.random.default_rng(0), 30_000
    frame = pd.DataFrame(
        {
            "y": random.random(rows),
            "id": [f"r{n}" for n in range(rows)],
            "user": [f"u{n % 9000}" for n in range(rows)],
            "when": pd.Timestamp(0) + pd.to_timedelta(np.arange(rows), "h"),
        }
    )
    frame.to_csv(tmp_path / "table", index=False)
    monkeypatch.setattr(lines, "BLOCK_BYTES", 10_000)
    monkeypatch.setattr(tally, "MOST_KEPT_IF_UNIQUE", 4000)
    with pytest.warns(UserWarning, match="every row: id"):
        data = pyhog.read(tmp_path / "table")
    assert data.X.shape == (rows, 9001)
    np.testing.assert_allclose(data.X[:, [0]].toarray()[:, 0], np.arange(rows) / 24)
    monkeypatch.setattr(tally, "MOST_LEVELS", 5000)
    with pytest.raises(ValueError, match=r"'user'\) has more than 5,000 levels"):
        pyhog.read(tmp_path / "table")


@pytest.mark.parametrize(
    ("labels", "options", "expected"),
    [
        ("yes NA no ?", {}, ["yes", "no"]),
        ("none soft - +", {}, ["none", "soft", "-", "+"]),
        ("True False", {}, ["True", "False"]),
        ("1.5 nan 2", {}, [1.5, 2]),
        ("$5 $1.50", {}, [5, 1.5]),
        ("EU NA", {"categorical": "y"}, ["EU", "NA"]),
    ],
)
def test_labels(tmp_path, labels, options, expected):
    (tmp_path / "table").write_text("y,a\n" + "".join(f"{each},1\n" for each in labels.split()))
    with warnings.catch_warnings(record=True, action="always") as caught:
        data = pyhog.read(tmp_path / "table", **options)
    lost = len(labels.split()) - len(expected)
    assert (data.y.tolist(), len(caught)) == (expected, bool(lost))
    assert all(f"Left out {lost} row" in str(each.message) for each in caught)


def test_a_weight_is_as_the_row_repeated():
    frame = pd.read_csv(io.StringIO("a,c,y\n1,p,2\n,q,3\n5,q,1\n9,p,7\n100,p,0\n"))
    weights = np.array([1, 2, 30, 1, 0])
    repeated = frame.loc[frame.index.repeat(weights)]
    with pytest.warns(UserWarning, match="Filled"):
        one = pyhog.fit(frame[["a", "c"]], frame["y"], sample_weight=weights, l2=0.1, tol=1e-12)
    with pytest.warns(UserWarning, match="Filled"):
        other = pyhog.fit(repeated[["a", "c"]], repeated["y"], l2=0.1, tol=1e-12)
    np.testing.assert_allclose(one.coef, other.coef, atol=1e-5)


@pytest.mark.parametrize("make", [pd.DataFrame, pl.DataFrame, pa.table])
def test_too_many_levels_in_a_frame_are_refused_before_they_are_spelled(monkeypatch, make):
    monkeypatch.setattr(tally, "MOST_LEVELS", 50)
    assert (
        len(pyhog.fit(make({"c": np.arange(60) % 50}), np.arange(60), categorical="c").coef) == 49
    )
    monkeypatch.delattr("pyhog._files.frames.table_of")
    with pytest.raises(ValueError, match=r"'c'\) has more than 50 levels"):
        pyhog.fit(make({"c": np.arange(60)}), np.arange(60), categorical="c")


def test_levels_that_were_sampled_are_counted_again(tmp_path, monkeypatch):
    monkeypatch.setattr(lines, "BLOCK_BYTES", 1000)
    monkeypatch.setattr(tally, "MOST_KEPT_IF_UNIQUE", 100)
    monkeypatch.setattr(tally, "MOST_KEPT", 200)
    names = as_file(tmp_path, range(9000), categorical="c").names
    assert names == ("k", *(f"c={n}" for n in range(9000)))
