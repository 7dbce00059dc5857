"""What only a workbook has: typed cells beside text, formats, merged cells and hidden sheets."""

import datetime as dt
import io
import signal
import threading
import zipfile

import openpyxl
import pytest

import pyhog
from pyhog._files import workbook
from tests.support import dense


@pytest.fixture
def read(tmp_path):
    def write_and_read(cells, shown_as=None, change=None, others=(), **options):
        book = openpyxl.Workbook()
        book.active.append(["y", "x", *["z"] * bool(others)])
        for row, cell in enumerate(cells):
            book.active.append([row, cell, *others[row : row + 1]])
            book.active.cell(row + 2, 2).number_format = shown_as or "General"
        if change:
            change(book)
        book.save(tmp_path / "book.xlsx")
        return pyhog.read(tmp_path / "book.xlsx", **options)

    return write_and_read


def first(data):
    return dense(data.X)[:, 0].tolist()


def test_a_number_is_itself_whatever_marks_the_text_has(read):
    assert read([1.125, 2.375], others=["0,5", "1,5"]).X.tolist() == [[1.125, 0.5], [2.375, 1.5]]
    assert first(read([1.125, "0,5", 2.5, "1.200"])) == [1.125, 0.5, 2.5, 1200]


def test_numbers_among_levels(read, monkeypatch):
    monkeypatch.setattr(workbook, "CELLS_IN_PIECE", 0)
    assert read([2] * 150 + [3.5, "5+"] * 100).names == ("x=2", "x=3.5", "x=5+")


@pytest.mark.parametrize("shown_as", ["h:mm", "[h]:mm:ss"])
def test_times_of_a_day_or_more(read, tmp_path, shown_as):
    data = read(values := [0.25, 1, 1.25, 0.75, 30.5], shown_as)
    assert first(data) == values
    (tmp_path / "export").write_text("y,x\n1,6:00:00\n2,732:00:00\n")
    assert first(pyhog.read(tmp_path / "export", like=pyhog.fit(data))) == [0.25, 30.5]


def test_the_first_day_of_1900_among_dates_is_a_date(read):
    assert first(read([dt.date(1900, 1, 1), dt.date(1970, 1, 2)], "yyyy-mm-dd")) == [-25567, 1]


def test_a_date_before_1900_is_refused(read):
    with pytest.raises(ValueError, match=r"row 3, column 1 .* is not a date"):
        read([dt.date(1920, 1, 1), dt.date(1850, 1, 1), dt.date(1930, 1, 1)], "yyyy-mm-dd")


def test_a_merged_cell_is_in_each_of_its_rows(read):
    def merge(book):
        book.active.insert_cols(1)
        book.active.insert_rows(1, 2)
        book.active.merge_cells("C4:C6")
        book.active.merge_cells("C7:C8")

    data = read(["North"] * 3 + ["South"] * 2 + ["North"], change=merge)
    assert (data.names, first(data)) == (("x=North", "x=South"), [1, 1, 1, 0, 0, 1])


def test_a_row_of_totals(read):
    with pytest.warns(UserWarning, match="Left out row 4, the last, as a row of totals"):
        assert first(read([2023, 2024, "Total"])) == [2023, 2024]


def test_a_carriage_return_stays_in_its_cell(read):
    assert first(read(["a\rb", "c", "a\rb"])) == [1, 0, 1]


def test_the_default_sheet_is_the_first_that_is_visible(read):
    def hide(book):
        book.create_sheet("lookup", 0).sheet_state = "veryHidden"
        for row in (["code", "rate"], [1, 10], [2, 30]):
            book["lookup"].append(row)
        book.active = 1

    assert read([1, 2], change=hide).names == ("x",)
    assert read([1, 2], change=hide, sheet="lookup").names == ("rate",)


def test_only_the_chosen_sheets_values_count_towards_its_size(read):
    def enlarge(book):
        book.active["IV1048576"].number_format = "0.00"
        book.create_sheet("notes")["XFD20000"] = "end"

    assert first(read([1, 2], change=enlarge, sheet="Sheet")) == [1, 2]
    with pytest.raises(ValueError, match="reaches XFD20000, past the limit"):
        read([1, 2], change=enlarge, sheet="notes")


def test_ctrl_c_does_not_wait_for_the_sheet_to_load():
    release = threading.Event()

    def load():
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        release.wait()

    with pytest.raises(KeyboardInterrupt):
        workbook._interruptibly(load)
    release.set()


def test_a_sheet_whose_cells_have_no_references(tmp_path):
    openpyxl.Workbook().save(empty := io.BytesIO())
    rows = "<row><c><v>1</v></c><c><v>2.5</v></c></row>" * 3
    sheet = f"<worksheet><sheetData>{rows}</sheetData></worksheet>"
    with zipfile.ZipFile(empty) as source, zipfile.ZipFile(tmp_path / "book", "w") as target:
        for name in source.namelist():
            target.writestr(name, sheet if "sheet1" in name else source.read(name))
    assert first(pyhog.read(tmp_path / "book")) == [2.5] * 3
