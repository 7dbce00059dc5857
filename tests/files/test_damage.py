"""A known table, in a drawn dialect and with drawn damage, reads as itself or is refused."""

import csv
import io
import warnings

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import pyhog
from pyhog._files import delimited, lines
from tests.support import dense

WORDS = ["light blue", "a, b", "c;d", '5" bolt', "é", "two\nlines", "it's", "#1", "NA"]
STRAYS = ['"', '"open', 'shut"', '"5" bolt"', '"nut 3""', '"a\\""', "'x"]


@st.composite
def tables(draw):
    """Each row is a label, two numbers, a word and a note."""
    words = ["red", *draw(st.lists(st.sampled_from(WORDS), max_size=2, unique=True))]
    number = st.integers(-9999, 9999).map(lambda n: n / 4)
    row = st.tuples(
        st.sampled_from(["yes", "no"]), number, st.none() | number, st.sampled_from(words)
    )
    rows = draw(st.lists(row, min_size=3, max_size=40))
    return [[*each, "fine"] for each in [*rows, *(("yes", 1.25, 3.5, w) for w in words * 2)]] + [
        ["no", 0.5, 0.5, words[0], "fine"]
    ]


dialects = st.fixed_dictionaries(
    {
        "marks": st.sampled_from([",.", "\t.", ";,", "|.", "\t,"]),
        "end": st.sampled_from(["\n", "\r\n", "\r"]),
        "quoting": st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
        "gap": st.sampled_from(["", "NA", "?", "null"]),
        "header": st.booleans(),
        "title": st.sampled_from(["", "Results", "# made by a script"]),
        "spare": st.integers(0, 2),
        "encoding": st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
        "block": st.sampled_from([64, 500, 1 << 19]),
    }
)
damages = st.lists(
    st.tuples(st.integers(0, 99), st.sampled_from([*STRAYS, "lost cell", "extra cell", "blank"])),
    max_size=2,
    unique_by=lambda each: each[1] in ("lost cell", "extra cell") or each,
)


def written(rows, dialect, damage):
    delimiter, point = dialect["marks"]

    def cell(value):
        text = io.StringIO()
        value = dialect["gap"] if value is None else value
        word = str(value).replace(".", point) if isinstance(value, float) else value
        csv.writer(text, delimiter=delimiter, quoting=dialect["quoting"]).writerow([word, ""])
        return text.getvalue().rpartition(delimiter)[0]

    cells = [list(map(cell, row)) for row in rows]
    for at, how in sorted(damage, key=lambda each: each[1] not in STRAYS):
        row = cells[at % len(cells)]
        if how == "lost cell":
            del row[1]
        elif how == "extra cell":
            row.insert(1, "7")
        elif how == "blank":
            row[0] = dialect["end"] + row[0]
        else:
            row[-1] = how
    spare = [""] * dialect["spare"] * dialect["header"]
    text = [delimiter.join(row + spare) for row in cells]
    header = [delimiter.join(map(cell, ["y", "a", "b", "word", "note"]))] * dialect["header"]
    before = [dialect["title"]] * bool(dialect["title"]) + header
    return dialect["end"].join([*before, *text, ""]).encode(dialect["encoding"])


def expected(rows):
    a, b = np.array([row[1:3] for row in rows], float).T
    gaps = np.isnan(b)
    levels = sorted({row[3] for row in rows})
    one_hot = [[row[3] == level for level in levels] for row in rows]
    indicator = [gaps] * bool(gaps.any())
    return np.column_stack([a, np.where(gaps, np.nanmean(b), b), *indicator, one_hot])


@settings(max_examples=400, phases=[Phase.generate])
@given(rows=tables(), dialect=dialects, damage=damages)
def test_that_table_or_a_refusal_that_names_the_line(tmp_path_factory, rows, dialect, damage):
    path = tmp_path_factory.getbasetemp() / "damaged"
    path.write_bytes(written(rows, dialect, damage))
    with pytest.MonkeyPatch.context() as patch, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Filled")
        patch.setattr(lines, "BLOCK_BYTES", dialect["block"])
        patch.setattr(delimited, "BYTES_PER_TEXT_COLUMN", 0)
        try:
            data, refusal = pyhog.read(path, ignore=4), ""
        except ValueError as error:
            refusal = str(error)
    if refusal:
        assert {how for _, how in damage} - {"blank"}, refusal
        assert ", line " in refusal, refusal
        assert "quote" in refusal or "cells" in refusal or "--header" in refusal, refusal
    else:
        assert data.y.tolist() == [row[0] for row in rows]
        np.testing.assert_allclose(dense(data.X), expected(rows), atol=1e-9)
