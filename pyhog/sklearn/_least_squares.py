"""scikit-learn's Ridge, Lasso and ElasticNet, with pyhog's fit."""

from typing import Any, Self

import numpy as np
import scipy.sparse
from sklearn import linear_model

from pyhog._binding.arrays import Vector
from pyhog._features.data import Data
from pyhog._losses import SQUARED
from pyhog.sklearn._parameters import DropIn, check_parameters
from pyhog.sklearn._shared import checked, weights_and_total
from pyhog.sklearn._solution import Solution, rounded, solved, warm_start

RIDGE_TOL_POWER = 2
"""scikit-learn's usual solver for it is exact."""
EXACT_SOLVERS = ("cholesky", "svd")
"""Whoever names one of these expects every digit, whatever `tol` is."""


def _targets(estimator: Any, X: Any, y: Any) -> tuple[Any, Vector]:
    """X, and y with a row for each target."""
    X, y = checked(estimator, X, y, reset=True, multi_output=True)
    return X, np.asarray(y.toarray() if scipy.sparse.issparse(y) else y).reshape(X.shape[0], -1).T


def _keep(estimator: Any, fits: list[Solution], X: Any, y: Any) -> None:
    x = np.array([each.x for each in fits])
    coef, intercept = rounded(x[:, :-1], X.dtype), rounded(x[:, -1], X.dtype)
    estimator.coef_ = coef[0] if len(fits) == 1 else coef
    several = (scipy.sparse.issparse(y) or np.asarray(y).ndim == 2) and estimator.fit_intercept
    estimator.intercept_ = intercept if several else intercept[0]


class Ridge(DropIn, linear_model.Ridge):  # type: ignore[misc]
    """scikit-learn's, fitted by pyhog. An exact `solver` asks for the tightest tolerance."""

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        check_parameters(self)
        X, targets = _targets(self, X, y)
        weights, total = weights_and_total(sample_weight, X)
        alphas = np.ravel(self.alpha)
        if len(alphas) not in (1, len(targets)):
            raise ValueError(f"alpha has {len(alphas)} penalties, and y has {len(targets)} targets")
        tol = 0 if self.solver in EXACT_SOLVERS else self.tol**RIDGE_TOL_POWER
        fits = []
        for target, alpha in zip(targets, np.resize(alphas, len(targets)), strict=True):
            data = Data(X=X, y=target, weights=weights)
            fits.append(solved(self, data, SQUARED, strength=float(alpha) / total, tol=tol))
        _keep(self, fits, X, y)
        self.n_iter_ = np.array([each.iterations for each in fits], np.int32)
        self.solver_ = "pyhog"
        return self


class ElasticNet(DropIn, linear_model.ElasticNet):  # type: ignore[misc]
    """scikit-learn's, fitted by pyhog. `precompute`, `selection` and `copy_X` are ignored."""

    def fit(self, X: Any, y: Any, sample_weight: Any = None, check_input: bool = True) -> Self:
        check_parameters(self)
        X, targets = _targets(self, X, y)
        weights, _ = weights_and_total(sample_weight, X)
        starts = warm_start(self, (len(targets), X.shape[1] + 1))
        penalty = {"strength": self.alpha, "l1_ratio": self.l1_ratio}
        fits = []
        for number, target in enumerate(targets):
            data = Data(X=X, y=target, weights=weights)
            start = None if starts is None else starts[number]
            fits.append(solved(self, data, SQUARED, start=start, **penalty))
        _keep(self, fits, X, y)
        iterations, gaps = [each.iterations for each in fits], [each.gap for each in fits]
        self.n_iter_ = iterations if len(fits) > 1 else iterations[0]
        self.dual_gap_ = np.array(gaps) if len(fits) > 1 else gaps[0]
        return self


class Lasso(linear_model.Lasso, ElasticNet):  # type: ignore[misc]
    """scikit-learn's, fitted by pyhog. `precompute`, `selection` and `copy_X` are ignored."""
