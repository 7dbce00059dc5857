"""Cells that can be misread: marks, centuries, clocks, gaps and totals."""

import csv
import datetime as dt
import warnings

import numpy as np
import pandas as pd
import pytest

import pyhog
from pyhog._files import lines
from pyhog._model.summary import as_text
from tests.support import dense

SECOND = 1 / 86_400


def days(*dates):
    return np.array(dates, "datetime64[D]").astype(float).tolist()


@pytest.fixture
def read(tmp_path):
    def write_and_read(cells, delimiter=",", others=None, **options):
        frame = pd.DataFrame({"y": np.arange(len(cells)) ** 2, "x": cells, **(others or {})})
        frame.to_csv(tmp_path / "table", sep=delimiter, index=False)
        return pyhog.read(tmp_path / "table", **options)

    return write_and_read


@pytest.fixture
def small_pieces(monkeypatch):
    monkeypatch.setattr(lines, "BLOCK_BYTES", 256)
    monkeypatch.setattr("pyhog._files.delimited.BYTES_PER_TEXT_COLUMN", 0)


def first(data):
    return dense(data.X)[:, 0].tolist()


def reloaded(data, tmp_path):
    pyhog.fit(data).save(tmp_path / "model")
    return pyhog.load(tmp_path / "model")


@pytest.mark.parametrize(
    ("cells", "delimiter", "options", "row", "value"),
    [
        (["12.500", "48.200"], "\t", {"decimal": ","}, "12.500", 12500),
        (["1,250,000", "48,200", "950"], ",", {}, "48,200", 48200),
        (["1.234", "2.5"], ";", {}, "1.234", 1.234),
        (["1,234", "2,5"], ";", {}, "1,234", 1.234),
        (["1,5", "2"], "\t", {}, "1.200", 1200),
        (["1.5", "2"], ",", {}, "2,5", 2.5),
        (["13/01/2024", "01/02/2024"], ",", {}, "01/02/1970", 31),
        (["1/2/30", "3/4/31"], ",", {"dates": ["day-first", "since-1900"]}, "1/1/30", -14610),
        (["59:41", "1:00:12"], ",", {}, "12:00", 720 * SECOND),
        (["1", "-999", "3"], ",", {"gaps": -999}, "-999.0", 2),
        (["1", "At-Large", "3"], ",", {"gaps": "At-Large"}, "at-large", 2),
    ],
    ids=range(11),
)
@pytest.mark.filterwarnings("ignore:Filled")
def test_a_model_remembers_its_reading(read, tmp_path, cells, delimiter, options, row, value):
    model = reloaded(read(cells, delimiter, **options), tmp_path)
    assert first(read([row], delimiter, like=model)) == pytest.approx([value])


def test_it_remembers_through_a_second_encoding(read):
    data = read(["1,5", "2,5", "7"], "\t", {"z": [1, 2, 1]})
    model = pyhog.fit(data, categorical="z")
    assert first(read(["1.200"], "\t", {"z": [1]}, like=model)) == [1200]


def test_a_mark_is_not_carried_to_a_table_that_is_written_otherwise(read):
    model = pyhog.fit(read(["1.5", "2.5", "4"], ",", {"z": ["1.5", "2", "7"]}))
    assert first(read(["1.200"], ",", {"z": ["3,5"]}, like=model)) == [1200]
    with pytest.raises(ValueError, match=r"'1,200' may have .*--decimal"):
        read(["1,200"], ";", {"z": ["3"]}, like=model)


@pytest.mark.usefixtures("small_pieces")
def test_a_mark_that_changes_late_in_a_prediction_is_an_error(read):
    model = pyhog.fit(read(["1.5", "2.5"]))
    with pytest.raises(ValueError, match="--decimal"):
        read(["1.200"] * 900 + ["3,5"], like=model)


@pytest.mark.usefixtures("small_pieces")
@pytest.mark.parametrize("place", [0, 1000, 1999])
def test_one_comma_settles_the_table_wherever_it_is(read, place):
    others = {"z": ["2,5" if row == place else "2" for row in range(2000)]}
    with pytest.warns(UserWarning, match="1.234 as 1234 in x.*--decimal"):
        assert first(read(["1.100", "8.250"] * 1000, "\t", others)) == [1100, 8250] * 1000


@pytest.mark.parametrize(
    ("cells", "values", "doubt"),
    [
        (
            ["3/14/55", "11/30/68", "1/15/69"],
            days("1955-03-14", "1968-11-30", "1969-01-15"),
            "since",
        ),
        (["3/14/20", "1/1/45", "3/3/60", "1/15/75"], None, "'1/1/45' as 1945-01-01"),
        (["3/14/50", "3/15/55"], days("2050-03-14", "2055-03-15"), "since-1940"),
        (["98-11-28", "99-12-30"], days("1998-11-28", "1999-12-30"), "day-first"),
        (["23-11-28", "24-01-02"], None, "--dates. such as year-first"),
        (["48:10", "55:02"], [48 / 24 + 600 * SECOND, 55 / 24 + 120 * SECOND], "minutes-first"),
        (["23:10", "1:00:12"], None, "minutes-first"),
        (["15.3.24", "16.4.24"], days("2024-03-15", "2024-04-16"), "--categorical"),
        (["3-15-24", "4-16-24"], days("2024-03-15", "2024-04-16"), "--categorical"),
        (["03/2024", "4/2024"], days("2024-03-01", "2024-04-01"), "--categorical"),
        (["Mar-24", "Apr-24"], days("2024-03-01", "2024-04-01"), "--categorical"),
    ],
    ids=lambda each: str(each and each[0]),
)
def test_a_doubtful_time_names_the_option(read, cells, values, doubt):
    with pytest.warns(UserWarning, match=f"In x, read.*{doubt}"):
        data = read(cells)
    assert data.names == ("x",)
    assert values is None or first(data) == pytest.approx(values)


@pytest.mark.parametrize(
    ("cells", "options", "values"),
    [
        (["23-11-28", "24-01-02"], {"dates": "year-first"}, days("2023-11-28", "2024-01-02")),
        (["3/14/50", "3/15/29"], {"dates": "since-1925"}, days("1950-03-14", "1929-03-15")),
        (["3/14/99", "3/15/24"], {}, days("1999-03-14", "2024-03-15")),
        (["48:10", "1:00:12"], {}, [2890 * SECOND, 3612 * SECOND]),
        (["03:45", "12:00"], {"dates": "minutes-first"}, [225 * SECOND, 720 * SECOND]),
        (["1:02.5", "58:00.25"], {}, [62.5 * SECOND, 3480.25 * SECOND]),
        (["24:00", "12:00"], {}, [1, 0.5]),
        (["120:00:00", "-6:00:00", "1 days 12:00:00"], {}, [5, -0.25, 1.5]),
        ([" $1,200.00 ", " $-   ", " $(12.00)", "$   7.00"], {}, [1200, 0, -12, 7]),
    ],
    ids=range(9),
)
def test_with_no_doubt(read, cells, options, values):
    assert first(read(cells, **options)) == pytest.approx(values)


def test_a_new_tables_dates_are_read_by_their_own_words(read):
    born = pyhog.fit(read(["1950-01-01", "1980-01-01"]))
    assert first(read(["3/14/55", "1/2/70"], like=born)) == days("1955-03-14", "1970-01-02")
    timed = pyhog.fit(read(["0:50:00", "1:10:00"]))
    assert first(read(["48:00", "1:00:00"], like=timed)) == pytest.approx([0.8 / 24, 1 / 24])
    european = pyhog.fit(read(["13/01/2024", "01/02/2024"]))
    with pytest.warns(UserWarning, match="as month-first, and the model's were day-first"):
        assert first(read(["01/13/1970", "01/02/1970"], like=european)) == [12, 1]


@pytest.mark.usefixtures("small_pieces")
def test_an_order_that_changes_late_in_a_prediction_is_an_error(read):
    european = pyhog.fit(read(["13/01/2024", "01/02/2024"]))
    with pytest.raises(ValueError, match="is not day-first"):
        read(["01/02/1970"] * 900 + ["01/13/1970"] * 900, like=european)


def test_one_impossible_day_is_an_error_and_does_not_turn_the_column(read):
    with pytest.raises(ValueError, match=r"line 4, .*'31/02/24' is not day-first"):
        read(["13/02/24", "28/02/24", "31/02/24", "01/03/24"])


def test_an_unknown_way_to_read_dates(read):
    with pytest.raises(ValueError, match=r"dates must be .* not 'iso'"):
        read(["1"], dates="iso")


@pytest.mark.parametrize(
    "cells",
    [
        [f"{year}-{(year + 1) % 100:02}" for year in range(2003, 2013)],
        ["1.2.10", "1.3.11"],
        ["0", "+", "++", "+++"],
        ["*", "**"],
        ["yes", "unknown"],
    ],
    ids=lambda each: each[0],
)
def test_what_only_looks_like_dates_or_gaps_is_levels(read, cells):
    assert read(cells * 5).names == tuple(f"x={each}" for each in sorted(cells))


@pytest.mark.usefixtures("small_pieces")
@pytest.mark.parametrize("gap", ["Unknown", "missing", "Not reported", "#REF!", "\u2014", "***"])
@pytest.mark.parametrize("step", [1, -1])
def test_words_for_a_gap_among_numbers(read, gap, step):
    with pytest.warns(UserWarning, match="Filled 400 missing cells"):
        data = read([*range(501), *[gap] * 400][::step])
    assert first(data)[::step] == pytest.approx([*range(501), *[250] * 400])


def test_further_gaps_among_dates_and_labels(read):
    with warnings.catch_warnings(record=True, action="always") as caught:
        data = read(
            ["1970-01-02", "9999-12-31", "2024-01-01", "1970-01-04"], gaps=["9999-12-31", 4]
        )
    assert (first(data), data.y.tolist()) == ([1, 2, 3], [0, 1, 9])
    assert "Left out 1 row with no label (line 4)" in str(caught[0].message)


@pytest.mark.filterwarnings("ignore:Filled")
@pytest.mark.parametrize(
    ("gap", "options"), [("unknown", {}), ("None given", {"gaps": "None given"})]
)
def test_gaps_in_a_first_row_do_not_make_it_a_header(tmp_path, gap, options):
    rows = [f"3,7,{gap},{gap},{gap}", *(f"{row},{row},1,2,{row}" for row in range(11))]
    (tmp_path / "table").write_text("\n".join(rows))
    assert len(pyhog.read(tmp_path / "table", **options).y) == 12


def test_weights_and_offsets_have_units_too(read):
    others = {"w": ["$10", "$1,200"], "o": ["5%", "50%"]}
    data = read([2, 3], others=others, weights="w", offset="o")
    assert (data.weights.tolist(), data.offset.tolist()) == ([10, 1200], [0.05, 0.5])


def test_a_model_of_plain_numbers_takes_their_export_with_units(read):
    fractions, points = pyhog.fit(read([0.1, 0.5])), pyhog.fit(read([10, 50]))
    assert first(read(["$1,200"], like=points)) == [1200]
    with pytest.warns(UserWarning, match="percentages as fractions"):
        assert first(read(["12%"], like=fractions)) == [0.12]
    with pytest.raises(ValueError, match="'12%' is not in the column's unit"):
        read(["12%"], like=points)


@pytest.mark.usefixtures("small_pieces")
@pytest.mark.parametrize("rows", [9, 900])
def test_a_last_row_of_totals(read, rows):
    shops = [*"ABC" * (rows // 3), "Total"]
    for options in ({}, {"ignore": "x"}):
        with pytest.warns(
            UserWarning, match=f"Left out line {rows + 2}, the last, as a row of tot"
        ):
            assert len(read(shops, others={"z": range(rows + 1)}, **options).y) == rows
    with pytest.warns(UserWarning, match="row of totals"):
        assert first(read([*range(rows), "TOTAL"])) == list(range(rows))
    assert len(read(shops, categorical="x").y) == rows + 1
    with pytest.warns(UserWarning, match="Kept the rows with 'Total' in x"):
        assert len(read(["Total", *shops]).y) == rows + 2


def test_a_gap_in_a_frame_is_the_level_that_its_file_has(read, tmp_path):
    model = pyhog.fit(data := read(["a", "NA", "b", "NA", "a"]))
    with pytest.warns(UserWarning, match="'' for 'NA' in x"):
        found = model.predict(pd.read_csv(tmp_path / "table"))
    assert found == pytest.approx([8, 5, 4, 5, 8], abs=0.01) == model.predict(data)


def test_blanks_around_a_name(tmp_path):
    (path := tmp_path / "table").write_text("y,age \n2,1\n4,2\n")
    frame = pd.read_csv(path)
    assert pyhog.fit(pyhog.read(path)).predict(frame) == pytest.approx([2, 4])
    model = pyhog.fit(frame[["age "]], frame.y)
    assert model.predict(pyhog.read(path, like=model, target="y")) == pytest.approx([2, 4])


def test_truths_are_spelled_as_the_models_classes(tmp_path):
    (path := tmp_path / "table").write_text("y,x\nTRUE,1\nFALSE,2\n")
    (frame := pd.read_csv(path)).to_parquet(typed := tmp_path / "typed")
    model = pyhog.fit(pyhog.read(path), loss="logistic", l2=1)
    assert pyhog.read(typed, like=model).y.tolist() == ["TRUE", "FALSE"]
    model = pyhog.fit(frame[["x"]], frame.y, loss="logistic", l2=1)
    assert pyhog.read(path, target="y", like=model).y.tolist() == ["True", "False"]


def test_a_duration_is_neither_a_date_nor_a_number():
    columns = [[1, 2], [dt.date(2024, 1, 1), dt.date(2024, 1, 2)], [dt.time(1), dt.time(2)]]
    for ours in columns:
        model = pyhog.fit(pd.DataFrame({"x": ours}), [0, 1])
        for other in (each for each in columns if each is not ours):
            with pytest.raises(ValueError, match=r"the cell is a .*, and the model needs a"):
                model.predict(pd.DataFrame({"x": other}))


@pytest.mark.parametrize("label", ["a,=2+3", "a;@SUM(1)", 'a,"=1"', "a,-cmd|x", "=1,=2"])
def test_no_cell_of_a_printed_label_is_a_formula(label):
    cells = [cell for mark in ",;" for cell in next(csv.reader([as_text(label)], delimiter=mark))]
    assert [cell for cell in cells if cell.startswith(tuple("=@+-"))] == []
    assert as_text("(-2,-1]") == "(-2,-1]"
