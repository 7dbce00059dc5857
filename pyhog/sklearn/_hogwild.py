"""Estimators with pyhog's own penalty, and with `partial_fit`."""

from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy.special import log_expit, softmax
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted

from pyhog._binding.arrays import Vector
from pyhog._features.data import Data
from pyhog._fit import fit_data
from pyhog._losses import LOGISTIC, SQUARED, Loss
from pyhog._model.margins import margins
from pyhog._online.state import Online
from pyhog._settings import Settings
from pyhog._sources.validation import Chunk
from pyhog.sklearn._shared import ConvergenceWarning, checked, per_row, seed_from, threads_for


def _signs(y: NDArray[Any], classes: NDArray[Any]) -> list[NDArray[np.int8]]:
    """The targets of each model."""
    if len(classes) < 2:
        raise ValueError("a classifier needs at least two classes, and there is one class")
    positives = classes[1:] if len(classes) == 2 else classes
    return [np.where(y == label, np.int8(1), np.int8(-1)) for label in positives]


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

    def _settings(self, loss: Loss, **more: Any) -> Settings:
        return Settings(
            loss=loss,
            l2=self.l2,
            intercept=self.fit_intercept,
            threads=threads_for(self.n_jobs),
            seed=seed_from(self.random_state),
            **more,
        )

    def _fit_all(self, X: Any, targets: list[Any], loss: Loss, sample_weight: Any) -> Vector:
        """A row for each target: its coefficients, then its intercept."""
        settings = self._settings(loss, tol=self.tol, max_epochs=self.max_iter)
        weights = per_row(sample_weight, X)
        fits = [fit_data(Data(X=X, y=y, weights=weights), settings) for y in targets]
        for each in fits:
            each.announced(ConvergenceWarning, stacklevel=4)
        models = [each.model for each in fits]
        found = np.array([np.append(model.coef, model.intercept) for model in models])
        self.n_iter_ = max(model.epochs for model in models)
        self._online = Online.fitted(found, [each.validation for each in fits]).plain()
        return found

    def _continue_all(self, X: Any, targets: list[Any], loss: Loss, sample_weight: Any) -> Vector:
        """Like `_fit_all`, by one more chunk."""
        settings = self._settings(loss)
        zeros = np.zeros((len(targets), X.shape[1] + 1))
        state = Online.from_plain(self._online) if self._started() else Online(zeros, zeros)
        if hasattr(self, "coef_"):
            state = state.from_models(self._models(zeros.shape))
        targets = [np.ascontiguousarray(y, np.float64) for y in targets]
        chunk = Chunk.of(X, targets[0], per_row(sample_weight, X), None, settings)
        state = state.after(chunk, targets, settings)
        self.n_iter_, self._online = 1, state.plain()
        return state.average.copy()

    def _models(self, shape: tuple[int, ...]) -> Vector:
        """coef_ and intercept_, which scikit-learn's users may set."""
        coef = np.atleast_2d(np.asarray(self.coef_, np.float64))
        intercept = np.ravel(getattr(self, "intercept_", 0.0))
        if coef.shape != (shape[0], shape[1] - 1) or len(intercept) not in (1, shape[0]):
            raise ValueError(
                f"coef_ has shape {coef.shape} and intercept_ {intercept.shape}, but these "
                f"rows need {(shape[0], shape[1] - 1)}"
            )
        models = np.column_stack([coef, np.resize(intercept, shape[0])])
        if not np.isfinite(models).all():
            raise ValueError("coef_ and intercept_ must be finite")
        return models

    def _started(self) -> bool:
        return hasattr(self, "_online")

    def _margins(self, X: Any) -> Vector:
        check_is_fitted(self)
        X = checked(self, X, reset=False)
        pairs = zip(np.atleast_2d(self.coef_), np.atleast_1d(self.intercept_), strict=True)
        return np.column_stack(
            [margins(X, np.append(*pair), threads_for(self.n_jobs)) for pair in pairs]
        )


class HogwildRegressor(RegressorMixin, _Hogwild):  # type: ignore[misc]
    """Least squares: the weighted mean of (z - y)^2 / 2, plus l2 / 2 |coef|^2.

    `l2` is Ridge's `alpha` over the number of rows. `n_jobs=-1` uses every usable CPU.
    `tol` and `max_iter` are the `tol` and `max_epochs` of `pyhog.fit`.
    """

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        X, y = checked(self, X, y, reset=True)
        return self._keep(self._fit_all(X, [y], SQUARED, sample_weight))

    def partial_fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Steps once through one more chunk of a stream whose rows come in random order."""
        X, y = checked(self, X, y, reset=not self._started())
        return self._keep(self._continue_all(X, [y], SQUARED, sample_weight))

    def _keep(self, models: Vector) -> Self:
        self.coef_, self.intercept_ = models[0, :-1], float(models[0, -1])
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
        X, y = checked(self, X, y, reset=True)
        check_classification_targets(y)
        weights = np.asarray(sample_weight)
        classes = np.unique(y[weights != 0] if weights.shape == y.shape and weights.any() else y)
        return self._keep(classes, self._fit_all(X, _signs(y, classes), LOGISTIC, sample_weight))

    def partial_fit(self, X: Any, y: Any, classes: Any = None, sample_weight: Any = None) -> Self:
        """Steps once through one more chunk of a stream whose rows come in random order.

        The first call needs all the `classes` that the stream has.
        """
        if classes is None and not self._started():
            raise ValueError("classes must be passed on the first call to partial_fit")
        classes = self.classes_ if classes is None else np.unique(classes)
        if self._started() and not np.array_equal(classes, self.classes_):
            raise ValueError(f"classes={classes!r} is not the same as before, {self.classes_!r}")
        X, y = checked(self, X, y, reset=not self._started())
        if not (known := np.isin(y, classes)).all():
            row = int(known.argmin())
            raise ValueError(f"y has {y.item(row)!r} in row {row}, which is not among the classes")
        models = self._continue_all(X, _signs(y, classes), LOGISTIC, sample_weight)
        return self._keep(classes, models)

    def _keep(self, classes: NDArray[Any], models: Vector) -> Self:
        self.classes_, self.coef_, self.intercept_ = classes, models[:, :-1], models[:, -1]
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
