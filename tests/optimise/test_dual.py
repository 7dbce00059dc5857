"""The dual method on wide sparse rows: the optimum, with a true gap, on any number of workers."""

import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp

import pyhog
from harness.peers import workloads
from pyhog._binding.dual import DualState
from pyhog._optimise.methods import dual
from tests.optimise import exact
from tests.support import LOSSES, documents, outcomes

ALONE = "dual coordinate ascent"


def words(kind, loss, rows=6000, columns=400):
    random = np.random.default_rng(0)
    chances = 1 / np.arange(3.0, columns + 3)
    chosen = random.choice(columns, (rows, 12), p=chances / chances.sum())
    X = sp.csr_array((np.ones(chosen.size), (np.arange(chosen.size) // 12, chosen.ravel())))
    if kind == "indicators":
        X.data = np.where(X.indices % 2, 1, -0.5)
    elif kind == "fractions":
        X.data = random.random(X.nnz)
    elif kind == "with a year":
        X = sp.hstack([X, 2000 + random.normal(size=(rows, 1))], "csr")
    z = X @ random.normal(0, 0.5, X.shape[1])
    return X, outcomes(z - z.mean() + 1, loss)


def gap(model, X, y, loss, l2, sample_weight=None, intercept=True, **_):
    penalties = np.full(X.shape[1], l2)
    least = exact.least_objective(X, y, sample_weight, penalties, loss, intercept)
    value = np.average(
        exact.losses(X @ model.coef + model.intercept, y, loss), weights=sample_weight
    )
    value += l2 / 2 * model.coef @ model.coef
    assert model.objective == pytest.approx(value, rel=1e-9)
    return value / least - 1


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize(
    ("kind", "more"),
    [
        ("indicators", {}),
        ("fractions", {"intercept": False}),
        ("counts", {"sample_weight": np.resize([0, 1, 3.3, 1e-30], 6000)}),
        ("with a year", {}),
        ("fractions", {"threads": 16, "simulate": "round-robin"}),
    ],
)
def test_it_proves_the_optimum_by_itself(kind, more, loss, wide):
    (X, y), settings = words(kind, loss), {"loss": loss, "l2": 1e-3, "threads": 1} | more
    model = pyhog.fit(X, y, **settings)
    assert model.method == ALONE
    assert gap(model, X, y, **settings) <= 1e-4


@pytest.mark.parametrize("loss", LOSSES)
def test_rounded_values_do_not_limit_the_answer(loss, wide):
    X, y = words("fractions", loss)
    model = pyhog.fit(X, y, loss=loss, l2=1e-3, tol=1e-11)
    assert model.method.startswith(f"{ALONE}, then Newton")
    assert gap(model, X, y, loss, 1e-3) <= 1e-11


@pytest.mark.parametrize("loss", ["squared_hinge", ("huber", 0.05)], ids=str)
def test_slopes_reach_their_bounds_in_few_epochs(loss, wide):
    X, y = words("fractions", "logistic" if loss == "squared_hinge" else "squared")
    model = pyhog.fit(X, y, l2=1e-3, threads=1, **exact.arguments(loss))
    assert model.method == ALONE
    assert model.epochs < 40
    assert gap(model, X, y, loss, 1e-3) <= 1e-4


@pytest.mark.parametrize("loss", ["squared_hinge", ("huber", 3.0)], ids=str)
@pytest.mark.parametrize(
    "more", [{}, {"intercept": False}, {"sample_weight": np.resize([0, 1, 3.3], 700)}]
)
def test_few_rows_with_a_weak_penalty_are_solved_in_the_box(loss, more):
    X, y = documents(loss)
    model = pyhog.fit(X, y, l2=1e-3, threads=1, **exact.arguments(loss), **more)
    assert model.method.endswith("in a box")
    assert gap(model, X, y, loss, 1e-3, **more) <= 1e-4


def test_more_curved_rows_than_columns_are_left_to_newton(wide):
    X, y = documents("squared_hinge", 5000, 100)
    model = pyhog.fit(X, y, loss="squared_hinge", l2=1e-6, threads=1)
    assert "box" not in model.method
    assert "Newton" in model.method
    assert gap(model, X, y, "squared_hinge", 1e-6) <= 1e-4


def topics(classes, form):
    random = np.random.default_rng(0)
    X = words("fractions", "squared", 4000, 120)[0]
    y = random.gumbel(X @ random.normal(size=(120, classes))).argmax(axis=1)
    return (X.toarray().astype(np.float32) if form == "dense" else X), y


@pytest.mark.parametrize("form", ["sparse", "dense"])
@pytest.mark.parametrize(
    ("classes", "more"),
    [
        (3, {}),
        (8, {"intercept": False}),
        (17, {"sample_weight": np.resize([0, 1, 3.3], 4000)}),
    ],
)
def test_many_classes(classes, form, more, wide):
    from sklearn.linear_model import LogisticRegression

    (X, y), weights = topics(classes, form), more.get("sample_weight", np.ones(4000))
    model = pyhog.fit(X, y, loss="logistic", l2=2e-3, threads=1, **more)
    peer = LogisticRegression(C=500 / weights.sum(), fit_intercept="intercept" not in more)
    peer.set_params(solver="newton-cg", tol=1e-8).fit(X.astype(np.float64), y, weights)

    def objective(coef, intercept):
        losses = exact.losses(X @ coef.T + intercept, y, "multinomial")
        return np.average(losses, weights=weights) + 1e-3 * np.sum(coef**2)

    assert model.method == ALONE
    least = objective(peer.coef_, peer.intercept_)
    assert objective(model.coef, model.intercept) == pytest.approx(least, rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("form", ["sparse", "dense"])
def test_many_workers_take_at_most_twice_the_epochs_for_classes(form):
    random = np.random.default_rng(0)
    X = (
        workloads.rcv1_shape(200_000).X
        if form == "sparse"
        else random.normal(0, 0.1, (200_000, 128))
    )
    z = X @ random.normal(size=(X.shape[1], 12))
    y = random.gumbel(3 * z / z.std()).argmax(axis=1)
    settings = {"loss": "logistic", "l2": 1 / len(y)}
    alone = pyhog.fit(X, y, threads=1, **settings)
    many = pyhog.fit(X, y, threads=64, simulate="round-robin", **settings)
    assert many.method == ALONE
    assert many.threads >= 4  # Stability allows no more.
    assert many.epochs <= 2 * alone.epochs
    assert many.objective == pytest.approx(alone.objective, rel=1e-4)


def test_the_gap_is_an_upper_bound_at_every_epoch(wide, monkeypatch):
    X, y = words("fractions", "logistic")
    least, bounds = exact.least_objective(X, y, None, np.full(400, 1e-3), "logistic", True), []
    epoch, objectives, start = dual._Epochs.run, [], dual.DualAscent._state

    def judged(self, *settings):
        sums = epoch(self, *settings)
        bounds.append(dual.duality(objectives[0], self.rows, *self.state.answer(None)))
        return sums

    monkeypatch.setattr(
        dual.DualAscent, "_state", lambda *a: objectives.append(a[0].problem.objective) or start(*a)
    )
    monkeypatch.setattr(dual._Epochs, "run", judged)
    pyhog.fit(X, y, loss="logistic", l2=1e-3, threads=1)
    assert len(bounds) > 3
    assert all(each.gap >= each.value - least for each in bounds)


def test_lost_updates_are_made_good(wide, monkeypatch):
    X, y = words("indicators", "logistic")
    epoch = DualState.epoch

    def lossy(self, options, **fields):
        if options["seed"] == 2:
            self._dual.pointer.table[2 * 300] += 0.5
        return epoch(self, options, **fields)

    monkeypatch.setattr(DualState, "epoch", lossy)
    model = pyhog.fit(X, y, loss="logistic", l2=1e-3, threads=1)
    assert model.method == ALONE
    assert gap(model, X, y, "logistic", 1e-3) <= 1e-4


def test_rows_that_would_not_shrink_enough_are_left_in_place(wide):
    X = sp.csr_array(
        (
            np.resize(np.float32([1, 2, 3]), 3000),
            np.arange(3000, dtype="i4") % 100,
            np.arange(3001, dtype="i4"),
        )
    )
    y = outcomes(X @ np.ones(100), "squared")
    assert gap(model := pyhog.fit(X, y, l2=1e-3), X, y, "squared", 1e-3) <= 1e-4
    assert ALONE not in model.method


def test_the_packed_copy_is_small():
    text = workloads.rcv1_shape(40_000)
    tracemalloc.start()
    pyhog.fit(text.X, text.y, loss="logistic", l2=text.l2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2 / 3 * text.bytes


@pytest.mark.slow
def test_many_workers_take_no_more_epochs():
    log = workloads.clicks(700_000)
    settings = {"loss": "logistic", "l2": log.l2}
    alone = pyhog.fit(log.X, log.y, threads=1, **settings)
    many = pyhog.fit(log.X, log.y, threads=64, simulate="round-robin", **settings)
    assert alone.threads == 1
    assert many.threads >= 32
    assert many.epochs <= 1.5 * alone.epochs
    assert many.objective == pytest.approx(alone.objective, rel=1e-4)


def test_no_more_workers_than_cpus(tmp_path):
    text = workloads.rcv1_shape(30_000)
    model = pyhog.fit(text.X, text.y, loss="logistic", l2=text.l2, threads=4096)
    model.save(tmp_path / "model")
    assert 1 <= pyhog.load(tmp_path / "model").threads <= len(pyhog.topology().usable_cpus)
