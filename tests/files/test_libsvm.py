"""LIBSVM files, and what all formats share: compression, encodings and limits."""

import bz2
import gzip
import io
import lzma
import sys
import types
from decimal import Decimal

import numpy as np
import psutil
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.datasets import load_svmlight_file

import pyhog
from pyhog._files import lines
from tests.support import require, run, shared

CLEAN = "1 1:0.5 3:-2\n-1 2:1e-3\n1\n"
EXPECTED = ([[0.5, 0, -2], [0, 0.001, 0], [0, 0, 0]], [1, -1, 1])


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("libsvm") / "rows"

    def write_and_read(content, **options):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return pyhog.read(path, **options)

    return write_and_read


def contents(data):
    return data.X.toarray().tolist(), data.y.tolist()


@pytest.mark.parametrize(
    "content",
    [
        "# a note\n\n+1 qid:12345678901234567\t3:-2.  1:.5 # 9:9\n \n-1 2:0.1E-2  \n1.0",
        "1 1:0.25 3:-2 1:0.25\n-1 2:1e-3\n1#\n\x1a",
        *(CLEAN.replace("\n", end) for end in ("\r\n", "\r")),
        *(
            CLEAN.encode(name)
            for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "utf-32")
        ),
        f"# café\n{CLEAN}".encode("cp1252"),
        *(module.compress(CLEAN.encode()) for module in (gzip, bz2, lzma)),
        gzip.compress(CLEAN.encode("utf-16")),
    ],
    ids=range(14),
)
def test_every_spelling_reads_the_same(read, content):
    assert contents(read(content)) == EXPECTED


def test_standard_input(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(gzip.compress(CLEAN.encode()))))
    assert contents(pyhog.read("-")) == EXPECTED


FINITE = st.floats(allow_nan=False, allow_infinity=False)


@given(
    rows=st.lists(
        st.tuples(FINITE, st.dictionaries(st.integers(1, 60), FINITE, min_size=1)), min_size=1
    ),
    end=st.sampled_from(["\n", "\r\n", "\r"]),
    threads=st.integers(1, 5),
    block_bytes=st.sampled_from([64, 1000]),
)
def test_round_trip(read, rows, end, threads, block_bytes):
    text = end.join(f"{y!r} " + " ".join(f"{j}:{v!r}" for j, v in row.items()) for y, row in rows)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(lines, "BLOCK_BYTES", block_bytes)
        X, y = contents(read(text, threads=threads))
        with pytest.raises(ValueError, match=f"line {len(rows) + 1}: '1:x'"):
            read(f"{text}{end}0 1:x", threads=threads)
    assert y == [label for label, _ in rows]
    assert [[row.get(j + 1, 0) for j in range(len(X[0]))] for _, row in rows] == X


def test_values_are_correctly_rounded(read):
    random = np.random.default_rng(0)
    doubles = (random.random(3000) * 10.0 ** random.integers(-12, 20, 3000)).tolist()
    texts = [f"{value:.{digits}g}" for value in doubles for digits in (6, 16, 17, 19, 25)]
    for value in doubles:  # ties, and a hair to either side
        tie = (Decimal(value) + Decimal(np.nextafter(value, np.inf).item())) / 2
        texts += [
            f"{tie:.18e}",
            f"{tie:f}",
            f"{tie:f}" + ("" if "." in f"{tie:f}" else ".") + "0" * 800 + "1",
        ]
    texts += [
        "9007199254740993",
        "4503599627370496.5",
        "4.9e-324",
        "2e-324",
        "1.7976931348623157e308",
        "1e-99999999999999999999",
    ]
    found = read("".join(f"{text} 1:1\n" for text in texts)).y
    assert found.tolist() == list(map(float, texts))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("1 1:1\n1 18446744073709551615:1", "line 2: '18446744073709551615:1' has an index past"),
        ("1 1:1\n\n1 2:word", "line 3: '2:word' has a value that is not"),
        ("1 1:nan", "line 1: '1:nan'"),
        ("1 1:1e999", "line 1: '1:1e999'"),
        ("1 1:1,5", "line 1: '1:1,5'"),
        ("1 1:1\n1 -1:1", "line 2: '-1:1' is not index:value"),
        ("1 1:1\n1 1:1 2", "line 2: '2' is not index:value"),
        ("1,2 1:1", "line 1: .*multi-label"),
        ("spam 1:1", "line 1: 'spam' is not a number"),
        ("1 1:1\n2:1", "line 2: the row has no label"),
        ("\n \n", "has no rows"),
        (gzip.compress(CLEAN.encode() * 99)[:-12], "truncated"),
        (bz2.compress(CLEAN.encode())[:-12], "truncated"),
        (lzma.compress(CLEAN.encode())[:-30] + bytes(30), "damaged"),
        (CLEAN.encode("utf-16")[:-1], "damaged or truncated"),
        (b"PK\x03\x04...", "zip archive"),
        (bytes(999), "not text"),
    ],
    ids=range(17),
)
def test_faults_name_the_file_and_line(read, content, cause):
    with pytest.raises(ValueError, match=f"rows.*{cause}"):
        read(content)


def test_limits(read, monkeypatch):
    monkeypatch.setattr(lines, "BLOCK_BYTES", 1000)
    monkeypatch.setattr(lines, "MOST_LINE_BYTES", 1 << 20)
    with pytest.raises(ValueError, match="line past the limit of 1 MiB"):
        read("1" + " 1:1" * 10**6)
    with pytest.raises(MemoryError, match="columns need"):
        pyhog.fit(read("1 2147483646:1\n2 1:1"))
    monkeypatch.setattr(psutil, "virtual_memory", lambda: types.SimpleNamespace(available=10**5))
    with pytest.raises(MemoryError, match="rows needs about"):
        read("1 1:1\n" * 10**5)


def test_columns_never_shift(read):
    train = read("1 0:1 1:1\n5 0:2 1:1\n3 1:3\n0 0:0\n")
    model = pyhog.fit(train.X, train.y)
    expected = [model.coef[1] + model.intercept]
    assert model.predict(read("1 1:1").X).tolist() == expected
    assert model.predict(read("1:1", like=model)).tolist() == expected
    with pytest.warns(UserWarning, match="2 feature") as caught:
        assert model.predict(read("1 1:1 7:1 900:1", like=model)).tolist() == expected
    assert len(caught) == 1

    model = pyhog.fit(read("1 1:1 2:1\n5 1:2 2:1\n3 2:3\n"))
    with pytest.warns(UserWarning, match="1 feature"):
        assert model.predict(read("1 0:9 2:1")).tolist() == [model.coef[1] + model.intercept]


def test_an_unknown_base_is_asked_for(read):
    model = pyhog.fit(np.eye(3), [1, 2, 3])
    with pytest.raises(ValueError, match="index-base"):
        read("1 1:1", like=model)
    assert read("1 1:1", like=model, index_base=0).X.toarray().tolist() == [[0, 1, 0]]


@pytest.mark.parametrize(
    "name",
    [
        "a9a",
        "a9a.t",
        "heart_scale",
        "svmlight/svmlight_classification.txt",
        pytest.param("rcv1_subset.svm.gz", marks=pytest.mark.slow),
    ],
)
def test_real_files_read_as_in_scikit_learn(name):
    data, (X, y) = pyhog.read(shared(f"data/{name}")), load_svmlight_file(shared(f"data/{name}"))
    assert (data.X != X).nnz == 0
    np.testing.assert_array_equal(data.y, y)


def test_scikit_learns_bad_files():
    assert pyhog.read(shared("data/svmlight/svmlight_invalid_order.txt")).X.has_sorted_indices
    with pytest.raises(ValueError, match="multi-label"):
        pyhog.read(shared("data/svmlight/svmlight_multilabel.txt"))
    with pytest.raises(ValueError, match="svmlight_invalid"):
        pyhog.read(shared("data/svmlight/svmlight_invalid.txt"))


@pytest.mark.slow
def test_a_short_fuzz():
    require("clang", "setarch")
    assert "Done" in run("make", "fuzz", "FUZZ_SECONDS=5").stderr
