"""The arrays that users bring."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp

import pyhog
from tests.reference import assert_close
from tests.support import LOSSES, MODES, make_data


def solve(X, y, **settings):
    return pyhog.solve(X, y, **{"threads": 1, "epochs": 2} | settings)


def raw_csr(values, indices, offsets, shape):
    """Without SciPy's checks and conversions."""
    X = sp.csr_array(shape)
    X.data, X.indices, X.indptr = np.asarray(values), np.asarray(indices), np.asarray(offsets)
    return X


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize("layout", ["dense", "int32", "int64"])
def test_read_only_mapped_arrays_are_used_in_place(tmp_path, layout, dtype):
    def mapped(name, array):
        np.save(tmp_path / name, array)
        return np.load(tmp_path / name, mmap_mode="r")

    X, y = make_data(2000, 500, density=None if layout == "dense" else 0.5)
    X = X.astype(dtype)
    if layout == "dense":
        on_disk = mapped("X.npy", X)
    else:
        indices, offsets = X.indices.astype(layout), X.indptr.astype(layout)
        parts = mapped("v.npy", X.data), mapped("i.npy", indices), mapped("o.npy", offsets)
        on_disk = raw_csr(*parts, X.shape)
    y_on_disk = mapped("y.npy", y)
    tracemalloc.start()
    run = solve(on_disk, y_on_disk)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 200_000
    np.testing.assert_array_equal(run.x, solve(X, y).x)


@pytest.mark.slow
def test_offsets_past_32_bits(tmp_path):
    rows, columns = 2**12 + 1, 2**19
    X = np.memmap(tmp_path / "holes", np.float32, "w+", shape=(rows, columns))
    X[-1, -1] = 1
    y = np.zeros(rows)
    y[-1] = 3
    run = solve(X, y, threads=2, batch_size=1, epochs=1, mode="buffered", step=pyhog.Backoff(0.25))
    assert run.x[-1] == run.x.sum() == 0.75


def unaligned(X):
    moved = np.empty(X.nbytes + 1, np.uint8)[1:].view(X.dtype).reshape(X.shape)
    moved[:] = X
    return moved


def mixed_index_types(X):
    X = sp.csr_array(X)
    return raw_csr(X.data, X.indices.astype("int32"), X.indptr.astype("int64"), X.shape)


CONVERSIONS = {
    "fortran": np.asfortranarray,
    "strided": lambda X: np.repeat(X, 2, axis=1)[:, ::2],
    "reversed": lambda X: X[::-1].copy()[::-1],
    "big-endian": lambda X: X.astype(">f8"),
    "big-endian single": lambda X: X.astype(">f4"),
    "unaligned": unaligned,
    "half": lambda X: X.astype("float16"),
    "integers": lambda X: X.astype("int8"),
    "booleans": lambda X: X.astype(bool),
    "lists": lambda X: X.tolist(),
    "unmasked": np.ma.masked_invalid,
    "frame": pd.DataFrame,
    "mixed frame": lambda X: pd.DataFrame(X).astype({0: bool, 1: "Int64", 2: "float32"}),
    "csr_matrix": sp.csr_matrix,
    "sparse booleans": lambda X: sp.csr_array(X.astype(bool)),
    "mixed index types": mixed_index_types,
    **{name: getattr(sp, f"{name}_array") for name in ("csc", "coo", "lil", "dok", "bsr", "dia")},
}


@pytest.mark.parametrize("convert", CONVERSIONS.values(), ids=CONVERSIONS)
def test_other_forms_give_the_same_result(convert):
    X, y = make_data(60, 7)
    X = (X > 0).astype(np.float64)
    assert_close(solve(convert(X), y).x_avg, solve(X, y).x_avg)


@pytest.mark.parametrize(
    "convert", [list, pd.Series, pd.DataFrame, np.float32, np.int16, lambda y: y.astype(">f8")]
)
def test_other_forms_of_y(convert):
    X, y = make_data(60, 7)
    y = y.round()
    np.testing.assert_array_equal(solve(X, convert(y)).x, solve(X, y).x)


@pytest.mark.parametrize("mode", MODES)
def test_unsorted_and_repeated_indices_add_up(mode):
    random = np.random.default_rng(0)
    indices = random.integers(0, 6, 500)
    X = raw_csr(random.standard_normal(500), indices.copy(), np.arange(0, 501, 10), (50, 6))
    y = random.standard_normal(50)
    assert_close(solve(X, y, mode=mode).x_avg, solve(X.toarray(), y, mode=mode).x_avg)
    np.testing.assert_array_equal(X.indices, indices)


@pytest.mark.parametrize(
    ("indices", "offsets", "cause"),
    [
        ([0, 1, 3], [0, 1, 3], "row 1 has column index 3"),
        ([0, -1, 2], [0, 1, 3], "row 1 has column index -1"),
        ([0, 2**40, 1], [0, 3, 3], "row 0 has column index 1099511627776"),
        ([0, 1, 2], [0, 3, 2], "offsets of row 1"),
        ([0, 1, 2], [0, 1, 4], "offsets of row 1"),
        ([0, 1, 2], [-5, 1, 3], "offsets of row 0"),
        ([0, 1, 2], [0, 3], "2 rows with 2 offsets"),
        ([0, 1], [0, 1, 3], "2 indices and 3 values"),
    ],
)
def test_damaged_csr_is_refused(indices, offsets, cause):
    with pytest.raises(ValueError, match=cause):
        solve(raw_csr([1.0, 2.0, 3.0], indices, offsets, (2, 3)), [1, 2], threads=2)


@pytest.mark.parametrize(("form", "field"), [("csc", "indices"), ("coo", "row")])
def test_other_damaged_sparse_forms_are_refused(form, field):
    X = sp.eye_array(3, format=form)
    getattr(X, field)[1] = 10**9
    with pytest.raises(ValueError, match=f"not valid {form.upper()}"):
        solve(X, [1, 2, 3])


@pytest.mark.parametrize("form", [np.float64, np.float32, sp.csr_array])
@pytest.mark.parametrize(("value", "name"), [(np.nan, "NaN"), (-np.inf, "infinity")])
def test_the_first_bad_value_is_located(form, value, name):
    X, y = make_data(100, 37)
    bad_X, bad_y = X.copy(), y.copy()
    bad_X[[41, 90], 36] = bad_y[[41, 90]] = value
    with pytest.raises(ValueError, match=f"X has {name} in row 41, column 36"):
        solve(form(bad_X), y, threads=4)
    with pytest.raises(ValueError, match=f"y has {name} in row 41"):
        solve(form(X), bad_y, threads=4)


@pytest.mark.parametrize(
    ("X", "y", "error", "cause"),
    [
        (np.empty((0, 3)), [], ValueError, "X has no rows"),
        (np.empty((2, 0)), [1, 2], ValueError, "X has no columns"),
        ([1, 2], [1, 2], ValueError, "reshape"),
        ([[1], [2]], [1], ValueError, "X has 2 rows but y has 1"),
        ([[1], [2]], [[1, 2], [3, 4]], ValueError, "y must have one entry per row"),
        ([[1], [2, 3]], [1, 2], ValueError, "X is not rectangular"),
        ([[1j]], [1], TypeError, "X must hold real numbers"),
        ([[1]], ["a"], TypeError, "y must hold real numbers"),
        (pd.DataFrame({"a": [1, 2], "b": [1, "x"]}), [1, 2], ValueError, "'x' in row 1"),
        (np.ma.masked_equal([[1], [2]], 2), [1, 2], ValueError, "masked value in row 1"),
        ([[1], [1e200]], [1, 2], ValueError, "row 1 whose squares overflow"),
        ([[1], [1]], [1, 1e200], ValueError, "row 1 whose square overflows"),
        (sp.csr_array((2, 2**45)), [1, 2], MemoryError, "columns"),
    ],
)
def test_bad_arrays_are_named(X, y, error, cause):
    with pytest.raises(error, match=cause):
        solve(X, y)


@pytest.mark.parametrize("form", [np.float64, np.float32, sp.csr_array])
@pytest.mark.parametrize("scale", [1, 1e-40, 1e30])
def test_empty_rows_and_odd_columns_at_any_scale(form, scale):
    X, _ = make_data(2000, 4)
    X[:, 1], X[:, 2], X[::3] = 0, 1, 0
    truth = np.array([1, 0, 2, -1])
    run = solve(form(X * scale), X @ truth, threads=2, epochs=20)
    np.testing.assert_allclose(run.x * scale, truth, atol=1e-3)


@pytest.mark.parametrize("X", [np.zeros((5, 3)), sp.csr_array((5, 3))])
@pytest.mark.parametrize("l2", [0, 3])
def test_all_zeros(X, l2):
    run = solve(X, np.ones(5), threads=2, batch_size=1, l2=l2)
    assert run.x.tolist() == run.x_avg.tolist() == [0, 0, 0]


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("step", [pyhog.Polynomial(), pyhog.Backoff()])
def test_the_automatic_step_survives_a_few_long_rows(loss, step):
    X, y = make_data(20000, 10, loss)
    X[[5, 7000, 19000]] *= 1000
    run = solve(X, y, loss=loss, step=step, threads=2, objective=True, epochs=5)
    assert run.objective_avg[-1] < 1.05 * (np.log(2) if loss == "logistic" else np.mean(y**2) / 2)


@pytest.mark.parametrize("classes", [(0, 1), (1, 2), (-1.0, 1.0), (False, True), ("ham", "spam")])
@pytest.mark.parametrize("form", [np.array, pd.Series, pd.Categorical])
@pytest.mark.parametrize("flip", [1, -1])
def test_any_two_labels(classes, form, flip):
    X, y = make_data(60, 3, "logistic")
    labels = form([classes[int(sign > 0)] for sign in flip * y])
    run = solve(X, labels, loss="logistic")
    assert_close(run.x, flip * solve(X, y, loss="logistic").x)
    assert run.classes.tolist() == list(classes)
    assert np.mean(run.classes[(X @ run.x > 0).astype(int)] == np.asarray(labels)) > 0.5


@pytest.mark.parametrize(
    ("y", "cause"),
    [
        ([1, 1, 1], "only one class, 1"),
        (["a", "b", "c"], "more than two classes.*row 2, 'c'"),
        ([0, np.nan, 0], "nan in row 1"),
        (["a", "b", None], "None in row 2"),
        (pd.array([True, None, False]), "<NA> in row 1"),
    ],
)
def test_bad_labels(y, cause):
    with pytest.raises(ValueError, match=cause):
        solve(np.ones((3, 1)), y, loss="logistic")


def test_a_run_pickles_under_public_names():
    run = solve(*make_data(20, 3))
    stored = pickle.dumps(run)
    assert b"pyhog._" not in stored
    np.testing.assert_array_equal(pickle.loads(stored).x, run.x)
