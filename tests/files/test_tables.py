"""Tables as people, Windows and spreadsheets save them."""

import gzip
import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pyhog
from pyhog._files import lines
from tests.support import shared

CLEAN = "y,größe,b\n1,0.5,1234.25\n0,-2,3\n1,4,0.001\n"
EXPECTED = ([[0.5, 1234.25], [-2, 3], [4, 0.001]], [1, 0, 1])
FRAME = pd.read_csv(io.StringIO(CLEAN))
STRICT = {"missing": "error"}
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "table"

    def write_and_read(content, **options):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return pyhog.read(path, **options)

    return write_and_read


def contents(data):
    return data.X.tolist(), data.y.tolist()


SPELLINGS = {
    "clean": CLEAN,
    **{repr(mark): CLEAN.replace(",", mark) for mark in ("\t", ";", "|", "  ", ", ")},
    **{repr(end): CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\n\n", "\n,,\n", ",\n")},
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "cp1252")},
    "decimal commas": SEMICOLONS,
    "thousands": SEMICOLONS.replace("1234", "1.234"),
    "quoted thousands": CLEAN.replace("1234.25", '"1,234.25"'),
    "quoted": FRAME.to_csv(index=False, quoting=1),
    "quoted decimal commas": FRAME.to_csv(index=False, decimal=","),
    "minus sign": CLEAN.replace("-", "\u2212"),
    "title": f"Results, as of 2024\n\n{CLEAN}".replace(", as", " as"),
    "padded title": f"Results;;\n;;\n{SEMICOLONS}",
    "sep line": f"sep=;\n{SEMICOLONS}",
    "comments": f"# made by hand\n{CLEAN}# the end\n",
    "numpy header": f"# {CLEAN}",
    "pandas index": FRAME.to_csv(),
    "r row names": FRAME.to_csv(index_label=False),
    "spare delimiters": CLEAN.replace("\n", ",,\n").replace(",,", "", 1),
    "repeated header": CLEAN.replace("\n0,", "\ny,größe,b\n0,"),
    "doubled returns": CLEAN.replace("\n", "\r\r\n"),
    "single quotes": FRAME.to_csv(index=False, quoting=1, quotechar="'"),
    "r table": FRAME.to_csv(index_label=False, sep=" ", quoting=2),
    "markdown fence": f"```csv\n{CLEAN}```\n",
    "no last newline": CLEAN.rstrip(),
    "parquet": FRAME.set_index(pd.Index([7, 3, 4])).to_parquet(),
    "gzipped parquet": gzip.compress(FRAME.to_parquet()),
}


@pytest.mark.parametrize("content", SPELLINGS.values(), ids=SPELLINGS)
def test_every_spelling_reads_the_same(read, content):
    data = read(content)
    assert contents(data) == EXPECTED
    assert (data.names, data.target) == (("größe", "b"), "y")


@pytest.mark.parametrize("text", [CLEAN, SEMICOLONS])
def test_without_a_header(read, text):
    data = read(text.partition("\n")[2])
    assert (contents(data), data.names, data.target) == (EXPECTED, None, 0)


@pytest.mark.parametrize("target", ["kind", 2, -1, "2"])
@pytest.mark.parametrize("form", ["to_csv", "to_parquet"])
def test_a_text_target_and_an_ignored_column(read, target, form):
    frame = pd.DataFrame({"id": ["a,\nb", "c"], "x": [True, False], "kind": ["007 x", "é"]})
    data = read(getattr(frame, form)(index=False), target=target, ignore=["id"])
    assert contents(data) == ([[1], [0]], ["007 x", "é"])


@given(
    values=st.lists(
        st.lists(st.floats(-1e30, 1e30), min_size=3, max_size=3), min_size=1, max_size=30
    ),
    marks=st.sampled_from([",.", "\t.", ";,", "\t,"]),
    end=st.sampled_from(["\n", "\r\n", "\r"]),
)
def test_round_trip_in_small_blocks(read, values, marks, end):
    frame = pd.DataFrame(values, columns=list("yab"))
    text = frame.to_csv(index=False, sep=marks[0], decimal=marks[1], lineterminator=end)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(lines, "BLOCK_BYTES", 200)
        data = read(text, decimal=marks[1])
        with pytest.raises(ValueError, match=f"line {len(values) + 2}, column 2"):
            read(text + marks[0].join("12?"), decimal=marks[1], **STRICT)
    assert np.c_[data.y, data.X].tolist() == values


@pytest.mark.parametrize(
    ("content", "options", "cause"),
    [
        (CLEAN.replace("-2", "two"), {}, r"line 3, column 1 \('größe'\): 'two' is not a number"),
        (CLEAN.replace("-2", ""), STRICT, "line 3, column 1 .*empty"),
        (CLEAN.replace("-2", "inf"), {}, "line 3, column 1 .*'inf'"),
        (CLEAN.replace("-2", "5%"), {}, "line 3, column 1"),
        (CLEAN.replace("-2", "-2,7"), {}, "line 3: the row has 4 cells"),
        (CLEAN + "Total,2.5,1237\n", {}, "line 5, column 0"),
        (SEMICOLONS.replace("0,001", "0.001"), {}, "line 4, column 2 .*--decimal"),
        ("y;a\n1;1.234\n0;17\n", {}, "line 2, .*'1.234' may have .*--decimal"),
        ("y\ta\n1\t1,234\n0\t17\n", {}, "line 2, .*'1,234' may have"),
        ("0,1,2\n1.5,2,3\n", {}, "line 1 may be a header.*--header"),
        ("1,oops,2,7\n1,2,3,4\n", {}, r"line 1 \(column 1, 'oops'\) may be"),
        ("1,,2\n1,2,3\n1,2,3\n", STRICT, "line 1, column 1: the cell is empty"),
        ("y,a\n", {}, "no rows"),
        ("1\n2\n", {}, "no columns for features"),
        (CLEAN, {"target": "z"}, "no column named 'z'; it has 'y'"),
        (CLEAN, {"target": 3}, "no column 3"),
        (FRAME.to_parquet()[:-9], {}, "truncated"),
        (FRAME.replace(3, np.nan).to_parquet(), STRICT, r"row 1, column 2 \('b'\)"),
        (FRAME.assign(b=[[1], [], [2]]).to_parquet(), {}, r"column 2 \('b'\) holds list"),
        ("0,1,2\n15,1,4\n8,2,1\n", {}, "line 1 may be a header"),
        ("2019,2020,2021\n15,1,4\n8,2,1\n", {}, "line 1 may be a header"),
        ("y,a,who\n1,2,Li, X\n2,3,Wu, Y\n", {}, "the header has 3 cells and the rows have 4"),
        ("y,a,b\n1,2,\n1,2,3\n1,2,3\n1,2,5,\n", {}, "line 5: the row has more or fewer"),
        (CLEAN * 30 + "1,\0,2\n", {}, "line 121 has a NUL"),
        ("y,a\nyes,1\nNA,2\n?,3\n", {}, "2 rows with no label .*only the class 'yes'"),
        ('y,"a\n1,2\n3,4"\n5,6\n', {}, "line 1: a quote in the header"),
        ("1 |f a:1 b:4\n", {}, "Vowpal Wabbit"),
        ('[{"y": 1, "a": 2}]', {}, "JSON"),
    ],
    ids=range(28),
)
def test_faults_and_doubts_are_named(read, content, options, cause):
    with pytest.raises(ValueError, match=f"table.*{cause}"):
        read(content, **options)


def test_options_settle_doubts(read):
    assert read("y;a\n1;1.234\n", decimal=",").X.tolist() == [[1234]]
    assert read("y;a\n1;1.234\n", decimal=".").X.tolist() == [[1.234]]
    assert [len(read("0,1,2\n1.5,2,3\n", header=flag).y) for flag in (True, False)] == [1, 2]
    assert read("y,цена\n1,2\n".encode("cp1251"), encoding="cp1251").names == ("цена",)


def test_a_prediction_table_is_matched_to_the_model(read):
    model = pyhog.fit(read(CLEAN))
    expected = model.predict(EXPECTED[0]).tolist()
    assert model.predict(read(FRAME[["y", "b", "größe"]].to_csv(index=False))).tolist() == expected
    labelled = read(FRAME[["b", "y", "größe"]].to_csv(index=False), like=model)
    assert (model.predict(labelled).tolist(), labelled.y.tolist()) == (expected, [1, 0, 1])
    with pytest.warns(UserWarning, match="'note'"):
        data = read(FRAME[["b", "größe"]].assign(note="text").to_csv(index=False), like=model)
    assert (model.predict(data).tolist(), data.y) == (expected, None)
    with pytest.raises(ValueError, match="lacks the model's column 'b'"):
        read("y,größe\n1,2\n", like=model)

    unnamed = pyhog.fit(read("1.5,2,7\n4,1,8\n3,3,0\n", target=-1))
    assert read("5.5,6,7\n", like=unnamed).y.tolist() == [7]
    assert read("5.5,6\n", like=unnamed).y is None


@pytest.mark.parametrize(
    ("notes", "line"),
    [
        ({4: '"5 inch'}, 6),
        ({2: '"5" bolt"', 3: '"nut 3""'}, 4),
        ({2: '"', 5: '"'}, 4),
        ({2: '"long', 3: '5"'}, 4),
        ({4: '"bolt 5\\""'}, 6),
    ],
)
def test_a_stray_quote_is_named_and_can_be_taken_as_text(read, notes, line):
    text = "y,a,note\n" + "".join(f"{n},{n % 3},{notes.get(n, 'bolt')}\n" for n in range(8))
    with pytest.raises(ValueError, match=f"line {line}: .*quote.*--quote none"):
        read(text, ignore="note")
    assert read(text, ignore="note", quote="").y.tolist() == list(range(8))


def test_a_cell_of_several_lines_is_one_cell(read):
    text = 'y,note\n1,"dear\nsir, madam"\n2,"one\n3,two"\n'
    with pytest.raises(ValueError, match=r"line 4: .*--quote double"):
        read(text)
    assert read(text, quote='"').names == ("note=dear\nsir, madam", "note=one\n3,two")


@pytest.mark.filterwarnings("ignore:Filled")
@pytest.mark.parametrize("first", ["yes,,,4", "yes,1,,", "yes,,,", "#1,2,3,4", "NA,,,"])
def test_a_first_row_with_gaps_is_no_title(read, first):
    text = first + "\nno,2,1,3\nyes,3,5,6\nno,4,2,2\nyes,5,7,8\n"
    if first.startswith("NA"):
        with pytest.warns(UserWarning, match=r"1 row with no label \(line 1\)"):
            read(text)
    else:
        assert read(text).y.tolist() == [first.split(",")[0], "no", "yes", "no", "yes"]


def test_words_alone_have_a_header_only_if_its_cells_never_come_again(read):
    rows = "p,x,s\ne,x,y\ne,b,s\np,x,y\ne,b,s\n"
    assert (len(read(rows).y), read(rows).target) == (5, 0)
    assert (len((data := read("kind,cap,skin\n" + rows)).y), data.target) == (5, "kind")


@pytest.mark.parametrize(
    ("header", "names"),
    [("y,# of rooms", ("# of rooms",)), ("# of rooms,y", ("# of rooms",)), ("# y,a", ("a",))],
)
def test_a_hash_in_the_header(read, header, names):
    assert read(f"{header}\n1,2\n3,4\n", target="y").names == names


@pytest.mark.parametrize("name", ["Unnamed: 0", "rownames", "...1"])
def test_row_numbers_are_neither_feature_nor_target(read, name):
    with pytest.warns(UserWarning, match="row numbers"):
        assert contents(read(FRAME.to_csv(index_label=name))) == EXPECTED


@pytest.mark.parametrize(
    "text",
    [
        "y,when\n" + "".join(f"{n},1970-01-01 0{n}:00:00\n" for n in range(4)),
        "y\tclock\n" + "".join(f"{n}\t0{n}:00\n" for n in range(4)),
        "".join(f"{n} 0{n}:00\n" for n in range(4)),
        "".join(f"{n},1970-01-01 0{n}:00\n" for n in range(4)),
    ],
)
def test_times_are_not_libsvm(read, text):
    assert (24 * read(text).X[:, 0]).tolist() == pytest.approx([0, 1, 2, 3])


def test_long_lines(read):
    values = np.arange(120_000).reshape(3, -1) / 7
    data = read(pd.DataFrame(values).add_prefix("column").to_csv(index=False))
    np.testing.assert_array_equal(np.c_[data.y, data.X], values)


def test_with_no_header_a_model_remembers_what_was_left_out(read):
    model = pyhog.fit(read("15,1,4,100\n8,2,1,101\n22,3,5,102\n15,4,2,103\n", ignore=3))
    for text, options in [("0,5,7,9\n", {}), ("5,7\n", {}), ("5,7,9\n", {"ignore": 2})]:
        assert model.predict(read(text, like=model, **options)) == pytest.approx([32])
    with pytest.raises(ValueError, match=r"more than one way.*--target.*--ignore"):
        read("5,7,9\n", like=model)


@pytest.mark.parametrize("text", ["a,b\n1,4\n,\n3,5\n", "a\n1\n\n3\n\n"])
def test_an_empty_row_is_still_predicted(read, text):
    columns = text.split("\n")[0].split(",")
    model = pyhog.fit(pd.DataFrame({"a": [1, 2, 6], "b": [0, 1, 0]})[columns], [2, 4, 12])
    with pytest.warns(UserWarning, match="training mean"):
        assert model.predict(read(text, like=model)) == pytest.approx([2, 6, 6])


@pytest.mark.parametrize(
    "name", ["higgs_10k.csv", pytest.param("forest.csv.gz", marks=pytest.mark.slow)]
)
def test_real_files_read_as_in_pandas(name):
    data = pyhog.read(shared(f"data/{name}"))
    expected = pd.read_csv(shared(f"data/{name}"), header=None)
    np.testing.assert_allclose(np.c_[data.y, data.X], expected.to_numpy(), rtol=1e-15)
