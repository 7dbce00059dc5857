"""The scikit-learn estimators."""

import numpy as np
import pytest
from sklearn.datasets import load_diabetes, load_wine
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.multiclass import OneVsRestClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

import pyhog
from pyhog.sklearn import HogwildClassifier, HogwildRegressor


@pytest.mark.filterwarnings("ignore::UserWarning")
@parametrize_with_checks([HogwildRegressor(), HogwildClassifier()])
def test_conventions(estimator, check):
    check(estimator)


def test_the_regressor_is_ridge():
    X, y = load_diabetes(return_X_y=True)
    ours, theirs = HogwildRegressor(l2=0.3 / len(y)).fit(X, y), Ridge(0.3).fit(X, y)
    np.testing.assert_allclose(ours.coef_, theirs.coef_)
    np.testing.assert_allclose(ours.predict(X), theirs.predict(X))


def test_the_classifier_is_one_against_the_rest():
    X, y = load_wine(return_X_y=True)
    ours = HogwildClassifier(l2=1 / len(y), tol=1e-12, n_jobs=2, random_state=0).fit(X, y)
    theirs = OneVsRestClassifier(LogisticRegression(solver="newton-cholesky", tol=1e-12)).fit(X, y)
    assert ours.coef_.shape == (3, 13)
    np.testing.assert_allclose(ours.predict_proba(X), theirs.predict_proba(X), atol=1e-5)


def test_in_a_pipeline_and_a_grid_search():
    X, y = load_wine(return_X_y=True, as_frame=True)
    pipeline = make_pipeline(StandardScaler(), HogwildClassifier())
    search = GridSearchCV(pipeline, {"hogwildclassifier__l2": [1e3, 1e-2]}, cv=3).fit(X, y)
    assert search.best_params_ == {"hogwildclassifier__l2": 1e-2}
    assert search.best_score_ > 0.95


@pytest.mark.parametrize("category", [ConvergenceWarning, pyhog.ConvergenceWarning])
def test_either_librarys_filter_catches_the_warning(category):
    with pytest.warns(category) as caught:
        HogwildClassifier(max_iter=1, tol=1e-12).fit(*load_wine(return_X_y=True))
    assert caught[0].filename == __file__
