"""The parallel passes against NumPy, on more threads than there are jobs or cores."""

import numpy as np
import pytest
import scipy.sparse as sp

import pyhog
from pyhog._binding import passes
from pyhog._binding.arrays import as_matrix
from pyhog._losses import LOGISTIC, named
from pyhog._optimise import algebra
from pyhog._optimise.hessian import sample
from pyhog._sources.rows import Rows
from pyhog._sources.statistics import IrregularRowsError, statistics_of
from tests.optimise import exact
from tests.support import dense, make_data

THREADS = pytest.mark.parametrize("threads", [1, 3, 64])


@pytest.fixture(autouse=True)
def eager_threads(monkeypatch):
    monkeypatch.setattr(passes, "VALUES_PER_THREAD", 1)


@THREADS
@pytest.mark.parametrize(
    ("columns", "density"), [(3, None), (31, None), (32, None), (300, None), (300, 0.02), (90, 0.2)]
)
def test_gram(columns, density, threads):
    random, (X, y) = np.random.default_rng(0), make_data(1700, columns, density=density)
    centre, scale = random.random(columns) * (np.arange(columns) % 70 == 1), random.random(columns)
    chosen, factors = np.arange(100, 1700), random.normal(size=(2, 1600))
    found = Rows(as_matrix(X), y, threads).gram(chosen, factors, centre, scale)
    B = np.c_[(dense(X)[chosen] - centre) * scale, np.ones(1600)]
    np.testing.assert_allclose(found, [B.T * each @ B for each in factors], atol=1e-10)


@THREADS
@pytest.mark.parametrize("size", [1, 32, 33, 150])
def test_whitener(size, threads):
    random = np.random.default_rng(0)
    A = random.normal(size=(2 * size, size)) * np.logspace(-6, 6, size)
    added = A[0] ** 2
    expected = np.linalg.inv(np.linalg.cholesky(A.T @ A + np.diag(added)))
    found = algebra.whitener(A.T @ A, added, threads)
    np.testing.assert_allclose(found * A[0], expected * A[0], atol=1e-10)


@THREADS
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("shape", [(2, 700), (1031, 131), (700, 2)])
def test_columns_are_copied_as_rows(shape, dtype, threads):
    X = np.asfortranarray(np.random.default_rng(0).random(shape), dtype)
    found = passes.by_rows(X, threads)
    assert (found.flags.c_contiguous, found.dtype) == (True, dtype)
    np.testing.assert_array_equal(found, X)


@THREADS
def test_derivatives(threads):
    random = np.random.default_rng(0)
    X, y, weights = (
        random.normal(size=(1001, 2)),
        random.poisson(3, 1001) * 1.0,
        random.random(1001),
    )
    rows = Rows(as_matrix(X), y, threads, named("poisson", 1.5, 1), weights)
    means = np.exp(X @ [1, -2] + 0.5)
    found = rows.derivatives(np.log(means), 0.3)
    np.testing.assert_allclose(found.slopes, weights * (means - y), atol=1e-9)
    np.testing.assert_allclose(found.curvatures, weights * np.maximum(means, 0.3 * abs(means - y)))
    assert found.loss == pytest.approx(weights @ exact.losses(np.log(means), y, "poisson"))


def test_a_singular_matrix_has_a_whitener_and_a_broken_one_has_none():
    A = np.random.default_rng(0).normal(size=(20, 70))
    white = algebra.whitener(A.T @ A, np.zeros(70), 2)
    np.testing.assert_allclose(A @ white.T @ white @ A.T, np.eye(20), atol=1e-6)
    assert np.isnan(algebra.whitener(np.full((40, 40), np.inf), np.zeros(40), 2)).all()


@THREADS
@pytest.mark.parametrize("kind", ["dense", "ones", "ones and others", "weighted"])
def test_statistics(kind, threads):
    random, (X, y) = np.random.default_rng(0), make_data(900, 40, density=0.1)
    X.data[: {"ones": X.nnz, "ones and others": X.nnz // 2}.get(kind, 0)] = 1
    X = dense(X) + 1e9 if kind == "dense" else X
    weights = random.random(900).round(1) if kind == "weighted" else None
    rows = Rows(as_matrix(X), y, threads, weights=weights)
    found = statistics_of(rows, checked=False, with_targets=True)
    shifted = dense(X) - dense(X)[0]
    mean = np.average(shifted, 0, weights)
    np.testing.assert_allclose(found.columns.mean, mean + dense(X)[0], atol=1e-14)
    np.testing.assert_allclose(
        found.columns.variance, np.average((shifted - mean) ** 2, 0, weights)
    )
    np.testing.assert_allclose(found.columns.frequency, np.average(dense(X) != 0, 0, weights))
    assert found.target_mean == pytest.approx(np.average(y, weights=weights))
    assert found.weighted_rows == (900 if weights is None else np.count_nonzero(weights))


@pytest.mark.parametrize("row", [0, 1, 31, 32, 99])
@pytest.mark.parametrize("indices", [(2, 1), (1, 1), (1, 5), (-1, 1)])
def test_the_statistics_pass_notices_any_row_that_needs_a_check(row, indices):
    X = sp.csr_array((np.ones(200), np.tile([1, 3], 100), np.arange(0, 201, 2)), (100, 5))
    X.indices[2 * row : 2 * row + 2] = indices
    with pytest.raises(IrregularRowsError):
        statistics_of(Rows(as_matrix(X), np.ones(100), 2), checked=False, with_targets=True)


@THREADS
def test_a_draw_stands_for_all_the_rows(threads):
    random, (X, y) = np.random.default_rng(0), make_data(20_000, 1, "logistic")
    lengths, margins = random.pareto(0.8, 20_000), random.normal(0, 3, 20_000)
    rows = Rows(as_matrix(X), y, threads, LOGISTIC, random.random(20_000).round(1))
    curvatures = LOGISTIC.curvatures(margins, y)
    importance = (lengths + 1) * rows.weights * (curvatures + curvatures.mean() / sample.SURE_ROWS)
    drawn = sample.draw(rows, 500, 7, lengths, 1.0, margins)
    assert importance[drawn.heavy].min() > np.delete(importance, drawn.heavy).max()
    times = np.zeros(20_000)
    times[drawn.heavy], times[drawn.light] = 1, drawn.multiplicity
    behind = np.cumsum((times - 1) * importance)
    assert np.abs(behind).max() < np.delete(importance, drawn.heavy).sum() / 499
    assert behind[-1] == pytest.approx(0, abs=1e-9 * importance.sum())


@pytest.mark.parametrize("simulate", [None, "round-robin"])
def test_whitened_epochs_use_every_worker_and_do_not_depend_on_them(simulate, many_cpus):
    X, y = make_data(12_000, 70, "logistic")
    one, many = (
        pyhog.fit(X, y, loss="logistic", threads=threads, simulate=simulate) for threads in (1, 64)
    )
    assert (many.threads, many.epochs) == (64, one.epochs)
    np.testing.assert_allclose(many.coef, one.coef, atol=1e-9)
