"""scikit-learn's LinearSVC, with pyhog's fit."""

from typing import Any, Self

import numpy as np
from sklearn import svm
from sklearn.utils.multiclass import check_classification_targets

from pyhog import _losses
from pyhog._features.data import Data
from pyhog.sklearn._classes import class_weights, with_constant, with_every_class
from pyhog.sklearn._parameters import DropIn, check_parameters, refuse
from pyhog.sklearn._shared import checked, weights_and_total
from pyhog.sklearn._solution import solved


class LinearSVC(DropIn, svm.LinearSVC):  # type: ignore[misc]
    """scikit-learn's, fitted by pyhog, so either penalty works with either loss. As there, the
    intercept is penalised, and each of three or more classes is fitted against the rest."""

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        check_parameters(self)
        if self.multi_class != "ovr":
            refuse(self, "multi_class", "it has no joint hinge loss")
        if not self.max_iter:
            refuse(self, "max_iter", "it needs at least 1")
        X, y = checked(self, X, y, reset=True)
        check_classification_targets(y)
        classes, numbers = np.unique(y, return_inverse=True)
        if len(classes) < 2:
            raise ValueError(f"y has only one class, {classes.item(0)!r}; this loss needs two")
        weights, _ = weights_and_total(sample_weight, X)
        shares = class_weights(self, classes, y, weights)[numbers]
        rows = with_constant(X, self.intercept_scaling) if self.fit_intercept else X
        fits = []
        for number in range(len(classes)) if len(classes) > 2 else [1]:
            # LIBLINEAR leaves the rest unweighted, unless they are one class.
            is_member = numbers == number
            factors = shares if len(classes) == 2 else np.where(is_member, shares, 1)
            own, total = weights_and_total(factors * (1 if weights is None else weights), X)
            own = None if weights is None and (factors == 1).all() else own
            data = Data(X=rows, y=is_member, weights=with_every_class(own, 1 * is_member))
            penalty = {"strength": 1 / (self.C * total), "l1_ratio": float(self.penalty == "l1")}
            fits.append(solved(self, data, _losses.named(self.loss), intercept=False, **penalty))
        x = np.array([each.x for each in fits])
        self.coef_ = np.ascontiguousarray(x[:, : X.shape[1]])
        self.intercept_ = x[:, -2] * self.intercept_scaling if self.fit_intercept else 0.0
        self.classes_, self.n_iter_ = classes, max(each.iterations for each in fits)
        return self
