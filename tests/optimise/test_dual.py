"""The dual method on wide sparse rows: the optimum, with a true gap, on any number of workers."""

import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp

import pyhog
from harness.peers import workloads
from pyhog._binding.dual import DualState
from pyhog._optimise import plan
from pyhog._optimise.methods import dual
from tests.optimise import exact
from tests.support import LOSSES, outcomes

ALONE = "dual coordinate ascent"


@pytest.fixture
def wide(monkeypatch):
    """Anything over 50 columns counts as wide."""
    monkeypatch.setattr(plan, "ALWAYS_WHITEN", 50)
    monkeypatch.setattr(plan, "NEVER_WHITEN", 0)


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
