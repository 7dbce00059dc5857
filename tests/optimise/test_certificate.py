"""`converged` is true at the optimum, and only there."""

import re

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp

import pyhog
from tests import truth
from tests.optimise import drawn, exact
from tests.support import LOSSES, chunked, make_data, one_hot, outcomes


def assert_optimal(X, y, least, *, loss="squared", l2=0.0, **more):
    for source in ([X, y], [chunked(3, X, y)]):
        model = pyhog.fit(*source, loss=loss, l2=l2, threads=1, **more)
        z = X.astype(np.longdouble) @ model.coef.astype(np.longdouble) + model.intercept
        value = exact.losses(z, y, loss).mean() + l2 / 2 * model.coef @ model.coef
        assert model.converged
        assert value / least - 1 < 3e-4


def least(E, y, penalties, loss="squared"):
    return exact.least_objective(E, y, None, np.resize(penalties, E.shape[1]), loss, True)


@pytest.mark.parametrize(
    ("shapes", "every_model"), [(drawn.SMALL, False), (drawn.SMALL, True), (drawn.FACTORS, True)]
)
@pytest.mark.slow
def test_drawn_problems(shapes, every_model):
    seeds = range(10_000, 10_100)
    found = {seed: drawn.outcome(drawn.draw(seed, shapes, every_model)) for seed in seeds}
    assert {seed: each for seed, each in found.items() if each[0] == "WRONG"} == {}
    # The factors are always denied a matrix, which some kinks and flat directions need.
    least = 93 if shapes is drawn.FACTORS else 97
    assert sum(each[0] == "converged" for each in found.values()) >= least


@pytest.mark.slow
@pytest.mark.parametrize("shape", drawn.LARGE, ids=str)
def test_a_drawn_problem_on_each_side_of_each_limit(shape):
    word, _, details = drawn.outcome(drawn.draw(sum(shape[:2]), [shape]))
    assert word == "converged", details


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize(("unit", "present"), [(1, 1), (1e3, 0.3)])
def test_start_and_end_times_beside_many_levels(unit, present, loss):
    random, rows = np.random.default_rng(1), 4000
    known = random.random(rows) < present
    start, length = 1.6e9 + random.integers(10**7, size=rows), random.integers(900, size=rows)
    levels = one_hot(random.integers(1050, size=rows))
    y = outcomes(known * (length - 450) / 200 + levels @ random.normal(0, 0.3, 1050), loss)
    X = sp.hstack([np.c_[start, start + length] * unit * known[:, None], levels], "csr")
    # A rotation of the two times, so the penalty is the same.
    turned = np.c_[2 * start + length, length] * unit * known[:, None] / np.sqrt(2)
    turned -= turned.mean(axis=0)
    best = least(sp.hstack([turned, levels], "csr"), y, 1e-4, loss)
    assert_optimal(X, y, best, loss=loss, l2=1e-4)


def polynomial(degree):
    year = np.random.default_rng(2).integers(1985, 2025, 3000).astype(float)
    easy = np.polynomial.legendre.legvander((year - 2005) / 20, degree)[:, 1:]
    y = outcomes(3 * easy[:, -1], "squared")
    return year[:, None] ** np.arange(1, degree + 1), y, least(easy, y, 0)


@pytest.mark.parametrize("degree", [2, 3, 4])
def test_powers_of_a_year(degree):
    assert_optimal(*polynomial(degree))


@pytest.mark.parametrize("degree", [6, 7, 9])
def test_powers_that_rounding_has_spoilt_are_named(degree):
    X, y, best = polynomial(degree)
    with pytest.warns(pyhog.ConvergenceWarning, match="nearly dependent: p1, p2, p3") as caught:
        model = pyhog.fit(pd.DataFrame(X).rename(columns=lambda j: f"p{j + 1}"), y)
    assert not model.converged
    quoted = re.search(r"at most (\S+),", str(caught[0].message))
    assert not quoted or float(quoted[1]) > model.objective / best - 1


@pytest.mark.parametrize("digits", [15, 17])
def test_a_total_beside_its_parts_shares_the_effect(digits):
    X, y = make_data(20_000, 2)
    total = np.array([float(f"{value:.{digits}g}") for value in X.sum(axis=1)])
    assert_optimal(np.c_[X, total], y, least(X, y, 0))
    assert np.abs(pyhog.fit(np.c_[X, total], y).coef).max() < 2


@pytest.mark.slow
def test_columns_that_differ_in_a_few_rows():
    """A sample may have none of those rows, or take one of them for hundreds."""
    X, y = make_data(40_000, 2)
    for seed in range(12):
        spike = np.zeros(len(y))
        spike[np.random.default_rng(seed).integers(len(y), size=8)] = 1
        best = least(np.c_[X, spike], y + 30 * spike, 0)
        assert_optimal(np.c_[X, X[:, 0] + 1e-3 * spike], y + 30 * spike, best, seed=seed)


@pytest.mark.parametrize("form", [np.array, sp.csr_array])
@pytest.mark.parametrize(("value", "count"), [(1e6, 1), (1e10, 1), (1e10, 300), (1e30, 1)])
def test_cells_that_stand_for_unknown(value, count, form):
    """They are in rows that cost nothing at the optimum of the others."""
    X = make_data(20_000, 3, density=0.4)[0].toarray()
    y = outcomes(X @ [2, 1, -1], "logistic")
    marked = np.flatnonzero(y)[:count]
    others = np.delete(X, marked, 0), np.delete(y, marked)
    best = truth.minimum(*others, loss="logistic") * (1 - count / len(y))
    X[marked, 0] = value
    assert_optimal(form(X), y, best, loss="logistic")


@pytest.mark.parametrize("loss", LOSSES)
def test_far_more_columns_than_rows(loss):
    random = np.random.default_rng(3)
    sources = random.gamma(2, size=(60, 5))
    X = sources @ random.gamma(0.5, 50, (5, 6000)) * random.lognormal(0, 0.05, (60, 6000))
    y = outcomes(sources[:, 0] - sources[:, 1], loss)
    assert_optimal(X, y, least(X, y, 0.1, loss), loss=loss, l2=0.1)


@pytest.mark.slow
def test_word_counts_from_documents_of_any_length():
    random = np.random.default_rng(4)
    lengths = 1 + random.lognormal(4, 1.8, 500).astype(int)
    words = np.minimum(random.zipf(1.2, lengths.sum()), 8000) - 1
    X = sp.csr_array((np.ones(len(words)), (np.repeat(np.arange(500), lengths), words)))
    y = outcomes(np.sign(X @ random.normal(size=X.shape[1])), "logistic")
    assert_optimal(X, y, least(X, y, 1e-4, "logistic"), loss="logistic", l2=1e-4)


@pytest.mark.parametrize("loss", LOSSES)
def test_many_levels_with_no_penalty(loss):
    """Each level's optimum is its own mean. Many have one class, and so no loss in the limit."""
    level = np.random.default_rng(5).integers(5500, size=30_000)
    y = outcomes(np.sin(level), loss)
    means = pd.Series(y).groupby(level).transform("mean").to_numpy()
    losses = (y - means) ** 2 / 2 if loss == "squared" else -np.log(np.where(y, means, 1 - means))
    assert_optimal(one_hot(level)[np.argsort(y)], np.sort(y), losses.mean(), loss=loss)


def test_a_warning_quotes_a_true_bound():
    X, y = make_data(300, 5, "logistic")
    with pytest.warns(pyhog.ConvergenceWarning, match="max_epochs") as caught:
        model = pyhog.fit(X, y, loss="logistic", tol=1e-12, max_epochs=2)
    quoted = float(re.search(r"at most (\S+),", str(caught[0].message))[1])
    assert 0.95 < quoted / truth.relative_gap(model, X, y, loss="logistic") < 3
