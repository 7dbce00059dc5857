"""scikit-learn's LogisticRegression, with pyhog's fit."""

from inspect import signature
from typing import Any, Self

import numpy as np
from sklearn import linear_model
from sklearn.utils.class_weight import compute_class_weight
from sklearn.utils.multiclass import check_classification_targets

from pyhog._losses import LOGISTIC
from pyhog.sklearn._shared import checked, fitted, refuse, warm_start, weights_and_total

_BALANCES_BY_WEIGHT = "sample_weight" in signature(compute_class_weight).parameters
"""From scikit-learn 1.7."""


class LogisticRegression(linear_model.LogisticRegression):  # type: ignore[misc]
    """scikit-learn's, fitted by pyhog. `solver` and `dual` are ignored, so every penalty works,
    and the intercept is never penalised."""

    def _l1_ratio(self) -> float:
        penalty = getattr(self, "penalty", "")
        if penalty == "elasticnet" and self.l1_ratio is None:
            raise ValueError("l1_ratio must be specified when penalty is elasticnet.")
        return float({"l1": 1, "l2": 0}.get(penalty, self.l1_ratio or 0))

    def _alpha(self) -> float:
        """scikit-learn 1.10 has `alpha` for 1 / C, and a word for a C that was not given."""
        if isinstance(self.C, str):
            return float(self.alpha)
        if getattr(self, "alpha", 1) != 1:
            raise ValueError("set either alpha or C, but not both")
        return 0 if getattr(self, "penalty", "") is None else float(1 / self.C)

    def _refuse_other_models(self, classes: int) -> None:
        scaled = self.intercept_scaling not in (1, "deprecated")
        if self.solver == "liblinear" and self.fit_intercept and scaled:
            refuse(self, "intercept_scaling", "the intercept is not penalised")
        if classes > 2 and getattr(self, "multi_class", "") == "ovr":
            refuse(self, "multi_class", "wrap it in a OneVsRestClassifier")

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        self._validate_params()
        X, y = checked(self, X, y, reset=True)
        check_classification_targets(y)
        classes, numbers = np.unique(y, return_inverse=True)
        self._refuse_other_models(len(classes))
        weights, total = weights_and_total(sample_weight, X)
        if self.class_weight is not None:
            given = {"sample_weight": weights} if _BALANCES_BY_WEIGHT else {}
            shares = compute_class_weight(self.class_weight, classes=classes, y=y, **given)
            # A class with no weight has an infinite share, of nothing.
            shares = np.where(np.isfinite(shares), shares, 0)[numbers]
            weights, total = weights_and_total(shares * (1 if weights is None else weights), X)
        present = int(np.count_nonzero(np.bincount(numbers, weights)))
        start = warm_start(self, (present if present > 2 else 1, X.shape[1] + 1))
        strength = self._alpha() / total
        model = fitted(
            self,
            X,
            y,
            weights,
            LOGISTIC,
            start=start if start is None or present > 2 else start[0],
            l1=strength * self._l1_ratio(),
            l2=strength * (1 - self._l1_ratio()),
        ).model
        self.classes_, self.n_iter_ = model.classes, np.array([max(1, model.epochs)], np.int32)
        self.coef_ = np.ascontiguousarray(np.atleast_2d(model.coef))
        self.intercept_ = np.atleast_1d(model.intercept)
        self.solver_ = "pyhog"
        return self
