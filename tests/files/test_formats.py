"""One table in every format."""

import gzip
import io
import os
import threading
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pytest

import pyhog
from pyhog._files import npy, opening, parquet
from tests.support import dense

FRAME = pd.DataFrame(
    {
        "y": [1.5, 2, 3, 4],
        "size": [2, None, 5, 8],
        "day": pd.to_datetime(["1970-01-02", "1970-01-03", "1970-01-05", "1970-02-01"]),
        "colour": ["red", "light blue", "red", "red"],
    }
)
NAMES = ("size", "day", "size is missing", "colour=light blue", "colour=red")
ROWS = [[2, 1, 0, 0, 1], [5, 2, 1, 1, 0], [5, 4, 0, 0, 1], [8, 31, 0, 0, 1]]
CSV = FRAME.to_csv(index=False).encode()
ARFF = b"""% a comment
@RELATION paint
@attribute size numeric
@attribute 'day' date "yyyy-MM-dd"
@attribute colour { red, 'light blue' }
@attribute y real

@data
"""
NUMBERS = np.arange(12.0).reshape(4, 3) ** 2

pytestmark = pytest.mark.filterwarnings("ignore:Filled 1 missing")


def saved(save, *arguments, **more):
    save(file := io.BytesIO(), *arguments, **more)
    return file.getvalue()


def zipped(members):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return file.getvalue()


def workbook(**sheets):
    with pd.ExcelWriter(file := io.BytesIO(), engine="openpyxl") as writer:
        for name, frame in sheets.items():
            frame.to_excel(writer, sheet_name=name, index=False, startrow=2, startcol=1)
    return file.getvalue()


def far_cell():
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1000000"] = 1
    return saved(book.save)


@pytest.fixture
def read(tmp_path):
    def write_and_read(content, **options):
        (tmp_path / "file").write_bytes(content)
        return pyhog.read(tmp_path / "file", **options)

    return write_and_read


def assert_is_the_table(data):
    assert (data.y.tolist(), data.names, data.target) == (FRAME["y"].tolist(), NAMES, "y")
    assert dense(data.X).tolist() == ROWS


FORMATS = {
    "zip": zipped({"d/": "", "d/t.csv": CSV, "__MACOSX/d/._t.csv": "", "README.md": "Hello"}),
    "gzip in zip": zipped({"t.csv.gz": gzip.compress(CSV)}),
    "zstd": pa.compress(CSV[:40], "zstd", True) + pa.compress(CSV[40:], "zstd", True),
    "parquet": FRAME.to_parquet(),
    "zipped parquet": zipped({"t": FRAME.to_parquet()}),
    "xlsx": workbook(empty=pd.DataFrame(), table=FRAME),
    "records": saved(np.save, FRAME.to_records(False, column_dtypes={"colour": "U12"})),
    "columns": saved(
        np.savez, **{n: np.array(c, str if c.dtype.kind == "O" else None) for n, c in FRAME.items()}
    ),
    "arff": ARFF + b"2,1970-01-02,red,1.5\n?,'1970-01-03','light blue',2\n% more, 1\n"
    b'5,1970-01-05,"red",3\n8, 1970-02-01, red, 4\n',
    "sparse arff": ARFF + b"{0 2,1 1970-01-02,3 1.5}\n{0 ?,1 1970-01-03,2 'light blue',3 2}\n"
    b"{0 5, 1 1970-01-05, 3 3}\n{0 8,1 1970-02-01,3 4}\n",
}


@pytest.mark.parametrize("content", FORMATS.values(), ids=FORMATS)
def test_from_a_file_and_from_a_pipe(read, tmp_path, content):
    assert_is_the_table(read(content))
    os.mkfifo(pipe := tmp_path / "pipe")
    (writer := threading.Thread(target=pipe.write_bytes, args=[content])).start()
    assert_is_the_table(pyhog.read(pipe))
    writer.join()


@pytest.mark.parametrize(
    "content",
    [
        saved(np.save, NUMBERS),
        saved(np.save, np.asfortranarray(NUMBERS).astype(">i2")),
        saved(np.savez, NUMBERS),
        saved(np.savez_compressed, y=NUMBERS[:, 0], X=NUMBERS[:, 1:]),
        saved(np.savez, NUMBERS[:, 1:], NUMBERS[:, 0]),
    ],
    ids=range(5),
)
def test_arrays(read, monkeypatch, content):
    monkeypatch.setattr(npy, "PIECE_BYTES", 50)
    data = read(content)
    assert (np.c_[data.y, data.X].tolist(), data.names) == (NUMBERS.tolist(), None)


def test_parts_in_the_order_of_their_numbers(tmp_path, monkeypatch):
    monkeypatch.setattr(parquet, "BATCH_VALUES", 1)
    (tmp_path / "_SUCCESS").touch()
    FRAME[:2].to_parquet(tmp_path / "part.2.parquet")
    FRAME[2:2].to_parquet(tmp_path / "part.3.parquet")
    FRAME[2:].iloc[:, ::-1].to_parquet(tmp_path / "part.10.parquet")
    assert_is_the_table(pyhog.read(tmp_path))
    FRAME.drop(columns="size").to_parquet(tmp_path / "part.11.parquet")
    with pytest.raises(ValueError, match=r"part part\.11\.parquet .*'size'"):
        pyhog.read(tmp_path)
    (tmp_path / "part.11.parquet").write_bytes(CSV)
    with pytest.raises(ValueError, match=r"part part\.11\.parquet .*not Parquet"):
        pyhog.read(tmp_path)


def test_folders_that_hold_a_column(tmp_path):
    FRAME.to_parquet(tmp_path, partition_cols=["colour"])
    data = pyhog.read(tmp_path)
    assert (data.names, dense(data.X)[data.y.argsort()].tolist()) == (NAMES, ROWS)


def test_other_sheets_are_named(read):
    content = workbook(first=FRAME[["y", "day"]], second=FRAME)
    with pytest.warns(UserWarning, match="only the sheet 'first' of 'first', 'second'"):
        assert read(content).names == ("day",)
    assert_is_the_table(read(content, sheet="second"))


REFUSED = {
    "2 files": zipped({"a.csv": CSV, "b.csv": CSV}),
    "truncated zip": FORMATS["zip"][:-30],
    "truncated": FORMATS["zstd"][:-3],
    "ends early": saved(np.save, NUMBERS)[:-1],
    "pickled objects": saved(np.save, np.array([[{}, 1]])),
    "not a table": saved(np.save, np.ones((2, 2, 2))),
    "should have X and y": saved(np.savez, X=NUMBERS, y=[1, 2]),
    "past the limit of 200,000,000 cells": far_cell(),
    "not a workbook": zipped({"[Content_Types].xml": "", "word/document.xml": ""}),
    "more than 3 times": gzip.compress(gzip.compress(gzip.compress(gzip.compress(CSV)))),
    "line 10: the row has 3 cells": ARFF + b"2,1970-01-02,red,1\n2,red,1\n",
    "line 9: .*not a sparse row": ARFF + b"{9 1}\n",
}


@pytest.mark.parametrize("cause", REFUSED)
def test_refusals(read, cause):
    with pytest.raises(ValueError, match=f"file.*{cause}"):
        read(REFUSED[cause])


@pytest.mark.parametrize("pack", [gzip.compress, lambda text: zipped({"t": text})])
def test_the_limit_on_unpacked_size(read, monkeypatch, pack):
    content = pack(b"1,2\n" * 10**6)
    monkeypatch.setattr(opening, "SUSPECT_BYTES", 1000)
    monkeypatch.setattr(opening, "MOST_RATIO", 100)
    assert len(read(content).y) == 10**6
    monkeypatch.setattr(opening, "FREE_BYTES", 10**6)
    with pytest.raises(ValueError, match="unpacks past the limit"):
        read(content)


def test_a_file_past_that_limit_is_refused_before_its_rows_are_parsed(read, monkeypatch):
    monkeypatch.setattr(opening, "MOST_RATIO", 10)
    monkeypatch.setattr(opening, "SUSPECT_BYTES", 1000)
    monkeypatch.setattr(opening, "FREE_BYTES", 5 * 10**7)
    with pytest.raises(ValueError, match="unpacks past the limit"):
        read(gzip.compress(b"1,2\n" * 10**5 + b"1,2,3\n" * 10**7, 1))
