"""scikit-learn's LogisticRegression, with pyhog's fit."""

import warnings
from typing import Any, Self

import numpy as np
from sklearn import linear_model
from sklearn.utils.multiclass import check_classification_targets

from pyhog._features.data import Data
from pyhog._losses import LOGISTIC
from pyhog.sklearn._classes import class_weights, with_constant, with_every_class
from pyhog.sklearn._parameters import DropIn, check_parameters, is_default, refuse
from pyhog.sklearn._shared import ConvergenceWarning, checked, weights_and_total
from pyhog.sklearn._solution import rounded, solved, warm_start


class LogisticRegression(DropIn, linear_model.LogisticRegression):  # type: ignore[misc]
    """scikit-learn's, fitted by pyhog, so every penalty works with every `solver`. As in
    scikit-learn, "liblinear" penalises the intercept of two classes."""

    def _penalty(self) -> tuple[float, float]:
        """1 / C and the l1 ratio. Before scikit-learn 1.10 `penalty` overrides both, and from then
        on `alpha` stands for 1 / C."""
        penalty = getattr(self, "penalty", "deprecated")
        if penalty == "elasticnet" and self.l1_ratio is None:
            raise ValueError("l1_ratio must be specified when penalty is elasticnet.")
        given = float(self.l1_ratio or 0)
        l1_ratio = {"l1": 1.0, "l2": 0.0, None: 0.0}.get(penalty, given)
        for name, overridden in [("C", penalty is None), ("l1_ratio", given not in (0, l1_ratio))]:
            if overridden and not is_default(self, name):
                warnings.warn(f"{name} does nothing with penalty={penalty!r}", stacklevel=3)
        if penalty is None:
            return 0.0, 0.0
        if isinstance(C := getattr(self, "C", "deprecated"), str):
            return float(self.alpha), l1_ratio
        if not is_default(self, "alpha"):
            raise ValueError("set either alpha or C, but not both")
        return float(1 / C), l1_ratio

    def _refuse_other_models(self, classes: int) -> None:
        """Those that scikit-learn has before 1.8."""
        scheme = getattr(self, "multi_class", None)
        if classes == 2 and scheme == "multinomial":
            refuse(self, "multi_class", "for two classes, leave it out and double C")
        if classes > 2 and scheme == "ovr":
            refuse(self, "multi_class", "wrap it in a OneVsRestClassifier")
        if classes > 2 and scheme is not None and self.solver == "liblinear":
            refuse(self, "solver", "for three or more classes, wrap it in a OneVsRestClassifier")

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        check_parameters(self)
        alpha, l1_ratio = self._penalty()
        X, y = checked(self, X, y, reset=True)
        check_classification_targets(y)
        classes, numbers = np.unique(y, return_inverse=True)
        self._refuse_other_models(len(classes))
        weights, total = weights_and_total(sample_weight, X)
        if self.class_weight is not None:
            shares = class_weights(self, classes, y, weights)[numbers]
            weights, total = weights_and_total(shares * (1 if weights is None else weights), X)
        weights = with_every_class(weights, numbers)
        shape = (len(classes) if len(classes) > 2 else 1, X.shape[1] + 1)
        start = warm_start(self, shape)
        liblinear = self.solver == "liblinear" and len(classes) == 2
        options: dict[str, Any] = {"strength": alpha / total, "l1_ratio": l1_ratio}
        if self.max_iter == 0:
            message = "max_iter=0, so the coefficients are those that it started from"
            warnings.warn(message, ConvergenceWarning, stacklevel=2)
            x, iterations = np.zeros(shape) if start is None else start, 0
        elif liblinear and self.fit_intercept and alpha:
            scaling = 1 if is_default(self, "intercept_scaling") else self.intercept_scaling
            units = np.append(np.ones(X.shape[1]), scaling)
            start = None if start is None else np.append(start / units, 0)
            data = Data(X=with_constant(X, scaling), y=y, weights=weights)
            found = solved(self, data, LOGISTIC, start=start, intercept=False, **options)
            x, iterations = found.x[None, :-1] * units, found.iterations
        else:
            start = start if start is None or len(classes) > 2 else start[0]
            found = solved(self, Data(X=X, y=y, weights=weights), LOGISTIC, start=start, **options)
            x, iterations = found.x.reshape(shape), found.iterations
        if len(classes) > 2:
            # Adding the same to every class changes no probability, and scikit-learn adds nothing.
            unpenalised = slice(-1 if alpha else 0, None)
            x[:, unpenalised] -= x[:, unpenalised].mean(axis=0)
        dtype = np.float64 if liblinear else X.dtype
        self.coef_, self.intercept_ = rounded(x[:, :-1], dtype), rounded(x[:, -1], dtype)
        self.classes_, self.n_iter_ = classes, np.array([iterations], np.int32)
        self.solver_ = "pyhog"
        return self
