"""scikit-learn's Ridge, Lasso and ElasticNet, with pyhog's fit."""

from typing import Any, Self

import numpy as np
import scipy.sparse
from sklearn import linear_model

from pyhog._binding.arrays import Vector
from pyhog._fitted import Fit
from pyhog._losses import SQUARED
from pyhog.sklearn._shared import checked, fitted, refuse, warm_start, weights_and_total

RIDGE_TOL_POWER = 2
"""scikit-learn's usual solver for it is exact."""


def _targets(estimator: Any, X: Any, y: Any) -> tuple[Any, Vector]:
    """X, and y with a row for each target."""
    estimator._validate_params()
    if estimator.positive:
        refuse(estimator, "positive", "it has no bounds on the coefficients")
    X, y = checked(estimator, X, y, reset=True, multi_output=True)
    return X, np.asarray(y.toarray() if scipy.sparse.issparse(y) else y).reshape(X.shape[0], -1).T


def _keep(estimator: Any, fits: list[Fit], y: Any) -> None:
    coef = np.array([each.model.coef for each in fits])
    intercept = np.array([each.model.intercept for each in fits])
    estimator.coef_ = coef[0] if len(fits) == 1 else coef
    several = np.asarray(y).ndim == 2 and estimator.fit_intercept
    estimator.intercept_ = intercept if several else intercept[0]


class Ridge(linear_model.Ridge):  # type: ignore[misc]
    """scikit-learn's, fitted by pyhog. `solver` and `copy_X` are ignored."""

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        X, targets = _targets(self, X, y)
        weights, total = weights_and_total(sample_weight, X)
        alphas = np.ravel(self.alpha)
        if len(alphas) not in (1, len(targets)):
            raise ValueError(f"alpha has {len(alphas)} penalties, and y has {len(targets)} targets")
        fits = []
        for target, alpha in zip(targets, np.resize(alphas, len(targets)), strict=True):
            settings = {"l2": float(alpha) / total, "tol_power": RIDGE_TOL_POWER}
            fits.append(fitted(self, X, target, weights, SQUARED, start=None, **settings))
        _keep(self, fits, y)
        self.n_iter_ = np.array([max(1, each.model.epochs) for each in fits], np.int32)
        self.solver_ = "pyhog"
        return self


class ElasticNet(linear_model.ElasticNet):  # type: ignore[misc]
    """scikit-learn's, fitted by pyhog. `precompute`, `selection` and `copy_X` are ignored."""

    def fit(self, X: Any, y: Any, sample_weight: Any = None, check_input: bool = True) -> Self:
        X, targets = _targets(self, X, y)
        weights, _ = weights_and_total(sample_weight, X)
        starts = warm_start(self, (len(targets), X.shape[1] + 1))
        penalties = {"l1": self.alpha * self.l1_ratio, "l2": self.alpha * (1 - self.l1_ratio)}
        fits = []
        for number, target in enumerate(targets):
            start = None if starts is None else starts[number]
            fits.append(fitted(self, X, target, weights, SQUARED, start=start, **penalties))
        _keep(self, fits, y)
        epochs, gaps = [max(1, each.model.epochs) for each in fits], [each.gap for each in fits]
        self.n_iter_ = epochs if len(fits) > 1 else epochs[0]
        self.dual_gap_ = np.array(gaps) if len(fits) > 1 else gaps[0]
        return self


class Lasso(linear_model.Lasso, ElasticNet):  # type: ignore[misc]
    """scikit-learn's, fitted by pyhog. `precompute`, `selection` and `copy_X` are ignored."""
