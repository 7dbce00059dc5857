"""Changing the import is the whole change."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from sklearn import linear_model, svm
from sklearn.datasets import load_diabetes, load_wine
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

import pyhog.sklearn
from tests.optimise.test_models import problem

NAMES = [name for name in pyhog.sklearn.__all__ if hasattr(linear_model, name)]
SAGA = {"solver": "saga", "C": 0.02}
if linear_model.LogisticRegression().get_params().get("penalty") == "l2":  # before 1.8
    SAGA["penalty"] = "elasticnet"


@pytest.mark.slow
@pytest.mark.versions
@pytest.mark.filterwarnings("ignore::UserWarning")
@parametrize_with_checks([getattr(pyhog.sklearn, name)() for name in [*NAMES, "LinearSVC"]])
def test_conventions(estimator, check):
    check(estimator)


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
@pytest.mark.parametrize(
    ("name", "loss", "parameters"),
    [
        ("LogisticRegression", "logistic", {"C": 0.05, "class_weight": "balanced"}),
        ("LogisticRegression", "logistic", {"C": np.inf, "fit_intercept": False}),
        ("LogisticRegression", "logistic", {"l1_ratio": 1, "fit_intercept": False, **SAGA}),
        ("LogisticRegression", "multinomial", {"C": 0.05, "class_weight": {0: 3, 2: 0.5}}),
        ("LogisticRegression", "multinomial", {"l1_ratio": 0.5, "fit_intercept": False, **SAGA}),
        ("Ridge", "squared", {"alpha": 300}),
        ("Ridge", "several", {"alpha": np.array([300, 1])}),
        ("Ridge", "column", {}),
        ("Lasso", "squared", {"alpha": 0.1}),
        ("Lasso", "squared", {"alpha": 0.01, "positive": True}),
        ("Ridge", "squared", {"alpha": 30, "positive": True}),
        ("LassoCV", "squared", {}),
        ("LassoCV", "squared", {"cv": TimeSeriesSplit(3), "alphas": [0.1, 0.01, 0.3]}),
        ("ElasticNetCV", "squared", {"l1_ratio": [0.2, 0.9], "fit_intercept": False, "cv": 3}),
        ("Lasso", "column", {"alpha": 0.1}),
        ("ElasticNet", "several", {"alpha": 0.2, "l1_ratio": 0.3}),
        ("PoissonRegressor", "poisson", {}),
        ("GammaRegressor", "gamma", {"alpha": 0.1, "fit_intercept": False}),
        ("TweedieRegressor", ("tweedie", 1.3), {"power": 1.3}),
        ("TweedieRegressor", "squared", {}),
    ],
    ids=str,
)
def test_the_same_model_and_attributes(name, loss, parameters, form):
    X, y, rest = problem(loss, 400, 5)
    X, y = form(X), np.c_[y, y**2] if loss == "several" else y[:, None] if loss == "column" else y
    ours, theirs = (
        getattr(module, name)(tol=1e-9, max_iter=5000, **parameters).fit(
            X, y, rest["sample_weight"]
        )
        for module in (pyhog.sklearn, linear_model)
    )
    for attribute in (each for each in vars(theirs) if each.endswith("_")):
        assert hasattr(ours, attribute), attribute
    for attribute in {"coef_", "intercept_", "alpha_", "alphas_", "mse_path_"} & vars(
        theirs
    ).keys():
        assert np.shape(getattr(ours, attribute)) == np.shape(getattr(theirs, attribute))
        np.testing.assert_allclose(getattr(ours, attribute), getattr(theirs, attribute), atol=2e-5)
    np.testing.assert_array_equal(ours.coef_ == 0, theirs.coef_ == 0)
    assert ours.predict(X).shape == theirs.predict(X).shape
    assert pickle.loads(pickle.dumps(ours)).score(X, y) == pytest.approx(
        theirs.score(X, y), abs=1e-5
    )


def test_alpha_stands_for_one_over_c():
    if "alpha" not in linear_model.LogisticRegression().get_params():
        pytest.skip("needs scikit-learn 1.10")
    X, y, _ = problem("logistic", 400, 5)
    ours, theirs = (
        module.LogisticRegression(alpha=30, tol=1e-9).fit(X, y)
        for module in (pyhog.sklearn, linear_model)
    )
    np.testing.assert_allclose(ours.coef_, theirs.coef_, atol=2e-5)


@pytest.mark.parametrize("form", [np.asarray, sp.csr_matrix])
@pytest.mark.parametrize(
    ("labels", "parameters"),
    [
        ("logistic", {"C": 0.05}),
        ("logistic", {"loss": "hinge", "intercept_scaling": 3, "class_weight": "balanced"}),
        ("logistic", {"penalty": "l1", "C": 0.02, "fit_intercept": False}),
        ("multinomial", {"loss": "hinge", "C": 0.1, "class_weight": {0: 3, 2: 0.5}}),
    ],
    ids=str,
)
def test_the_same_support_vector_machine(labels, parameters, form):
    X, y, rest = problem(labels, 400, 5)
    ours, theirs = (
        module.LinearSVC(tol=1e-8, max_iter=10**6, random_state=0, **parameters).fit(
            form(X), y, rest["sample_weight"]
        )
        for module in (pyhog.sklearn, svm)
    )
    for attribute in ("coef_", "intercept_", "classes_"):
        assert np.shape(getattr(ours, attribute)) == np.shape(getattr(theirs, attribute))
        np.testing.assert_allclose(getattr(ours, attribute), getattr(theirs, attribute), atol=1e-4)


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("parameters", [{"alpha": 0}, {"alpha": 0.03, "quantile": 0.83}], ids=str)
def test_the_same_quantile(parameters, form):
    X, y, rest = problem("squared", 401, 8)
    ours, theirs = (
        module.QuantileRegressor(**parameters).fit(form(X), y, rest["sample_weight"])
        for module in (pyhog.sklearn, linear_model)
    )
    np.testing.assert_allclose(ours.predict(X), theirs.predict(X), atol=1e-5)
    np.testing.assert_array_equal(ours.coef_ == 0, theirs.coef_ == 0)


@pytest.mark.parametrize("name", [name for name in NAMES if not name.endswith("CV")])
def test_a_grid_search_gives_the_same_scores(name):
    classifies = name == "LogisticRegression"
    X, y = (load_wine if classifies else load_diabetes)(return_X_y=True, as_frame=True)
    grid = {f"model__{'C' if classifies else 'alpha'}": [0.01, 0.1, 1, 10]}
    ours, theirs = (
        GridSearchCV(Pipeline([("scale", StandardScaler()), ("model", kind())]), grid, cv=3).fit(
            X, y
        )
        for kind in (getattr(pyhog.sklearn, name), getattr(linear_model, name))
    )
    assert ours.best_params_ == theirs.best_params_
    scores = [each.cv_results_["mean_test_score"] for each in (ours, theirs)]
    np.testing.assert_allclose(*scores, atol=2e-4)


@pytest.mark.parametrize(
    ("name", "loss"),
    [
        ("LogisticRegression", "multinomial"),
        ("LogisticRegression", "logistic"),
        ("Lasso", "squared"),
        ("GammaRegressor", "gamma"),
    ],
)
def test_a_warm_start_goes_on_from_the_last_fit(name, loss):
    X, y, _ = problem(loss)
    estimator = getattr(pyhog.sklearn, name)(warm_start=True, tol=1e-7)
    first = estimator.fit(X, y * 10 if loss == "squared" else y).coef_.copy()
    estimator.set_params(max_iter=1, tol=1e-6).fit(X, y * 10 if loss == "squared" else y)
    np.testing.assert_allclose(estimator.coef_, first, atol=1e-14)


@pytest.mark.parametrize(
    ("name", "parameters"),
    [
        ("LinearSVC", {"multi_class": "crammer_singer"}),
        ("QuantileRegressor", {"solver_options": {"maxiter": 1}}),
        ("TweedieRegressor", {"power": 3}),
        ("TweedieRegressor", {"link": "log"}),
    ],
)
def test_what_would_change_the_answer_is_refused_by_name(name, parameters):
    with pytest.raises(ValueError, match=f"does not support {next(iter(parameters))}="):
        getattr(pyhog.sklearn, name)(**parameters).fit(np.eye(2), [1, 2])
