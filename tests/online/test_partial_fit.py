"""One pass over a stream, a chunk at a time."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.special import softmax

from pyhog.sklearn import HogwildClassifier, HogwildRegressor
from tests import truth
from tests.support import LOSSES, SAMPLES, chunked, make_data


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


def test_the_stored_state_of_version_1_goes_on():
    """The sample is the attributes of a regressor that has seen the first half of these rows."""
    X, y = make_data(4000, 3)
    model = HogwildRegressor()
    vars(model).update(pickle.loads((SAMPLES / "partial-fit-v1.pickle").read_bytes()))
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
