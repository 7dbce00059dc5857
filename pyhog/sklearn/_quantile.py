"""scikit-learn's QuantileRegressor, with pyhog's fit."""

from typing import Any, Self

from sklearn import linear_model

from pyhog import _losses
from pyhog._features.data import Data
from pyhog.sklearn._parameters import DropIn, check_parameters
from pyhog.sklearn._shared import checked, weights_and_total
from pyhog.sklearn._solution import rounded, solved

TOL = 1e-9
"""scikit-learn solves a linear programme, and has no tolerance to follow."""


class QuantileRegressor(DropIn, linear_model.QuantileRegressor):  # type: ignore[misc]
    """scikit-learn's, fitted by pyhog. `solver` is ignored. If many models are equally good, it
    gives one from among them, and not a corner."""

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        check_parameters(self)
        X, y = checked(self, X, y, reset=True)
        data = Data(X=X, y=y, weights=weights_and_total(sample_weight, X)[0])
        loss = _losses.named("quantile", quantile=self.quantile)
        found = solved(self, data, loss, strength=self.alpha, l1_ratio=1.0, tol=TOL)
        x = rounded(found.x, X.dtype)
        self.coef_, self.intercept_, self.n_iter_ = x[:-1], x[-1], found.iterations
        return self
