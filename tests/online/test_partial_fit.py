"""One pass over a stream, a chunk at a time."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.special import softmax

from pyhog.sklearn import HogwildClassifier, HogwildRegressor
from tests import truth
from tests.support import LOSSES, SAMPLES, chunked, make_data, one_hot, outcomes


def after(chunks, loss, model=None, **settings):
    kind = HogwildRegressor if loss == "squared" else HogwildClassifier
    model = model or kind(**{"l2": 0, "n_jobs": 1, "random_state": 0} | settings)
    classes = {} if loss == "squared" else {"classes": [-1, 1]}
    for X, y, *weights in chunks:
        model.partial_fit(X, y, sample_weight=weights[0] if weights else None, **classes)
    return model


def excess(model, X, y, **problem):
    """Over the exact fit, in units of that fit's own expected excess, d / 2N."""
    found = truth.objective(X, y, model.coef_.ravel(), np.ravel(model.intercept_)[0], **problem)
    return (found - truth.minimum(X, y, **problem)) * 2 * len(y) / (X.shape[1] + 1)


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("form", [np.array, sp.csr_array])
@pytest.mark.parametrize("count", [1, 40])
def test_one_pass_is_nearly_as_good_as_the_exact_fit(count, form, loss):
    X, y = make_data(20_000, 8, loss)
    X = X * np.logspace(-6, 6, 8) + 1.7e9 * np.eye(8)[7]
    X[:, 3] *= np.arange(20_000) % 500 == 499
    assert excess(after(chunked(count, form(X), y), loss), X, y, loss=loss) < 1.5


@pytest.mark.parametrize("loss", LOSSES)
def test_weights_a_penalty_and_no_intercept(loss):
    X, y = make_data(20_000, 4, loss)
    weights = np.where(X[:, 0] * y > 0, 1e3, 3e3) * (np.arange(20_000) >= 1000)
    model = after(chunked(20, X + 0.5, y, weights), loss, l2=0.1, fit_intercept=False)
    problem = {"loss": loss, "l2": 0.1, "sample_weight": weights, "intercept": False}
    assert excess(model, X + 0.5, y, **problem) < 1.5
    assert model.intercept_ == 0


def test_a_scale_misjudged_from_the_first_rows_is_put_right():
    X, y = make_data(10_000, 2)
    X[:3] *= 1e-9
    chunks = [*chunked(3, X[:3], y[:3]), *chunked(20, X[3:], y[3:])]
    assert excess(after(chunks, "squared"), X, y, loss="squared") < 1.5


@pytest.mark.parametrize("loss", LOSSES)
def test_pickling_changes_no_bit(loss):
    chunks = chunked(6, *make_data(600, 3, loss))
    halfway = pickle.dumps(after(chunks[:3], loss))
    assert b"pyhog._" not in halfway
    resumed = after(chunks[3:], loss, pickle.loads(halfway))
    assert resumed.coef_.tolist() == after(chunks, loss).coef_.tolist()
    assert resumed.coef_.tolist() != after(chunks[3:], loss).coef_.tolist()


@pytest.mark.parametrize("version", [1, 2])
def test_the_stored_state_of_each_version_goes_on(version):
    """The sample is the attributes of a regressor that has seen the first half of these rows."""
    X, y = make_data(4000, 3)
    model = HogwildRegressor()
    vars(model).update(pickle.loads((SAMPLES / f"partial-fit-v{version}.pickle").read_bytes()))
    assert excess(after(chunked(5, X[2000:], y[2000:]), "squared", model), X, y, loss="squared") < 1


def test_it_goes_on_from_fit():
    X, y = make_data(5050, 3)
    model = HogwildRegressor(random_state=0).fit(X[:5000], y[:5000])
    assert excess(model.partial_fit(X[5000:], y[5000:]), X, y, loss="squared") < 1


def test_several_classes_of_which_the_first_chunk_has_one():
    X = make_data(9000, 3)[0]
    names = np.array(["ant", "bee", "cow"])
    y = names[(softmax(2 * X, 1).cumsum(1) > np.random.default_rng(0).random((9000, 1))).argmax(1)]
    model = HogwildClassifier(random_state=0).partial_fit(X[y == "bee"][:5], ["bee"] * 5, names)
    for chunk in chunked(18, X, y):
        model.partial_fit(*chunk)
    np.testing.assert_allclose(model.coef_, HogwildClassifier().fit(X, y).coef_, atol=0.1)


@pytest.mark.parametrize(
    ("chunk", "cause"),
    [
        (([[1], [np.nan]], [0, 1]), "NaN in row 1"),
        (([[1], [2]], [0, 7]), "7 in row 1"),
        (([[1], [2]], [0, 1], [0, 1, 2]), "not the same as before"),
        (([[1, 2]], [0]), "expecting 1 features"),
    ],
)
def test_a_bad_chunk_is_refused_and_changes_nothing(chunk, cause):
    model = HogwildClassifier().partial_fit([[1], [2]], [0, 1], [0, 1])
    before = pickle.dumps(model)
    with pytest.raises(ValueError, match=cause):
        model.partial_fit(*chunk)
    assert pickle.dumps(model) == before


def skewed(rows, loss, levels=0):
    random = np.random.default_rng(7)
    X = random.lognormal(0, 2.5, (rows, 6))
    X[:, 1] += X[:, 0]
    z = X @ [1, -1, 0.5, 2, -0.3, 0]
    if levels:
        level = random.integers(levels, size=rows)
        X, z = sp.hstack([X, one_hot(level)], "csr"), z + np.sin(level)
    y = outcomes(z, loss)
    return X, y if loss == "squared" else 2.0 * y - 1, z


def mean_loss(z, y, loss):
    return np.mean((z - y) ** 2 / 2 if loss == "squared" else np.logaddexp(0, -y * z))


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("levels", [0, 400])
@pytest.mark.parametrize("fitted_first", [False, True])
@pytest.mark.slow
def test_heavy_tails(fitted_first, levels, loss):
    X, y, z = skewed(40_000, loss, levels)
    first, *chunks = [(X[:10_000], y[:10_000]), *chunked(30, X[10_000:], y[10_000:])]
    model = after([], loss, l2=1e-5)
    model = model.fit(*first) if fitted_first else after(chunked(20, *first), loss, model)
    after(chunks, loss, model)
    found = X @ model.coef_.ravel() + model.intercept_
    assert mean_loss(found, y, loss) < 1.1 * mean_loss(z, y, loss)


@pytest.mark.parametrize("columns", [4, 300])
def test_a_rare_class(columns):
    X = make_data(150_000, 4)[0]
    y = 2.0 * outcomes(1.5 * X[:, 1] - 8, "logistic") - 1
    X = sp.hstack([X, one_hot(np.arange(len(y)) % (columns - 4))], "csr") if columns > 4 else X
    found = after(chunked(100, X, y), "logistic").decision_function(X)
    share = np.mean(y > 0)
    assert mean_loss(found, y, "logistic") < 0.95 * mean_loss(np.log(share), y, "logistic")


@pytest.mark.parametrize("columns", [3, 300])
@pytest.mark.parametrize("how", ["assigned", "written into", "before any fit"])
def test_it_goes_on_from_coefficients_that_were_set(how, columns):
    X, coef = make_data(3000, columns)[0], np.resize([1.0, 2, 3], columns)
    y, model = outcomes(X @ coef, "squared"), HogwildRegressor(random_state=0)
    if how != "before any fit":
        model.fit(X, -y)
    if how == "written into":
        model.coef_[:] = coef
    else:
        model.coef_ = coef.copy()
    np.testing.assert_allclose(model.partial_fit(X[:10], y[:10]).coef_, coef, atol=0.3)
    model.coef_ = np.zeros(columns + 1)
    with pytest.raises(ValueError, match="coef_ has shape"):
        model.partial_fit(X, y)


@pytest.mark.slow
@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("density", [None, 0.05])
def test_one_pass_over_a_wide_model(density, loss):
    X, y = make_data(20_000, 270, loss, density)
    assert excess(after(chunked(20, X, y), loss), X, y, loss=loss) < 2
