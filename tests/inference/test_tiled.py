"""Large matrices are worked on in tiles, which changes no result and lets Ctrl-C in."""

import signal
import time

import numpy as np
import pytest
import scipy.sparse as sp

import pyhog
from pyhog._optimise import algebra, tiled
from tests.support import make_data, one_hot, outcomes


@pytest.fixture
def small_tiles(monkeypatch):
    monkeypatch.setattr(tiled, "MOST_PRODUCTS", 2000)
    monkeypatch.setattr(tiled, "PANEL", 7)
    monkeypatch.setattr(algebra, "MOST_EIGENVALUES", 0)


def gram_of_rank(rank, size=40):
    random = np.random.default_rng(rank)
    rows = random.normal(size=(rank, size)) * np.logspace(0, -2, rank)[:, None]
    rows[:, 1:12] = rows[:, :1]  # a whole panel with one pivot
    rows[:, 20] = 0
    return rows.T @ rows


@pytest.mark.parametrize("density", [0.02, 1])
def test_products(density, small_tiles):
    left, right = make_data(33, 50, density=density)[0], make_data(50, 21)[0]
    for each in (left, left.toarray()):
        np.testing.assert_allclose(tiled.product(each, right), left @ right, atol=1e-12)
    found = tiled.symmetric_product(2 * right.T, right)
    np.testing.assert_allclose(found, 2 * right.T @ right, atol=1e-12)
    assert (found == found.T).all()


@pytest.mark.parametrize("rank", [0, 1, 15, 60])
def test_pivoted_cholesky(rank, small_tiles):
    gram = gram_of_rank(rank)
    white, null, others = tiled.pivoted_cholesky(gram, 1e-10)
    np.testing.assert_allclose(white @ gram @ white.T, np.eye(min(rank, 28)), atol=1e-8)
    np.testing.assert_allclose(null @ gram, 0, atol=1e-10)
    assert (null[:, others] == np.eye(40 - len(white))).all()


def test_the_truncated_whitener_gives_the_pseudoinverse(small_tiles):
    gram = gram_of_rank(15)
    unit = np.sqrt(algebra.reciprocal(gram.diagonal()))
    white, scales = algebra.truncated_whitener(gram), np.outer(unit, unit)
    expected = np.linalg.pinv(gram * scales, 1e-12) * scales
    np.testing.assert_allclose(white.T @ white, expected, atol=1e-7 * expected.max())


@pytest.mark.parametrize("classes", [2, 3])
def test_errors_do_not_depend_on_the_tiles(classes, request):
    X = make_data(1500, 12)[0]
    y = outcomes(X[:, 0], "logistic") + (classes - 2) * outcomes(X[:, 1], "logistic", 1)
    X = sp.hstack([X, one_hot(np.arange(1500) % 9)], "csr")
    whole = pyhog.fit(X, y, loss="logistic", stderr=True)
    request.getfixturevalue("small_tiles")
    model = pyhog.fit(X, y, loss="logistic", stderr=True)
    assert np.isfinite(model.stderr).sum() == 12 * (1 if classes == 2 else 3)
    np.testing.assert_allclose(model.covariance, whole.covariance, atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("classes", [2, 4])
def test_signals_are_handled_throughout(classes):
    """The wait is in the calling thread's own CPU time, which other work does not lengthen."""
    random = np.random.default_rng(0)
    X = one_hot(np.arange(60_000) % (3200 if classes == 2 else 700))
    y, handled = random.integers(0, classes, 60_000), [time.thread_time()]
    usual = signal.signal(signal.SIGALRM, lambda *_: handled.append(time.thread_time()))
    signal.setitimer(signal.ITIMER_REAL, 0.02, 0.02)
    try:
        pyhog.fit(X, y, loss="logistic", l2=1e-3, stderr=True, threads=1)
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, usual)
    assert np.diff(handled).max() < 0.5
