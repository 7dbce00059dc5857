"""Every loss and penalty, on every kind of rows, against solvers that share nothing with pyhog."""

import dask
import dask.array as da
import numpy as np
import pytest
import scipy.sparse as sp

import pyhog
import pyhog.dask
from harness.peers import workloads
from pyhog._optimise import plan
from pyhog._optimise.hessian import classes
from pyhog._optimise.hessian.softmax_conjugate import Solver
from pyhog._optimise.methods.proximal import newton
from pyhog._sources import blocks
from tests.optimise import exact
from tests.support import chunked, dense, make_data, one_hot, shared

NEW = ["multinomial", "poisson", "gamma", ("tweedie", 1.4), ("huber", 0.7), "squared_hinge"]
NEW += ["binomial", ("quantile", 0.8), "hinge"]
EVERY = pytest.mark.parametrize("loss", ["squared", "logistic", *NEW], ids=str)


def problem(loss, rows=2500, columns=12, density=None, seed=0):
    random = np.random.default_rng(seed)
    X, z = make_data(rows, columns, density=density, seed=seed)
    offset = None if loss == "multinomial" else random.normal(1, 0.3, rows)
    rest = {"sample_weight": random.choice([0, 1, 2.5], rows), "offset": offset}
    return X, exact.outcomes(z / 2, loss, random), rest


def gap(model, X, y, loss, sample_weight=None, offset=None, standardize=False, **penalties):
    weights, offset = sample_weight, 0.0 if offset is None else offset
    units = np.ones(X.shape[1])
    if standardize:
        units = np.sqrt(np.cov(dense(X).T, aweights=weights, ddof=0).diagonal())
    ridges, lassos = penalties.get("l2", 0) * units**2, penalties.get("l1", 0) * units
    z = X @ model.coef.T + model.intercept + offset
    value = np.average(exact.losses(z, y, loss), weights=weights)
    value += np.sum(ridges * model.coef**2 / 2 + lassos * np.abs(model.coef))
    assert model.converged
    assert model.objective == pytest.approx(value, rel=1e-9)
    return value / exact.least_objective(X, y, weights, ridges, loss, True, offset, lassos) - 1


@EVERY
@pytest.mark.parametrize("penalties", [{}, {"l1": 0.01}, {"l1": 0.003, "l2": 0.1}], ids=str)
@pytest.mark.parametrize("source", ["dense", "sparse", "stream", "dask"])
def test_every_model_from_every_source(loss, penalties, source, monkeypatch):
    monkeypatch.setattr(blocks, "BLOCK_VALUES", 30_000)
    X, y, rest = problem(loss, density=0.3 if source == "sparse" else None)
    settings = exact.arguments(loss) | penalties
    if source == "stream":
        model = pyhog.fit(chunked(3, X, y, *rest.values()), **settings)
    elif source == "dask":
        with dask.config.set(scheduler="synchronous"):
            model = pyhog.dask.fit(da.from_array(X, (1300, -1)), y, **rest, **settings)
    else:
        model = pyhog.fit(X, y, **rest, **settings)
    assert abs(gap(model, X, y, loss, **rest, **penalties)) < 2e-4


@EVERY
@pytest.mark.parametrize("penalties", [{"l2": 0.003}, {"l1": 0.002}], ids=str)
def test_the_methods_for_wide_rows(loss, penalties, monkeypatch, many_cpus):
    for module, name in [(plan, "ALWAYS_WHITEN"), (plan, "NEVER_WHITEN"), (newton, "MOST_MATRIX")]:
        monkeypatch.setattr(module, name, 0)
    monkeypatch.setattr(classes, "MOST_WHOLE", 0)
    monkeypatch.setattr("pyhog._binding.passes.VALUES_PER_THREAD", 5000)
    X, y, rest = problem(loss, 3000, 150, 0.05)
    model = pyhog.fit(
        X, y, threads=3, simulate="round-robin", **rest, **exact.arguments(loss), **penalties
    )
    assert abs(gap(model, X, y, loss, **rest, **penalties)) < 1e-4
    if "l2" in penalties and loss not in ("multinomial", ("huber", 0.7)):
        assert model.method.removesuffix(" in a box") == "dual coordinate ascent"


@EVERY
@pytest.mark.parametrize("penalties", [{"l2": 0.1}, {"l1": 0.02}], ids=str)
def test_standardize(loss, penalties):
    X, y, rest = problem(loss)
    X = X * np.logspace(-2, 2, 12)
    model = pyhog.fit(X, y, standardize=True, **rest, **exact.arguments(loss), **penalties)
    assert abs(gap(model, X, y, loss, standardize=True, **rest, **penalties)) < 2e-4


def test_standardize_on_wide_sparse_rows():
    X, y = make_data(2000, 1100, "logistic", 0.01)
    X = X * np.random.default_rng(0).lognormal(0, 2, 1100)
    model = pyhog.fit(X.tocsr(), y, loss="logistic", l2=0.1, standardize=True)
    assert abs(gap(model, X.tocsr(), y > 0, "logistic", standardize=True, l2=0.1)) < 1e-4


@pytest.mark.parametrize("loss", ["logistic", "multinomial"])
@pytest.mark.parametrize("form", [dense, sp.csr_array, "stream"])
def test_l1_with_no_hessian_on_rare_and_unscaled_columns(loss, form, monkeypatch):
    monkeypatch.setattr(newton, "MOST_MATRIX", 0)
    random = np.random.default_rng(0)
    X = (random.random((800, 80)) < 0.9 / np.arange(1, 81)) * random.lognormal(0, 1.5, 80)
    y = exact.outcomes(np.sign(X) @ random.normal(size=80), loss, random)
    rows = [chunked(2, X, y)] if form == "stream" else [form(X), y]
    assert abs(gap(pyhog.fit(*rows, loss="logistic", l1=3e-4), X, y, loss, l1=3e-4)) < 1e-4


def test_l1_on_orthogonal_columns_is_a_soft_threshold():
    random = np.random.default_rng(0)
    X = np.linalg.qr(random.normal(size=(900, 300)))[0] * 30
    coef = random.normal(size=300)
    model = pyhog.fit(X, X @ coef, l1=1.5, l2=1, intercept=False, tol=1e-10)
    expected = np.sign(coef) * np.maximum(np.abs(coef) - 1.5, 0) / 2
    np.testing.assert_array_equal(model.coef == 0, expected == 0)
    np.testing.assert_allclose(model.coef, expected, atol=1e-7)


def test_l1_with_correlated_columns_on_wild_scales():
    random = np.random.default_rng(0)
    X = random.normal(size=(3000, 1)) + 1e-3 * random.normal(size=(3000, 8))
    y = X @ [500, -500, 0, 0, 3, 0, 0, 0] + random.normal(size=3000)
    raw = X * np.logspace(-3, 6, 8) + [0, 0, 0, 0, 0, 0, 0, 1e9]
    model = pyhog.fit(raw, y, l1=1e-5, standardize=True)
    pulls = (X - X.mean(axis=0)).T @ (y - model.predict(raw)) / X.std(axis=0) / 3000
    assert np.abs(pulls).max() < 1.01e-5
    np.testing.assert_allclose(
        pulls[model.coef != 0], 1e-5 * np.sign(model.coef[model.coef != 0]), rtol=0.01
    )


@EVERY
@pytest.mark.parametrize("penalties", [{"l2": 1e-3}, {"l1": 1e-3}], ids=str)
def test_a_start_changes_only_the_time(loss, penalties):
    X, y, rest = problem(loss)
    settings = rest | exact.arguments(loss) | penalties
    first = pyhog.fit(X, y, tol=1e-7, **settings)
    assert pyhog.fit(X, y, start=first, **settings).epochs == 0 or exact.has_kink(loss)
    wild = pyhog.fit(X / 1000, y, **settings | {"l1": 0, "l2": 0})
    assert pyhog.fit(X, y, start=wild, **settings).objective < first.objective * (1 + 2e-4)


@pytest.mark.parametrize("loss", ["poisson", "gamma", ("tweedie", 1.6), ("huber", 1.0)], ids=str)
@pytest.mark.parametrize("unit", [1e-12, 1e6])
def test_amounts_on_any_scale(loss, unit):
    random = np.random.default_rng(0)
    X = random.normal([0, 2000, 1e9], [1, 10, 1e7], (20_000, 3))
    easy = (X - X.mean(axis=0)) / X.std(axis=0)
    y = unit * random.lognormal(easy @ [1.5, 0.3, -0.5], 1.5)
    model = pyhog.fit(X, y, **exact.arguments(loss))
    assert model.objective / exact.least_objective(easy, y, None, np.zeros(3), loss, True) < 1.0002


@pytest.mark.parametrize("loss", ["poisson", "tweedie"])
def test_rare_counts_give_each_levels_rate(loss):
    random = np.random.default_rng(0)
    levels, years = random.integers(6, size=60_000), random.uniform(0.1, 2, 60_000)
    counts = random.poisson(0.003 * (1 + levels) * years)
    X = one_hot(levels)
    model = pyhog.fit(X, counts / years, loss=loss, sample_weight=years, tol=1e-10)
    rates = np.bincount(levels, counts) / np.bincount(levels, years)
    np.testing.assert_allclose(model.predict(np.eye(6)), rates, rtol=1e-3)
    if loss == "poisson":
        model = pyhog.fit(X, counts, loss=loss, offset=np.log(years), tol=1e-10)
        predicted = model.predict(np.eye(6), offset=np.log(np.full(6, 3)))
        np.testing.assert_allclose(predicted, 3 * rates, rtol=1e-3)


@pytest.mark.parametrize("form", [dense, sp.csr_array])
def test_a_level_with_no_counts_is_named_as_separation(form):
    random = np.random.default_rng(0)
    levels = random.integers(4, size=3000)
    y = random.poisson(2, 3000) * (levels != 2)
    both_ways = np.where(y == 0, random.normal(size=3000), 0)
    X = form(np.c_[dense(one_hot(levels))[:, 1:], both_ways])
    with pytest.warns(
        pyhog.ConvergenceWarning, match="separation: y is 0 on all the rows of x1\\."
    ):
        model = pyhog.fit(X, y, loss="poisson")
    assert "Separation" in model.summary()
    model = pyhog.fit(X, y, loss="poisson", stderr=True)
    assert np.isnan(model.stderr).tolist() == [False, True, False, False]
    assert "no limit to: x1." in model.summary()


def test_classes_of_any_type_and_those_with_no_weight():
    X, y, _ = problem("multinomial")
    labels = np.array(["low", "mid", "top"])[y]
    labels[:5], weights = "gone", 1.0 * (np.arange(len(y)) >= 5)
    model = pyhog.fit(X, labels, loss="logistic", sample_weight=weights, tol=1e-10)
    assert model.classes.tolist() == ["low", "mid", "top"]
    assert (model.coef.shape, model.intercept.shape) == ((3, 12), (3,))
    np.testing.assert_allclose(model.coef.sum(axis=0), 0, atol=1e-12)
    chances = model.predict_proba(X)
    np.testing.assert_allclose(chances[5:].sum(axis=0), np.bincount(y[5:]), rtol=1e-4)
    assert (model.predict(X) == model.classes[chances.argmax(axis=1)]).all()


def test_classes_that_each_chunk_lacks_some_of():
    X, y, _ = problem("multinomial")
    order = np.argsort(y)
    model = pyhog.fit(chunked(30, X[order], y[order]), loss="logistic")
    assert gap(model, X, y, "multinomial") < 1e-4


def test_classes_that_are_mistaken_only_for_each_other(monkeypatch):
    monkeypatch.setattr(classes, "MOST_WHOLE", 0)
    random = np.random.default_rng(0)
    y = random.integers(9, size=4000)
    X = random.normal(size=(4000, 20)) + 0.2 * random.normal(size=(9, 20))[y]
    X += 0.7 * random.normal(size=(3, 20))[y // 3]
    products, advance = [], Solver.advance
    monkeypatch.setattr(Solver, "advance", lambda *a: products.append(1) or advance(*a))
    model = pyhog.fit(X, y, loss="logistic", l2=1e-4, threads=1)
    assert abs(gap(model, X, y, "multinomial", l2=1e-4)) < 1e-4
    with_clans = len(products)
    monkeypatch.setattr(classes, "CLANNISH", 0)
    pyhog.fit(X, y, loss="logistic", l2=1e-4, threads=1)
    assert with_clans < 0.85 * (len(products) - with_clans)


def test_three_separable_classes():
    with pytest.warns(pyhog.ConvergenceWarning, match="separable"):
        model = pyhog.fit([[0], [1], [5], [6], [10], [11]], list("aabbcc"), loss="logistic")
    assert model.predict([[0], [5.5], [11]]).tolist() == list("abc")


@pytest.mark.parametrize(
    ("y", "settings", "cause"),
    [
        ([1, -2, 3], {"loss": "poisson"}, "-2 in row 1"),
        ([1, 2, 0], {"loss": "gamma"}, "0 in row 2.*more than 0"),
        ([np.nan, 2, 0], {"loss": "tweedie"}, "NaN in row 0"),
        ([1, 2, 1e200], {"loss": "poisson"}, "row 2.*rescale"),
        ([0, 0, 0], {"loss": "poisson"}, "all zero"),
        ([1, 2, 3], {"loss": "tweedie", "power": 3}, "power must be from 1 to 2"),
        ([1, 2, 3], {"loss": "huber", "delta": 0}, "delta"),
        ([1, 2, 3], {"loss": "squared_hinge"}, "3 classes"),
        ([1, 2, 3], {"loss": "logistic", "offset": [0, 1, 0]}, "offset does nothing"),
        ([1, 2, 3], {"offset": [0, -np.inf, 0]}, "offset has -inf in row 1"),
        ([1, 2, 3], {"offset": [0, 1]}, "offset has 2"),
        ([1, 2, 3], {"l1": -1}, "l1"),
        ([1, 2, 3], {"l1": 1, "stderr": True}, "stderr cannot be used with l1: the same rows"),
        ([1, 2, 3], {"start": pyhog.fit(np.eye(2), [1, 2])}, "start has 2 columns"),
        (np.arange(1001), {"loss": "logistic"}, "limit is 1,000"),
    ],
)
def test_bad_input(y, settings, cause):
    with pytest.raises(ValueError, match=cause):
        pyhog.fit(np.arange(len(y))[:, None], y, **settings)


def test_motor_claims():
    claims = workloads.claims(shared("data/motor_claims.csv.gz"))
    model = pyhog.fit(claims.X, claims.y, loss="poisson", l2=1e-4, sample_weight=claims.weights)
    assert 0 < model.objective / 0.2975928981 - 1 + 1e-9 < 1e-4


def test_news_with_l1():
    model = pyhog.fit(pyhog.read(shared("data/rcv1_subset.svm.gz")), loss="logistic", l1=1e-4)
    assert 0 < model.objective / 0.3048174381 - 1 + 1e-9 < 1e-4
    assert abs(np.count_nonzero(model.coef) - 354) <= 3
