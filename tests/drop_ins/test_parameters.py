"""Each inherited parameter is honoured, harmless or refused by name."""

import pickle
from inspect import Parameter, signature

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.special import expit, softmax
from sklearn import linear_model

import pyhog.sklearn
from pyhog.sklearn import LogisticRegression, PoissonRegressor, Ridge, _parameters

NAMES = [name for name in pyhog.sklearn.__all__ if hasattr(linear_model, name)]
random = np.random.default_rng(3)
X = random.normal(size=(90, 4))
GRADES = 1 + random.gumbel(X[:, :3]).argmax(axis=1)
LABELS = random.logistic(X[:, 0] + 1.5) > 0


def require(name, parameter):
    if parameter not in signature(getattr(linear_model, name)).parameters:
        pytest.skip(f"this scikit-learn's {name} has no {parameter}")


@pytest.mark.parametrize("name", NAMES)
def test_every_parameter_of_the_installed_release_is_known(name):
    known = _parameters.HONOURED[name] | _parameters.HARMLESS[name] | _parameters.REFUSED.keys()
    assert signature(getattr(linear_model, name)).parameters.keys() <= known


@pytest.fixture(params=NAMES)
def with_a_new_parameter(request, monkeypatch):
    """An estimator whose parent has gained `bounds=None`, as in a later release."""
    theirs = getattr(linear_model, request.param)
    estimator, old = getattr(pyhog.sklearn, request.param)(), signature(theirs)
    new = [*old.parameters.values(), Parameter("bounds", Parameter.KEYWORD_ONLY, default=None)]
    monkeypatch.setattr(theirs, "__signature__", old.replace(parameters=new), raising=False)
    _parameters._inherited.cache_clear()
    yield estimator
    _parameters._inherited.cache_clear()


def test_a_new_parameter_is_refused_unless_it_is_at_its_default(with_a_new_parameter):
    estimator = pickle.loads(pickle.dumps(with_a_new_parameter))
    assert estimator.bounds is None
    assert not hasattr(estimator, "coef_")
    estimator.fit(X, GRADES)
    for estimator.bounds in (0, np.zeros(4), (0, 1)):
        with pytest.raises(ValueError, match="does not support bounds="):
            estimator.fit(X, GRADES)


def test_a_subclass_may_have_parameters_of_its_own():
    class Labelled(Ridge):
        def __init__(self, label=None):
            super().__init__(alpha=2)
            self.label = label

    expected = linear_model.Ridge(alpha=2).fit(X, GRADES).coef_
    np.testing.assert_allclose(Labelled("mine").fit(X, GRADES).coef_, expected, atol=1e-4)


@pytest.mark.parametrize("l1_ratio", [0.4, 1])
@pytest.mark.parametrize(
    ("name", "power"), [("PoissonRegressor", 1), ("GammaRegressor", 2), ("TweedieRegressor", 1.5)]
)
def test_a_glm_with_an_l1_ratio_meets_the_optimality_conditions(name, power, l1_ratio):
    require(name, "l1_ratio")
    more = {"power": power} if name == "TweedieRegressor" else {}
    model = getattr(pyhog.sklearn, name)(alpha=0.03, l1_ratio=l1_ratio, tol=1e-9, **more)
    means, coef = model.fit(X, GRADES).predict(X), model.coef_
    gradient = X.T @ ((means - GRADES) * means ** (1 - power)) / len(X)
    moved = coef - gradient - 0.03 * (1 - l1_ratio) * coef
    assert coef.any()
    thresholded = np.sign(moved) * np.maximum(np.abs(moved) - 0.03 * l1_ratio, 0)
    np.testing.assert_allclose(coef, thresholded, atol=1e-6)


@pytest.mark.parametrize(("form", "scaling"), [(np.asarray, 1), (sp.csr_array, 3)])
def test_liblinear_penalises_the_intercept(form, scaling):
    options = {"C": 0.05, "intercept_scaling": scaling, "warm_start": True}
    model = LogisticRegression(solver="liblinear", tol=1e-9, **options).fit(form(X), LABELS)
    slopes = expit(model.decision_function(X)) - LABELS
    np.testing.assert_allclose(model.coef_[0], -0.05 * X.T @ slopes, atol=1e-5)
    intercept = model.intercept_[0]
    assert intercept == pytest.approx(-0.05 * scaling**2 * slopes.sum(), abs=1e-5)
    model.set_params(max_iter=1, tol=1e-6).fit(form(X), LABELS)
    assert model.intercept_[0] == pytest.approx(intercept, abs=1e-12)


@pytest.mark.parametrize(
    ("name", "value", "y"),
    [
        ("multi_class", "ovr", GRADES),
        ("multi_class", "multinomial", LABELS),
        ("solver", "liblinear", GRADES),
    ],
)
def test_older_schemes_for_classes_are_refused(name, value, y):
    require("LogisticRegression", "multi_class")
    with pytest.raises(ValueError, match=f"does not support {name}="):
        LogisticRegression(**{name: value}).fit(X, y)


def test_no_penalty_means_none_whatever_c_is():
    model = LogisticRegression(tol=1e-9)
    model.penalty = None  # As in a pickle, since scikit-learn 1.10 has no such parameter.
    slopes = expit(model.fit(X, LABELS).decision_function(X)) - LABELS
    np.testing.assert_allclose(X.T @ slopes, 0, atol=1e-4)
    coef = model.coef_
    with pytest.warns(UserWarning, match="C does nothing with penalty=None"):
        model.set_params(C=0.01).fit(X, LABELS)
    np.testing.assert_allclose(model.coef_, coef, atol=1e-6)


def test_penalty_overrides_l1_ratio_with_a_warning():
    model = LogisticRegression(C=1e-3, l1_ratio=np.float64(1))
    model.penalty = "l2"
    with pytest.warns(UserWarning, match="l1_ratio does nothing with penalty='l2'"):
        assert model.fit(X, LABELS).coef_.all()


def test_no_iterations_leave_the_start():
    with pytest.warns(pyhog.ConvergenceWarning, match="max_iter=0"):
        model = LogisticRegression(max_iter=0).fit(X, GRADES)
    assert model.n_iter_ == 0
    np.testing.assert_allclose(model.predict_proba(X), 1 / 3)


@pytest.mark.filterwarnings("ignore:Callbacks are only supported")
def test_callbacks_are_not_dropped_in_silence():
    callback = pytest.importorskip("sklearn.callback")

    # The ready-made callbacks need other packages, or change their parameters between releases.
    class Idle(callback.FitCallback):
        pass

    model = LogisticRegression().set_callbacks(Idle())
    with pytest.warns(UserWarning, match="does not call callbacks"):
        model.fit(X, LABELS)


@pytest.mark.parametrize("intercept", [True, False])
@pytest.mark.parametrize("by", ["class_weight", "sample_weight", "balanced"])
def test_a_class_with_no_weight_keeps_its_column(by, intercept):
    weights = 1.0 * (GRADES != 2)
    shares = {"class_weight": {1: 1, 2: 0, 3: 1}, "balanced": "balanced"}.get(by)
    model = LogisticRegression(class_weight=shares, fit_intercept=intercept, tol=1e-8)
    model.fit(X, GRADES, None if by == "class_weight" else weights)
    probabilities = softmax(model.decision_function(X), axis=1)
    assert model.classes_.tolist() == [1, 2, 3]
    assert probabilities[:, 1].max() < 1e-9 or not intercept
    weights *= len(X) / 3 / np.bincount(GRADES)[GRADES] if by == "balanced" else 1
    slopes = (probabilities - (GRADES[:, None] == [1, 2, 3])) * weights[:, None]
    # From scikit-learn 1.7 "balanced" goes by the weights, which scales them all alike.
    scale = -np.vdot(slopes.T @ X, model.coef_) / np.vdot(model.coef_, model.coef_)
    np.testing.assert_allclose(slopes.T @ X, -model.coef_ * scale, atol=1e-4)
    assert by == "balanced" or scale == pytest.approx(1, abs=1e-4)


def test_one_of_two_classes_may_have_no_weight():
    model = LogisticRegression(class_weight={False: 1, True: 0}).fit(X, LABELS)
    np.testing.assert_allclose(model.predict_proba(X), [[1, 0]] * len(X), atol=1e-9)


def test_the_intercepts_of_classes_add_up_to_zero():
    model = LogisticRegression(l1_ratio=1, C=0.1)
    model.penalty = "l1"
    assert model.fit(X + 2, GRADES).intercept_.sum() == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("name", NAMES)
def test_float32_stays_float32(name, form):
    narrow, wide = (form(X.astype(dtype)) for dtype in (np.float32, np.float64))
    model, exact = (getattr(pyhog.sklearn, name)().fit(rows, GRADES) for rows in (narrow, wide))
    predict = getattr(model, "predict_proba", model.predict)
    assert {model.coef_.dtype, model.intercept_.dtype, predict(narrow).dtype} == {narrow.dtype}
    assert {exact.coef_.dtype, exact.intercept_.dtype, predict(wide).dtype} == {wide.dtype}
    np.testing.assert_allclose(model.coef_, exact.coef_, atol=2e-3)


@pytest.mark.parametrize("count", [0, 1, 3])
def test_equal_counts_have_no_deviance_to_explain(count):
    model = PoissonRegressor().fit(X, GRADES)
    assert model.score(X[:1], [count]) == -np.inf
    assert model.score(X[:3], [count, count, 9], [1, 0.1, 0]) == -np.inf


def test_poisson_predictions_add_up_to_the_counts_at_any_tol():
    counts, weights = np.round(np.exp(X[:, 0] * 2)), 1.0 * GRADES
    model = PoissonRegressor(tol=0.1).fit(X, counts, weights)
    assert weights @ model.predict(X) == pytest.approx(weights @ counts, rel=1e-12)
