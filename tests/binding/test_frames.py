"""`fit` and the estimators take frames, masks and dates through one gate."""

import tracemalloc

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import pyhog
from pyhog.sklearn import HogwildRegressor
from tests.support import make_data

X, Y = make_data(200, 3)
WAYS = {
    "fit": pyhog.fit,
    "estimator": lambda *data, **more: HogwildRegressor(random_state=0).fit(*data, **more),
    "partial_fit": lambda *data, **more: HogwildRegressor().partial_fit(*data, **more),
}
pytestmark = pytest.mark.parametrize("fit", WAYS.values(), ids=WAYS)


def least_squares(A, y):
    A = np.c_[A, np.ones(len(y))]
    return A @ np.linalg.lstsq(A, y, None)[0]


def peak_bytes(call):
    tracemalloc.start()
    try:
        return call(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_masked_values_are_refused(fit):
    masked, column = np.ma.masked_where(X[7, 1] == X, X), np.ma.masked_where(Y[7] == Y, Y**2)
    for name, call in {
        "X": lambda: fit(masked, Y),
        "y": lambda: fit(X, column),
        "sample_weight": lambda: fit(X, Y, sample_weight=column),
        "(?:X)": lambda: fit(X, Y).predict(masked),
    }.items():
        with pytest.raises(ValueError, match=f"{name} has a masked value in row 7"):
            call()


def test_dates_are_refused_unless_they_are_encoded(fit):
    days = np.datetime64("2020-01-01", "ns") + np.arange(200) * np.timedelta64(1, "D")
    for frame in (
        pd.DataFrame({"when": days}),
        pd.DataFrame({"x": Y, "when": pd.to_datetime(days, utc=True)}),
        pd.DataFrame({"x": Y, "when": days - days[0]}),
        pa.table({"when": days}),
    ):
        if fit is not pyhog.fit:
            with pytest.raises(TypeError, match="column 'when'"):
                fit(frame, Y)
    for data in [(days[:, None], Y), (np.array([[day] for day in days], object), Y), (X, days)]:
        with pytest.raises(TypeError, match="real numbers"):
            fit(*data)


def test_a_category_of_numbers_is_named(fit):
    frame = pd.DataFrame({"x": X[:, 0], "zip": pd.Categorical([2139, 10001, 94305, 2139] * 50)})
    if fit is pyhog.fit:
        assert fit(frame, Y).names == ("x", "zip=10001", "zip=94305")
    else:
        with pytest.warns(UserWarning, match="'zip' is a category"):
            fit(frame, Y)


def test_names_of_mixed_types_are_never_taken_by_position(fit):
    frame = pd.DataFrame(X, columns=["age", 2023, 2024])
    model, turned = fit(frame, Y), frame[[2024, "age", 2023]]
    np.testing.assert_allclose(model.predict(frame), least_squares(X, Y), atol=1e-6)
    if fit is pyhog.fit:
        np.testing.assert_array_equal(model.predict(turned), model.predict(frame))
    else:
        with pytest.raises(ValueError, match="same order"):
            model.predict(turned)


def test_a_mixed_frame_makes_no_python_objects(fit):
    A, y = make_data(30_000, 20)
    frame = pd.DataFrame(A).astype({0: "float32", 1: "Float64"})
    frame[2], frame[3] = A[:, 2] > 0, pd.array((9 * A[:, 3]).astype(int), "Int8")
    fit(frame[:99], y[:99])  # imports
    model, peak = peak_bytes(lambda: fit(frame, y))
    assert peak < 2.5 * A.nbytes  # objects would take 5
    np.testing.assert_allclose(
        model.predict(frame), least_squares(frame.astype(float), y), atol=0.1
    )
    frame.loc[5, 3] = None
    with pytest.raises(ValueError, match="row 5"):
        fit(frame, y, **({"missing": "error"} if fit is pyhog.fit else {}))


def test_a_sparse_frame_stays_sparse(fit):
    level = np.arange(30_000) % 200
    frame = pd.get_dummies(level, prefix="level", sparse=True).assign(
        dense=np.cos(np.arange(30_000))
    )
    frame["filled"] = pd.arrays.SparseArray(np.where(np.arange(30_000) % 7, 1.0, 5), fill_value=1.0)
    y = np.sin(level) + frame["dense"].to_numpy() + np.asarray(frame["filled"])
    fit(frame[:999], y[:999])  # imports
    model, peak = peak_bytes(lambda: fit(frame, y))
    assert peak < 8 * frame.size / 4
    np.testing.assert_allclose(model.predict(frame), y, atol=1e-4)
