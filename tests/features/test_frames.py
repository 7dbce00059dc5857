"""Every way to give `fit` one table makes the same model, which then takes any of them."""

import pickle
import tracemalloc
import warnings

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import pyhog
import pyhog.dask
from pyhog._features.read import Request

pytestmark = pytest.mark.filterwarnings("ignore:Filled .* added an indicator")


def table(rows=300):
    """Sorted, so that each chunk lacks some levels and only the last has gaps."""
    random = np.random.default_rng(0)
    frame = pd.DataFrame(
        {
            "age": np.where(np.arange(rows) > rows - 20, np.nan, random.integers(18, 80, rows)),
            "city": np.sort(random.choice(["Bern", "Oslo", "Rome"], rows, p=[0.2, 0.5, 0.3])),
            "member": random.random(rows) < 0.4,
            "day": pd.Timestamp("2024-01-01") + pd.to_timedelta(random.integers(0, 900, rows), "h"),
            "zip": random.choice([2139, 10001, 94305], rows, p=[0.6, 0.2, 0.2]),
        }
    )
    return frame, random.normal(size=rows) + (frame["city"] == "Rome").to_numpy()


FRAME, Y = table()
NAMES = (
    *("age", "member", "day", "age is missing"),
    *("city=Bern", "city=Rome", "zip=10001", "zip=94305"),
)
DESIGN = np.column_stack(
    [
        FRAME["age"].fillna(FRAME["age"].mean()),
        FRAME["member"],
        (FRAME["day"] - pd.Timestamp(0)) / pd.Timedelta(days=1),
        FRAME["age"].isna(),
        *(FRAME["city"] == city for city in ("Bern", "Rome")),
        *(FRAME["zip"] == code for code in (10001, 94305)),
        np.ones(len(Y)),
    ]
)
BEST = np.linalg.lstsq(DESIGN, Y, rcond=1e-15)[0]
OPTIONS = {"categorical": ["zip"], "tol": 1e-12}
FORMS = {
    "pandas": FRAME,
    "objects": FRAME.astype(object),
    "nullable": FRAME.convert_dtypes(),
    "arrow-backed": FRAME.convert_dtypes(dtype_backend="pyarrow"),
    "categories": FRAME.astype({"city": pd.CategoricalDtype(["Rome", "Nuuk", "Bern", "Oslo"])}),
    "sparse": FRAME.astype({"member": "Sparse[bool]", "age": "Sparse[float]"}),
    "text": FRAME.astype(str),
    "zoned": FRAME.assign(day=FRAME["day"].dt.tz_localize("UTC").dt.tz_convert("+09:00")),
    "seconds": FRAME.astype({"day": "datetime64[s]", "zip": float}),
    "polars": pl.from_pandas(FRAME),
    "polars categories": pl.from_pandas(FRAME).cast({"city": pl.Categorical}),
    "arrow": pa.Table.from_batches(pa.table(FRAME).to_batches(70)),
    "batch": pa.concat_tables([pa.table(FRAME)] * 2).combine_chunks().to_batches()[0][len(Y) :],
}


def chunks(X=FRAME):
    return [(X[first : first + 50], Y[first : first + 50]) for first in range(0, 350, 50)]


def assert_is_the_model(model):
    assert (model.names, model.converged) == (NAMES, True)
    np.testing.assert_allclose(model.coef, BEST[:-1], atol=1e-5)
    np.testing.assert_allclose(model.predict(FRAME), DESIGN @ BEST, atol=1e-5)


@pytest.fixture(scope="module")
def model():
    with warnings.catch_warnings(action="ignore"):
        return pyhog.fit(FRAME, Y, **OPTIONS)


@pytest.mark.parametrize("X", FORMS.values(), ids=FORMS)
def test_a_frame_of_any_kind(X, model):
    assert_is_the_model(pyhog.fit(X, Y, **OPTIONS))
    np.testing.assert_allclose(model.predict(X), model.predict(FRAME), atol=1e-12)


@pytest.mark.parametrize(
    "source", [chunks(), lambda: iter(chunks(FORMS["polars"])), chunks(FORMS["arrow"])]
)
def test_chunks_that_each_lack_some_levels(source):
    assert_is_the_model(pyhog.fit(source, **OPTIONS))


def test_dask():
    frame = dd.from_pandas(FRAME.assign(y=Y), npartitions=6)
    model = pyhog.dask.fit(frame[list(FRAME)], frame["y"], **OPTIONS)
    assert_is_the_model(model)
    np.testing.assert_array_equal(model.predict(frame), model.predict(FRAME))


def test_a_file_in_memory_and_streamed(tmp_path, monkeypatch):
    monkeypatch.setattr("pyhog._files.lines.BLOCK_BYTES", 500)
    monkeypatch.setattr("pyhog._files.delimited.BYTES_PER_TEXT_COLUMN", 0)
    FRAME.assign(y=Y).to_csv(path := tmp_path / "table.csv")
    data = pyhog.read(path, target="y", categorical="zip")
    assert_is_the_model(model := pyhog.fit(data, tol=1e-12))
    assert_is_the_model(pyhog.fit(pyhog.read(path, target="y"), **OPTIONS))
    for same in (data, pyhog.read(path, like=model), pyhog.read(path, like=data)):
        np.testing.assert_allclose(model.predict(same), DESIGN @ BEST, atol=1e-5)
    options = pyhog.read.__kwdefaults__ | {"target": "y", "categorical": "zip"}
    with Request.of(path, **options).spooled() as (spooled, _):
        assert len(spooled) > 3
        assert_is_the_model(pyhog.fit(spooled.as_data(), tol=1e-12))


def test_files_that_were_read_apart_are_encoded_alike(tmp_path, model):
    parts = []
    for X, y in chunks()[:-1]:
        X.assign(y=y).to_csv(tmp_path / "part.csv")
        parts.append(pyhog.read(tmp_path / "part.csv", target="y"))
    assert_is_the_model(pyhog.fit(parts, **OPTIONS))
    np.testing.assert_allclose(model.predict(parts[-1]), model.predict(FRAME)[-50:])


def test_a_column_that_is_numbers_in_one_chunk_and_words_in_another():
    first, second = pd.DataFrame({"c": [1, 2] * 9}), pd.DataFrame({"c": ["2", "3+"] * 12})
    model = pyhog.fit([(first, [1, 5] * 9), (second, [5, 2] * 12)])
    assert dict(zip(model.names, model.coef.round(6), strict=True)) == {"c=1": -4, "c=3+": -3}


def test_the_encoder_is_saved_and_pickled(model, tmp_path):
    model.save(tmp_path / "model")
    for copy in (pyhog.load(tmp_path / "model"), pickle.loads(pickle.dumps(model))):
        turned = FRAME.iloc[:, ::-1].assign(extra="x")
        assert (copy.predict(turned).tolist(), copy.names) == (model.predict(FRAME).tolist(), NAMES)


@pytest.mark.parametrize("l2", [0, 0.1])
def test_a_new_level_adds_nothing(l2):
    model = pyhog.fit(FRAME[["city"]], Y, l2=l2)
    assert ("city=Oslo" in model.names, "city=Oslo." in model.summary()) == (l2 > 0, l2 == 0)
    with pytest.warns(UserWarning, match="3 cells .* 'Lima'") as caught:
        found = model.predict(pd.DataFrame({"city": ["Lima", None, "Lima"]}))
    assert (found.tolist(), len(caught)) == ([model.intercept] * 3, 1)


def test_with_no_intercept_the_first_levels_stand_in_for_one():
    model = pyhog.fit(FRAME, Y, intercept=False, **OPTIONS)
    np.testing.assert_allclose(model.predict(FRAME), DESIGN @ BEST, atol=1e-4)


def test_a_new_gap_gets_the_training_mean():
    model = pyhog.fit(pd.DataFrame({"a": [1.0, 2, 6]}), [2, 4, 12])
    with pytest.warns(UserWarning, match="1 missing cell with the training mean"):
        assert model.predict(pd.DataFrame({"a": [None, 1]})) == pytest.approx([6, 2])
    with pytest.raises(ValueError, match="row 0"):
        model.predict([[np.nan]])


@pytest.mark.parametrize("y", [[1.0, None, 3, 4], pd.array(["a", None, "b", "b"], "string")])
def test_rows_with_no_label(y):
    frame, y = pd.DataFrame({"a": [1, 50, 3, 4], "c": list("pzpq")}), pd.Series(y)
    options = {"loss": "squared" if y.dtype == float else "logistic", "l2": 1}
    with pytest.warns(UserWarning, match=r"1 row with no label \(row 1\)"):
        model = pyhog.fit(frame, y, **options)
    assert model.coef.tolist() == pyhog.fit(frame.drop(1), y.drop(1), **options).coef.tolist()
    with pytest.raises(ValueError, match="row 1"):
        pyhog.fit(frame, y, missing="error", **options)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"day": 19_000}, "'day'.* is a number, and the model needs a date"),
        ({"age": FRAME["day"]}, "'age'.* is a date, and the model needs a number"),
        ({"age": "old"}, "'old' is not a number"),
        ({"age": np.inf}, "'age'.* is infinite"),
    ],
)
def test_a_column_of_another_kind_is_refused(model, change, cause):
    with pytest.raises(ValueError, match=f"X, row 0, .*{cause}"):
        model.predict(FRAME.assign(**change))


def test_long_codes_stay_apart():
    frame = pd.DataFrame({"user": [2**60, 2**60 + 1] * 2})
    assert pyhog.fit(frame, [0, 1] * 2, categorical="user").predict(frame) == pytest.approx(
        [0, 1] * 2, abs=1e-6
    )


def test_a_path():
    path = pyhog.path(FRAME, Y, categorical="zip", penalties=[1e-9], folds=0, tol=1e-10)
    np.testing.assert_allclose(path.models[0].predict(FRAME), DESIGN @ BEST, atol=1e-3)


def test_many_levels_stay_sparse_and_readable():
    levels = np.arange(200_000) % 100_000
    frame, y = pd.DataFrame({"user": levels, "x": np.cos(levels)}), (levels == 777) * 50.0
    tracemalloc.start()
    model = pyhog.fit(frame, y, categorical="user", l2=1e-6)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    summary = model.summary()
    assert (peak < 200e6, len(summary.splitlines()) < 20) == (True, True)
    assert "user=777 " in summary
    assert "Of the 100,000 coefficients for user" in summary
