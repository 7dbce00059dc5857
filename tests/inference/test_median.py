"""Huber's errors with a tiny delta, against the asymptotic variance of median regression."""

import numpy as np
import pytest
import scipy.stats

import pyhog
from tests.support import chunked

OPTIONS = {"loss": "huber", "delta": 1e-3, "stderr": True}


def drawn(rows, seed=0):
    random = np.random.default_rng(seed)
    X = random.normal(size=(rows, 2))
    return X, X[:, 0] + random.standard_t(3, rows)


@pytest.mark.parametrize("unit", [1, 1e5])
def test_errors_follow_the_density_at_the_median(unit):
    X, y = drawn(4000)
    model = pyhog.fit(X, unit * y, **OPTIONS | {"delta": max(1e-3, 1e-5 * unit)})
    expected = unit / (2 * scipy.stats.t.pdf(0, 3) * np.sqrt(4000))
    np.testing.assert_allclose([*model.stderr, model.intercept_stderr], expected, rtol=0.15)


def test_chunks_and_rows_with_no_weight_change_nothing():
    X, y = drawn(900)
    weights = 1.0 * (np.arange(900) >= 300)
    y[:300] = X[:300, 0]
    model = pyhog.fit(chunked(3, X, y, weights), **OPTIONS)
    np.testing.assert_allclose(model.stderr, pyhog.fit(X[300:], y[300:], **OPTIONS).stderr, 0.05)


@pytest.mark.slow
def test_intervals_cover_under_uneven_noise():
    estimates, errors = [], []
    for seed in range(150):
        X, y = drawn(500, seed)
        model = pyhog.fit(X, (y - X[:, 0]) * (0.5 + np.abs(X[:, 0])), **OPTIONS)
        estimates.append(model.coef)
        errors.append(model.stderr)
    assert 0.9 < np.mean(np.abs(estimates) < 1.96 * np.array(errors)) < 0.985
    np.testing.assert_allclose(np.median(errors, axis=0), np.std(estimates, axis=0), rtol=0.2)
