"""With no penalty and dependent columns, the coefficients are the shortest that are optimal."""

import numpy as np
import pytest
import scipy.sparse as sp

import pyhog
from pyhog.sklearn import LogisticRegression, PoissonRegressor, Ridge, _minimum_norm

FORMS = pytest.mark.parametrize("form", [np.asarray, sp.csr_array])


def shortest(X, z, intercept=True):
    return np.linalg.pinv(X - X.mean(axis=0) * intercept, 1e-11) @ (z - z.mean() * intercept)


def wide(seed=0):
    random = np.random.default_rng(seed)
    return random.normal(1, 1, (12, 30)) * np.geomspace(0.1, 10, 30), random.uniform(1, 9, 12)


@FORMS
@pytest.mark.parametrize("intercept", [True, False])
@pytest.mark.parametrize("most_gram_columns", [0, 1000], ids=["lsqr", "gram"])
def test_wide_rows(most_gram_columns, intercept, form, monkeypatch):
    monkeypatch.setattr(_minimum_norm, "MOST_GRAM_COLUMNS", most_gram_columns)
    (X, y), weights = wide(), np.arange(12.0)
    model = Ridge(0, fit_intercept=intercept).fit(form(X), y, weights)
    np.testing.assert_allclose(model.coef_, shortest(X[1:], y[1:], intercept), atol=1e-6)
    np.testing.assert_allclose(model.predict(X[1:]), y[1:], atol=1e-6)


def test_wide_counts():
    X, y = wide(1)
    model = PoissonRegressor(alpha=0).fit(X, y)
    np.testing.assert_allclose(model.coef_, shortest(X, np.log(y)), atol=1e-6)


@FORMS
def test_tall_rows_with_every_level_a_copy_and_columns_in_extreme_units(form, monkeypatch):
    monkeypatch.setattr(_minimum_norm, "SAMPLE_ROWS", 20)
    random = np.random.default_rng(2)
    u, levels = random.normal(size=(200, 3)), np.eye(3)[np.arange(200) % 3]
    rare = np.arange(200) == 7  # The sample misses it.
    X = np.c_[levels, u[:, 0], 3 * u[:, 0], rare, u[:, 1] * 1e-9, u[:, 2] + 1e6, np.full(200, 0.1)]
    y = levels @ [1, 2, 6] + u @ [10, 1, 1] + 5 * rare
    coef = Ridge(0, solver="svd").fit(form(X), y).coef_
    np.testing.assert_allclose(coef, [-2, -1, 3, 1, 3, 5, 1e9, 1, 0], rtol=1e-5, atol=1e-5)


def test_nearly_dependent_columns_keep_their_fit():
    u, v = np.random.default_rng(3).normal(size=(2, 50))
    X, x = np.c_[u, u + 1e-8 * v], np.array([-1e8, 1e8, 0])
    np.testing.assert_array_equal(_minimum_norm.minimum_norm(X, None, x, intercept=True), x)


def test_each_class_shares_a_copied_column_by_its_size():
    random = np.random.default_rng(4)
    u = random.normal(size=200)
    y = random.gumbel(np.outer(u, [1, 0, -1])).argmax(axis=1)
    single, double = (
        LogisticRegression(C=np.inf, tol=1e-8).fit(X, y).coef_
        for X in (u[:, None], np.c_[u, 2 * u])
    )
    np.testing.assert_allclose(double, single * [1 / 5, 2 / 5], atol=1e-5)


def test_a_search_that_falls_short_warns_and_keeps_the_fit(monkeypatch):
    monkeypatch.setattr(_minimum_norm, "MOST_GRAM_COLUMNS", 0)
    monkeypatch.setattr(_minimum_norm, "MOST_ITERATIONS", 2)
    X, y = wide()
    with pytest.warns(pyhog.ConvergenceWarning, match="the shortest could not be found"):
        np.testing.assert_allclose(Ridge(0).fit(X, y).predict(X), y, atol=1e-6)
