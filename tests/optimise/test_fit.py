"""fit reaches the optimum with nothing tuned, and says so only when it has."""

import functools
import pickle
import tracemalloc
import warnings

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
import sklearn.datasets
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import expit

import pyhog
from harness import optimum
from harness.problem import Problem
from pyhog._binding import passes
from pyhog._optimise import plan
from pyhog._sources import rows
from tests import truth
from tests.support import LOSSES, make_data, python, shared

WORKERS = {
    "1": {"threads": 1},
    "2": {"threads": 2},
    "64": {"threads": 64},
    "64 simulated": {"threads": 64, "simulate": "round-robin"},
}


@pytest.fixture
def eager_threads(monkeypatch, many_cpus):
    """Small problems would otherwise start none."""
    monkeypatch.setattr(passes, "VALUES_PER_THREAD", 500)


@pytest.fixture
def never_whiten(monkeypatch):
    monkeypatch.setattr(plan, "ALWAYS_WHITEN", 0)
    monkeypatch.setattr(plan, "NEVER_WHITEN", 0)


def assert_optimal_in_every_form(X, y, **problem):
    for dtype, tol in [("float64", 1e-4), ("float64", 1e-9), ("float32", 1e-4)]:
        A = np.asarray(X, dtype)
        best = truth.minimum(A, y, **problem)
        for form, workers in zip([np.array, sp.csr_array] * 2, WORKERS.values(), strict=True):
            form = {np.array: sp.csr_array, sp.csr_array: np.array}[form] if tol < 1e-4 else form
            model = pyhog.fit(form(A), y, tol=tol, **problem, **workers)
            reached = truth.objective(A, y, model.coef, model.intercept, **problem)
            assert model.converged
            assert abs(reached / best - 1) <= 2 * tol
            assert model.objective == pytest.approx(reached, rel=1e-8)


def hard_cases():
    X, _ = make_data(6000, 6)
    random = np.random.default_rng(1)
    long_rows, groups = X.copy(), np.eye(4)[random.choice(4, 6000, p=[0.6, 0.3, 0.099, 0.001])]
    long_rows[[5, 3000, 5000]] *= 1000
    cases = {
        "scales": (X * [1e-6, 1e6, 1, 1, 1e-3, 1e3], X, {}),
        "tiny": (X * 1e-30, X, {}),
        "timestamp": (X * [1e6, 1, 1, 1, 1, 1] + [1.7e9, 0, 0, 0, 0, 0], X, {}),
        "long rows": (long_rows, long_rows, {}),
        "one-hot": (np.column_stack([X, groups, X[:, 0] * 0, X[:, 0] * 0 + 7]), X, {}),
        "weights": (
            X,
            X,
            {"sample_weight": random.choice([0, 1, 1000], 6000, p=[0.2, 0.79, 0.01])},
        ),
        "no intercept": (X + 3, X, {"intercept": False, "l2": 1e-3}),
    }
    for name, (A, signal, more) in cases.items():
        z = signal.sum(axis=1) / 2
        yield pytest.param(
            A,
            1e6 + z + random.standard_normal(6000),
            more | {"loss": "squared"},
            id=f"{name}-squared",
        )
        yield pytest.param(
            A,
            1.0 * (random.random(6000) < expit(z)),
            more | {"loss": "logistic"},
            id=f"{name}-logistic",
        )
    X, _ = make_data(20000, 4)
    for name, offset in [("sorted", 0), ("0.1% positives", -7.5)]:
        y = 1.0 * (random.random(20000) < expit(X[:, 0] + offset))
        yield pytest.param(X[y.argsort()], np.sort(y), {"loss": "logistic"}, id=name)


@pytest.mark.parametrize(("X", "y", "problem"), list(hard_cases()))
@pytest.mark.slow
def test_hard_cases(X, y, problem, eager_threads):
    assert_optimal_in_every_form(X, y, **problem)


@pytest.mark.parametrize("name", ["diabetes", "breast_cancer", "wine", "iris", "digits"])
def test_scikit_learns_data(name):
    X, y = getattr(sklearn.datasets, f"load_{name}")(return_X_y=True)
    if name == "diabetes":
        assert_optimal_in_every_form(X, y, loss="squared")
    else:
        assert_optimal_in_every_form(X, 1.0 * (y == 1), loss="logistic", l2=1 / len(y))


@pytest.mark.parametrize("name", ["longley", "stackloss", "randhie", "scotland", "spector", "fair"])
def test_statsmodels_data(name):
    data = getattr(sm.datasets, name).load_pandas()
    X, y = data.exog.to_numpy(), data.endog.to_numpy()
    logistic = name in ("spector", "fair")
    assert_optimal_in_every_form(X, 1.0 * (y > 0) if logistic else y, loss=LOSSES[logistic])


@functools.cache
def real(name):
    data = pyhog.read(shared(f"data/{name}"))
    return data.X, data.y


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "l2", "best"),
    [
        ("forest.csv.gz", None, 0.5136906923),
        ("rcv1_subset.svm.gz", 1e-5, 0.1555365311),
        ("a9a", None, 0.3233491733),
        ("higgs_10k.csv", None, None),
        ("heart_scale", None, None),
    ],
)
def test_real_data(name, l2, best):
    X, y = real(name)
    problem = {"loss": "logistic", "l2": l2 or 1 / len(y)}
    best = best or truth.minimum(X, y, **problem)
    other = X if X.shape[1] > 1000 else X.toarray() if sp.issparse(X) else sp.csr_array(X)
    for A, workers in zip([X, other.astype("float32"), other, X], WORKERS.values(), strict=True):
        assert abs(pyhog.fit(A, y, **problem, **workers).objective / best - 1) < 2e-4
    assert abs(pyhog.fit(X, y, tol=1e-9, **problem).objective / best - 1) < 2e-9


@pytest.mark.parametrize("workers", WORKERS.values(), ids=WORKERS)
@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("density", [None, 0.1])
def test_column_steps_reach_the_optimum(density, loss, workers, never_whiten, eager_threads):
    X, y = make_data(2000, 60, loss, density)
    timestamps = 1.7e9 + 1e6 * np.random.default_rng(0).random((2000, 1))
    X = (
        np.hstack([X * np.logspace(-3, 3, 60), timestamps])
        if density is None
        else sp.hstack([abs(X), timestamps], "csr")
    )
    problem = {"loss": loss, "l2": 1e-3, "sample_weight": np.arange(2000) % 3}
    model = pyhog.fit(X, y, tol=1e-9, **problem, **workers)
    assert truth.relative_gap(model, X, y, **problem) < 2e-9


def test_wide_sparse_data():
    random = np.random.default_rng(0)
    X = sp.random_array((3000, 20000), density=0.001, format="csr", random_state=random)
    problem = Problem("", X, np.sign(X @ random.standard_normal(20000) + 0.1), "logistic", 1e-4)
    model = pyhog.fit(X, problem.y, loss="logistic", l2=1e-4, intercept=False)
    assert optimum.objective(problem, model.coef) / optimum.minimum(problem) - 1 < 1e-4


@pytest.mark.slow
def test_a_stall_ends_in_whitening():
    X, y = make_data(1500, 1030)
    X = X[:, :1] + 1e-3 * X
    model = pyhog.fit(X, y)
    assert truth.relative_gap(model, X, y, loss="squared") < 2e-4


def assert_honest(seed, shape, tol, workers, **more):
    X, y, problem = truth.awkward_problem(seed, *shape)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model = pyhog.fit(X, y, tol=tol, **problem, **WORKERS[workers], **more)
    assert [each.category for each in caught] == [pyhog.ConvergenceWarning] * (not model.converged)
    assert not model.converged or truth.relative_gap(model, X, y, **problem) <= 10 * tol
    return model.converged or "separable" in str(caught[0].message)


AWKWARD = {
    "seed": st.integers(0, 10**6),
    "shape": st.tuples(st.sampled_from([50, 500, 5000]), st.sampled_from([1, 3, 10, 30])),
    "tol": st.sampled_from([1e-2, 1e-4, 1e-8]),
    "workers": st.sampled_from(list(WORKERS)),
}


@settings(max_examples=120)
@given(**AWKWARD)
@pytest.mark.slow
def test_no_false_claim_of_convergence(seed, shape, tol, workers):
    assert assert_honest(seed, shape, tol, workers)


@settings(max_examples=30)
@given(**AWKWARD)
@pytest.mark.slow
def test_no_false_claim_with_column_steps(seed, shape, tol, workers):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(plan, "ALWAYS_WHITEN", 0)
        patch.setattr(plan, "NEVER_WHITEN", 0)
        assert_honest(seed, shape, tol, workers, max_epochs=30)


@pytest.mark.parametrize("form", [np.array, sp.csr_array])
def test_exact_answers(form):
    model = pyhog.fit(form(np.full((10, 1), 100.0)), np.full(10, 100), intercept=False)
    assert (model.coef[0], model.intercept) == pytest.approx((1, 0))
    x = np.arange(5000.0)
    model = pyhog.fit(form(x[:, None]), 100 + x)
    assert (model.coef[0], model.intercept) == pytest.approx((1, 100), rel=1e-7)
    zeros = form(np.zeros((4, 2)))
    assert pyhog.fit(zeros, [5] * 4).predict(zeros) == pytest.approx(5)
    assert pyhog.fit(form([[2.0]]), [0]).converged


@pytest.mark.parametrize("loss", LOSSES)
def test_weights_repeat_and_remove_rows(loss):
    X, y = make_data(50, 3, loss)
    weights = np.array([1, 1000, 0, 1, 2] * 10)
    X[2] = 1e9
    problem = {"loss": loss, "l2": 0.01, "tol": 1e-12}
    weighted = pyhog.fit(X, y, sample_weight=weights, **problem)
    repeated = pyhog.fit(X.repeat(weights, axis=0), y.repeat(weights), **problem)
    np.testing.assert_allclose(weighted.coef, repeated.coef, atol=1e-5)


@pytest.mark.parametrize("count", [20, 50000])
def test_separable_classes(count):
    X, _ = make_data(count, 3)
    with pytest.warns(pyhog.ConvergenceWarning, match="no finite optimum"):
        model = pyhog.fit(X, X[:, 0] > 0.2, loss="logistic", stderr=True)
    assert (model.predict(X) == (X[:, 0] > 0.2)).all()
    assert (model.converged, model.stderr) == (False, None)
    assert model.epochs < 40


def test_running_out_of_epochs():
    with pytest.warns(pyhog.ConvergenceWarning, match="max_epochs"):
        model = pyhog.fit(*make_data(99, 3, "logistic"), loss="logistic", tol=1e-12, max_epochs=1)
    assert "NOT converged" in repr(model)


def test_a_worse_epoch_is_rolled_back(monkeypatch):
    epoch, times = rows.Rows.epoch, []

    def wild_at_first(self, *arguments, step_sum, **rest):
        times.append(step_sum)
        return epoch(self, *arguments, step_sum=step_sum * (1e4 if len(times) == 1 else 1), **rest)

    monkeypatch.setattr(rows.Rows, "epoch", wild_at_first)
    X, y = make_data(50000, 40)
    assert truth.relative_gap(pyhog.fit(X, y), X, y, loss="squared") < 1e-4
    assert times[1] < times[0] / 2


def test_repeated_indices_add_up():
    X = sp.csr_array(([1.0, 1, 3, 1, 2], [0, 0, 0, 0, 0], [0, 2, 3, 5]), shape=(3, 1))
    np.testing.assert_allclose(pyhog.fit(X, [4, 6, 6]).coef, [2])
    assert X.nnz == 5


def test_the_same_seed_gives_the_same_bits():
    X, y = make_data(20000, 5, "logistic")
    first, again, other = (
        pyhog.fit(X, y, loss="logistic", threads=1, seed=s).coef for s in (1, 1, 2)
    )
    assert first.tolist() == again.tolist() != other.tolist()


@pytest.mark.parametrize("density", [None, 0.3])
def test_memory_is_a_few_scalars_a_row(density):
    X, y = make_data(50000, 100, "logistic", density)
    pyhog.fit(X[:99], y[:99], stderr=True)  # imports
    tracemalloc.start()
    pyhog.fit(X, y, loss="logistic", stderr=True)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 14 * 8 * len(y)


def test_small_problems_start_no_threads_and_sklearn_is_not_imported():
    script = """
import sys, numpy as np, pyhog
X = np.random.default_rng(0).random((5000, 9))
assert "sklearn" not in sys.modules
asked, fit_pass = set(), pyhog._binding.passes.fit_pass
pyhog._binding.passes.fit_pass = lambda *a: asked.add(a[3]["threads"]) or fit_pass(*a)
pyhog.fit(X, X[:, 0], threads=8)
assert asked == {1}
"""
    python("-c", script)


def test_a_model_predicts_keeps_names_and_pickles():
    X, y = make_data(500, 3, "logistic")
    frame, labels = pd.DataFrame(X, columns=["a", "1e5", "c"]), np.where(y > 0, "yes", "no")
    model = pickle.loads(pickle.dumps(pyhog.fit(frame, labels, loss="logistic")))
    z = X @ model.coef + model.intercept
    np.testing.assert_allclose(model.predict_proba(sp.csr_array(X)), np.c_[expit(-z), expit(z)])
    assert (
        model.predict(frame[["c", "a", "1e5"]].assign(more=1)).tolist()
        == np.where(z > 0, "yes", "no").tolist()
    )
    assert model.names == ("a", "1e5", "c")
    assert "\n1e5 " in model.summary()
    assert repr(model).startswith("<pyhog.Model: logistic loss, 500 x 3, objective 0.")
    for bad, cause in [
        (frame[["a", "c"]], "lacks the column '1e5'"),
        (X[:, :2], "2 columns"),
        (X * np.nan, "NaN in row 0"),
    ]:
        with pytest.raises(ValueError, match=cause):
            model.predict(bad)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"X": [[1], [np.nan], [3]]}, "X has NaN in row 1"),
        ({"X": [[1], [2], [1e200]]}, "row 2 whose squares overflow"),
        ({"X": sp.csr_array([[1], [np.inf], [3]])}, "X has infinity in row 1"),
        ({"y": [1, 2, np.nan]}, "y has NaN in row 2"),
        ({"sample_weight": [1, -1, 1]}, "sample_weight has -1.0 in row 1"),
        ({"sample_weight": [1, 1, np.nan]}, "sample_weight has nan in row 2"),
        ({"sample_weight": [0, 0, 0]}, "all zero"),
        ({"sample_weight": [1, 1]}, "3 rows but sample_weight has 2"),
        ({"sample_weight": [1, 0, 1], "loss": "logistic"}, "only one class"),
        ({"loss": "cubic"}, "loss must be"),
        ({"l2": -1}, "l2"),
        ({"tol": 0}, "tol"),
        ({"threads": 0}, "threads"),
    ],
)
def test_bad_input(change, cause):
    with pytest.raises(ValueError, match=cause):
        pyhog.fit(**{"X": [[1], [2], [3]], "y": [0, 1, 0]} | change)


def test_progress(capsys):
    pyhog.fit(*make_data(99, 3), progress=True)
    assert "100%" in capsys.readouterr().err
