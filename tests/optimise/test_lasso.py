"""The methods for l1 in memory: each proves the optimum, at one penalty or along a path."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp

import pyhog
from pyhog._binding.arrays import as_matrix
from pyhog._binding.lasso import Faces
from pyhog._losses import SQUARED
from pyhog._optimise import plan
from pyhog._optimise.methods.lasso.screen import Screen
from pyhog._optimise.objective import Objective
from pyhog._path import folds
from pyhog._sources.rows import Rows
from pyhog._sources.statistics import statistics_of
from tests.optimise import exact
from tests.support import chunked, documents

SMOOTH = ["squared", "logistic", "poisson", "gamma", ("tweedie", 1.4)]
METHODS = {
    "tall": "active sets on the Gram matrix",
    "wide": "proximal Newton with active sets",
    "sparse": "proximal Newton with coordinate descent",
}
CASES = [("tall", "squared"), *((shape, loss) for shape in ("wide", "sparse") for loss in SMOOTH)]
CASES += [("sparse", "squared_hinge"), ("sparse", ("huber", 0.5))]


@pytest.fixture(autouse=True)
def few_are_wide(monkeypatch):
    monkeypatch.setattr(plan, "MOST_MATRIX", 100)


def problem(shape, loss):
    random = np.random.default_rng(0)
    rows, columns = {"tall": (600, 60), "wide": (80, 300), "sparse": (500, 300)}[shape]
    X = random.normal(size=(rows, columns))
    X[:, 1:] += 0.8 * X[:, :-1]
    X = sp.csr_array((X + 1) * (random.random(X.shape) < 0.05)) if shape == "sparse" else X + 2
    z = X[:, :20] @ random.normal(size=20)
    return X, exact.outcomes((z - z.mean()) / z.std(), loss, random)


def gap(model, X, y, loss, weights=None, offset=0.0):
    sizes = np.ones(X.shape[1])
    if model.standardize:
        sizes = np.std(exact.dense(X), axis=0)
    lassos, ridges = model.l1 * sizes, model.l2 * sizes**2
    least = exact.least_objective(X, y, weights, ridges, loss, model.has_intercept, offset, lassos)
    losses = exact.losses(X @ model.coef + model.intercept + offset, y, loss)
    value = (
        np.average(losses, weights=weights) + lassos @ abs(model.coef) + ridges @ model.coef**2 / 2
    )
    assert model.objective == pytest.approx(value, rel=1e-9)
    return value / least - 1


@pytest.mark.parametrize(("shape", "loss"), CASES, ids=str)
@pytest.mark.parametrize("variant", ["plain", "weights and offsets", "ridge", "through 0"])
def test_it_proves_the_optimum_by_itself(shape, loss, variant):
    (X, y), random = problem(shape, loss), np.random.default_rng(1)
    weights, offset = np.resize([0, 1, 2.5], len(y)), random.normal(0, 0.3, len(y))
    more = {
        "weights and offsets": {"sample_weight": weights, "offset": offset},
        "ridge": {"l2": 0.05, "standardize": True},
        "through 0": {"intercept": False},
    }.get(variant, {})
    model = pyhog.fit(X, y, l1=0.01, **exact.arguments(loss), **more)
    assert (model.method, model.converged) == (METHODS[shape], True)
    assert gap(model, X, y, loss, more.get("sample_weight"), more.get("offset", 0.0)) <= 1e-4


@pytest.mark.parametrize(("shape", "loss"), [*CASES[:3], *CASES[6:8]], ids=str)
@pytest.mark.parametrize("ratio", [1, 0.5])
def test_along_a_path(shape, loss, ratio):
    X, y = problem(shape, loss)
    path = pyhog.path(
        X, y, loss=loss, l1_ratio=ratio, penalties=np.geomspace(5, 0.004, 30), folds=0
    )
    assert path.models[-1].method == METHODS[shape]
    assert not path.models[0].coef.any()
    assert max(gap(model, X, y, loss) for model in path.models[5::8]) <= 1e-4


@pytest.mark.parametrize("loss", ["squared", "logistic", "squared_hinge"])
def test_raw_counts_from_documents_of_unequal_lengths(loss):
    X, y = documents(loss, columns=300)
    model = pyhog.fit(X, y, loss=loss, l1=0.003)
    assert (model.method, model.converged) == (METHODS["sparse"], True)
    assert gap(model, X, y, loss) <= 1e-4


@pytest.mark.parametrize("shape", METHODS)
def test_copies_of_columns_and_constant_ones(shape):
    X, y = problem(shape, "squared")
    both = np.c_[exact.dense(X), -exact.dense(X)[:, :9], np.full(len(y), 7), np.zeros(len(y))]
    model = pyhog.fit(sp.csr_array(both) if shape == "sparse" else both, y, l1=0.005)
    assert model.method == METHODS[shape]
    assert not model.coef[-2:].any()
    assert model.objective == pytest.approx(pyhog.fit(X, y, l1=0.005).objective, rel=1e-4)


def test_a_fit_too_close_for_the_gram_matrix_is_finished_from_the_rows():
    X, _ = problem("tall", "squared")
    y = X[:, :3] @ [1e4, -2e4, 3e4] + np.random.default_rng(1).normal(0, 1e-2, len(X))
    model = pyhog.fit(X, y, l1=1e-7)
    value = np.mean((model.predict(X) - y) ** 2) / 2 + 1e-7 * abs(model.coef).sum()
    assert model.objective == pytest.approx(value, rel=1e-6)


def test_a_path_over_a_stream_reads_it_a_few_times():
    X, y = problem("tall", "squared")
    chunks, passes = chunked(4, X, y), []
    path = pyhog.path(
        lambda: passes.append(1) or iter(chunks), penalties=np.geomspace(1, 0.01, 50), folds=0
    )
    assert len(passes) <= 4
    assert gap(path.models[-1], X, y, "squared") <= 1e-4


def test_the_face_follows_a_start_that_has_been_moved():
    random = np.random.default_rng(0)
    A, y = random.normal(size=(30, 50)), random.normal(size=30)
    faces, lassos = Faces(A.T @ A), np.full(50, 0.3)
    for _ in range(5):
        start = random.normal(size=50) * (random.random(50) < 0.3)
        v = faces.solve(start, A.T @ (A @ start - y), lassos, np.zeros(50))
        gradient = A.T @ (A @ v - y)
        np.testing.assert_allclose(gradient[v != 0], -0.3 * np.sign(v[v != 0]), atol=1e-8)
        assert abs(gradient).max() < 0.3 + 1e-8


@pytest.mark.parametrize("intercept", [True, False])
def test_the_screen_never_understates_a_gradient(intercept):
    (X, y), random = problem("sparse", "squared"), np.random.default_rng(0)
    weights = np.resize([0, 0.5, 2.5, 1], len(y))
    rows = Rows(as_matrix(X), y, 1, weights=weights)
    statistics = statistics_of(rows, checked=True, with_targets=True)
    screen, spared = Screen(Objective(statistics, SQUARED, 0, intercept), rows), 0
    for _ in range(20):
        y = 0.9 * y + random.normal(0, 0.01, len(y))
        slopes = weights * (y - intercept * np.average(y, weights=weights)) / len(y)
        screen.update(slopes, np.full(300, 0.02), np.arange(0), np.zeros(0))
        assert (screen.bounds >= abs(slopes @ X)).all()
        spared += np.count_nonzero(screen.bounds > abs(slopes @ X) + 1e-9)
    assert spared > 3000


@pytest.mark.parametrize("shape", METHODS)
@pytest.mark.filterwarnings("ignore:the columns' units differ")
@pytest.mark.parametrize("has_wild_row", [False, True])
def test_folds_side_by_side_score_as_separate_fits_do(shape, has_wild_row, monkeypatch):
    monkeypatch.setattr(folds.Folds, "at_once", lambda self, most: most)
    (X, y), penalties = problem(shape, "squared"), [0.3, 0.1, 0.03]
    weights = np.resize([0, 1, 2.5, 1], len(y))
    if has_wild_row:
        X = sp.diags_array(np.where(np.arange(len(y)) == 1, 300, 1.0)) @ X
    path = pyhog.path(X, y, penalties=penalties, folds=3, sample_weight=weights, tol=1e-9)
    numbers = folds._dealt(Rows(as_matrix(X), y, 1, weights=weights), 3, 0)
    errors = np.zeros((len(penalties), len(y)))
    for fold in range(3):
        for place, l1 in enumerate(penalties):
            model = pyhog.fit(X, y, l1=l1, sample_weight=weights * (numbers != fold), tol=1e-9)
            errors[place] += (model.predict(X) - y) * (numbers == fold)
    np.testing.assert_allclose(path.scores, np.average(errors**2 / 2, 1, weights), rtol=1e-3)


def test_a_paths_models_keep_only_their_non_zeros(tmp_path):
    X, y = problem("sparse", "squared")
    X = sp.hstack([X, sp.csr_array((len(y), 100_000))], format="csr")
    path = pyhog.path(X, y, penalties=np.geomspace(0.1, 0.01, 20), folds=0)
    predicted = [model.predict(X) for model in path.models]
    pickled = pickle.dumps(path)
    assert len(pickled) < 2 * 8 * X.shape[1]
    (model := pickle.loads(pickled).models[-1]).save(tmp_path / "model")
    np.testing.assert_allclose(X @ model.coef + model.intercept, predicted[-1], atol=1e-12)
    np.testing.assert_array_equal(pyhog.load(tmp_path / "model").coef, model.coef)
    model.coef[:] = 0
    assert (model.predict(X) == model.intercept).all()
