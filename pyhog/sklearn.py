"""`pyhog.fit` as scikit-learn estimators."""

from numbers import Integral, Real
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import NDArray
from scipy.special import log_expit, softmax

import pyhog
from pyhog._arrays import Vector
from pyhog._model import margins

try:
    from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
    from sklearn.utils import check_random_state
    from sklearn.utils.multiclass import check_classification_targets
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise ImportError(
        "pyhog.sklearn needs scikit-learn 1.6 or later: pip install --upgrade scikit-learn"
    ) from error

__all__ = ["HogwildClassifier", "HogwildRegressor"]

# pyhog checks for NaN itself, in parallel.
_INPUT = {
    "accept_sparse": "csr",
    "dtype": [np.float64, np.float32],
    "order": "C",
    "ensure_all_finite": False,
}


class _Hogwild(BaseEstimator):  # type: ignore[misc]
    def __init__(
        self,
        *,
        l2: float = 0.0,
        fit_intercept: bool = True,
        tol: float = 1e-4,
        max_iter: int = 300,
        n_jobs: int | None = -1,
        random_state: Any = None,
    ) -> None:
        self.l2 = l2
        self.fit_intercept = fit_intercept
        self.tol = tol
        self.max_iter = max_iter
        self.n_jobs = n_jobs
        self.random_state = random_state

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def _threads(self) -> int | None:
        from joblib import effective_n_jobs

        return None if self.n_jobs == -1 else int(effective_n_jobs(self.n_jobs))

    def _fit_all(
        self, X: Any, targets: list[Any], loss: Literal["squared", "logistic"], sample_weight: Any
    ) -> list[pyhog.Model]:
        seed = self.random_state
        if not isinstance(seed, Integral):
            seed = check_random_state(seed).randint(2**31)
        if isinstance(sample_weight, Real):
            sample_weight = np.full(X.shape[0], sample_weight)
        return [
            pyhog.fit(
                X,
                y,
                loss=loss,
                l2=self.l2,
                intercept=self.fit_intercept,
                sample_weight=sample_weight,
                tol=self.tol,
                threads=self._threads(),
                seed=int(seed),
                max_epochs=self.max_iter,
            )
            for y in targets
        ]

    def _margins(self, X: Any) -> Vector:
        """From coef_ and intercept_, which scikit-learn's users may set."""
        check_is_fitted(self)
        X = validate_data(self, X, reset=False, **_INPUT)
        pairs = zip(np.atleast_2d(self.coef_), np.atleast_1d(self.intercept_), strict=True)
        return np.column_stack(
            [margins(X, coef, constant, self._threads()) for coef, constant in pairs]
        )


class HogwildRegressor(RegressorMixin, _Hogwild):  # type: ignore[misc]
    """Least squares: the weighted mean of (z - y)^2 / 2, plus l2 / 2 |coef|^2.

    `l2` is Ridge's `alpha` over the number of rows. `n_jobs=-1` uses every usable CPU.
    `tol` and `max_iter` are the `tol` and `max_epochs` of `pyhog.fit`.
    """

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        X, y = validate_data(self, X, y, y_numeric=True, **_INPUT)
        (model,) = self._fit_all(X, [y], "squared", sample_weight)
        self.coef_, self.intercept_, self.n_iter_ = model.coef, model.intercept, model.epochs
        return self

    def predict(self, X: Any) -> Vector:
        return self._margins(X)[:, 0]


class HogwildClassifier(ClassifierMixin, _Hogwild):  # type: ignore[misc]
    """Logistic regression, one class against the rest if there are more than two.

    `l2` is 1 / (C x rows) in terms of LogisticRegression. It is above zero by default, since
    separable classes have no optimum without it. The rest is as in HogwildRegressor.
    """

    def __init__(
        self,
        *,
        l2: float = 1e-4,
        fit_intercept: bool = True,
        tol: float = 1e-4,
        max_iter: int = 300,
        n_jobs: int | None = -1,
        random_state: Any = None,
    ) -> None:
        super().__init__(
            l2=l2,
            fit_intercept=fit_intercept,
            tol=tol,
            max_iter=max_iter,
            n_jobs=n_jobs,
            random_state=random_state,
        )

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        X, y = validate_data(self, X, y, **_INPUT)
        check_classification_targets(y)
        weights = np.asarray(sample_weight)
        self.classes_ = np.unique(
            y[weights != 0] if weights.shape == y.shape and weights.any() else y
        )
        if len(self.classes_) < 2:
            raise ValueError("a classifier needs at least two classes, and y has one class")
        positives = self.classes_[1:] if len(self.classes_) == 2 else self.classes_
        models = self._fit_all(X, [y == label for label in positives], "logistic", sample_weight)
        self.coef_ = np.array([model.coef for model in models])
        self.intercept_ = np.array([model.intercept for model in models])
        self.n_iter_ = max(model.epochs for model in models)
        return self

    def decision_function(self, X: Any) -> Vector:
        scores = self._margins(X)
        return scores[:, 0] if scores.shape[1] == 1 else scores

    def _log_scores(self, X: Any) -> Vector:
        scores = self._margins(X)
        return np.asarray(
            log_expit(np.hstack([-scores, scores]) if scores.shape[1] == 1 else scores)
        )

    def predict(self, X: Any) -> NDArray[Any]:
        scores = self.decision_function(X)
        return np.asarray(
            self.classes_[scores.argmax(axis=1) if scores.ndim == 2 else (scores > 0).astype(int)]
        )

    def predict_proba(self, X: Any) -> Vector:
        return np.asarray(softmax(self._log_scores(X), axis=1))
