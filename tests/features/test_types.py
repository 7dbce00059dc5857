"""The types of pandas, Polars, Arrow and Parquet that one of the others lacks."""

import datetime as dt
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from pyarrow import parquet

import pyhog
from tests.support import SAMPLES

GROUPS = np.arange(12) % 2
Y = 3.0 * GROUPS
COLUMNS = {
    "integer categories": (pd.Categorical([10, 20]), ("c=20",)),
    "time categories": (pd.Categorical([dt.time(9), dt.time(17)]), ("c=17:00:00",)),
    "date categories": (pd.Categorical(pd.to_datetime([0, 1], unit="D")), ("c=1970-01-02",)),
    "months": (pd.period_range("2024-01", periods=2, freq="M"), ("c",)),
    "quarters": (pd.period_range("2024Q1", periods=2, freq="Q"), ("c",)),
    "intervals": (pd.interval_range(0, 2, closed="left"), ("c=[1, 2)",)),
    "durations": (pd.to_timedelta([1, 30], "h"), ("c",)),
}


@pytest.mark.parametrize(("values", "names"), COLUMNS.values(), ids=COLUMNS)
def test_a_frame_and_its_parquet_file_and_arrow_table(tmp_path, values, names):
    frame = pd.DataFrame({"y": Y, "c": values[GROUPS]})
    frame.to_parquet(path := tmp_path / "table")
    arrow = pa.table(frame)
    for model in (pyhog.fit(frame[["c"]], Y), pyhog.fit(pyhog.read(path))):
        assert model.names == names
        for X in (frame, arrow, parquet.read_table(path), pyhog.read(path, like=model, target="y")):
            assert model.predict(X) == pytest.approx(Y, abs=1e-6)


def test_a_model_of_version_2_still_takes_periods_and_durations_as_it_did(tmp_path):
    for name, (model, content, expected) in pickle.loads(
        (SAMPLES / "typed-v2.pickle").read_bytes()
    ).items():
        (tmp_path / "table").write_bytes(content)
        found = model.predict(pyhog.read(tmp_path / "table", like=model))
        assert found == pytest.approx(expected), name


def test_int96_dates_far_from_now(tmp_path):
    moments = [dt.datetime(1970, 1, 2), dt.datetime(9999, 12, 31), dt.datetime(1500, 1, 1)]
    options = {"use_deprecated_int96_timestamps": True, "store_schema": False}
    parquet.write_table(pa.table({"y": [1, 2, 3], "c": moments}), tmp_path / "table", **options)
    assert pyhog.read(tmp_path / "table").X[:, 0].tolist() == [1, 2_932_896, -171_664]


def test_dates_among_datetimes_keep_their_hours():
    cells = [dt.date(1970, 1, 1), dt.datetime(1970, 1, 1, 6), None, np.datetime64("1970-01-01T18")]
    with pytest.warns(UserWarning, match="Filled 1"):
        model = pyhog.fit(pd.DataFrame({"c": pd.Series(cells, dtype=object)}), [0, 6, 8, 18])
    assert model.coef == pytest.approx([24, 0], abs=1e-6)


def test_a_dictionary_of_views():
    words = pl.Series(np.array(["a", "b"])[GROUPS]).cast(pl.Enum(["a", "b"]))
    table = pa.table(pl.DataFrame({"c": words}))
    assert pyhog.fit(table, Y).predict(table.slice(1, 1)) == pytest.approx([3])


@pytest.mark.parametrize("kind", [pl.Object, pl.Int128])
def test_polars_types_that_arrow_lacks(kind):
    X = pl.DataFrame({"c": pl.Series(GROUPS.tolist(), dtype=kind)})
    model = pyhog.fit(X, Y)
    assert (model.names, model.coef) == (("c",), pytest.approx([3]))
    assert model.predict(X.with_columns(id=pl.lit(1, pl.Int128))) == pytest.approx(Y, abs=1e-6)


@pytest.mark.parametrize(
    "y",
    [
        pa.chunked_array([pa.array([None, "a", "b", "a"]).dictionary_encode()]),
        pa.array([None, "a", "b", "a"]).dictionary_encode(),
        pl.Series([None, "a", "b", "a"], dtype=pl.Categorical),
        pd.Series([pd.NaT, "a", "b", "a"]),
    ],
    ids=["chunked", "arrow", "polars", "NaT"],
)
def test_a_null_label_is_no_class(y):
    X = pd.DataFrame({"x": [0, 1, 2, 3]})
    with pytest.warns(UserWarning, match="Left out 1 row with no label"):
        model = pyhog.fit(X, y, loss="logistic", l2=1)
    assert (model.rows, model.classes.tolist()) == (3, ["a", "b"])
    with pytest.raises(ValueError, match="row 0, which is not a class"):
        pyhog.fit(X.to_numpy(), y, loss="logistic", l2=1)
