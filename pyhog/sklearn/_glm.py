"""scikit-learn's regressors for counts and amounts, with pyhog's fit."""

from typing import Any, Self

import numpy as np
from sklearn import linear_model
from sklearn.metrics import d2_tweedie_score
from sklearn.utils.validation import check_is_fitted

from pyhog import _losses
from pyhog._binding.arrays import Vector
from pyhog._model.margins import margins
from pyhog.sklearn._shared import checked, fitted, refuse, warm_start, weights_and_total


class _Deviance:
    alpha: float
    _validate_params: Any

    def _power(self) -> float:
        raise NotImplementedError

    def _pyhog_loss(self) -> _losses.Loss:
        return _losses.named("tweedie", self._power()) if self._power() else _losses.SQUARED

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        self._validate_params()
        loss, (X, y) = self._pyhog_loss(), checked(self, X, y, reset=True)
        weights, starts = (
            weights_and_total(sample_weight, X)[0],
            warm_start(self, (1, X.shape[1] + 1)),
        )
        start = None if starts is None else starts[0]
        model = fitted(self, X, y, weights, loss, start=start, l2=self.alpha).model
        self.coef_, self.intercept_ = model.coef, np.float64(model.intercept)
        self.n_iter_, self.solver_ = max(1, model.epochs), "pyhog"
        return self

    def predict(self, X: Any) -> Vector:
        check_is_fitted(self)
        z = margins(checked(self, X, reset=False), np.append(self.coef_, self.intercept_), None)
        return self._pyhog_loss().predictions(z, None)

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """The share of the deviance that the model explains."""
        predicted = self.predict(X)
        return float(
            d2_tweedie_score(y, predicted, sample_weight=sample_weight, power=self._power())
        )


class PoissonRegressor(_Deviance, linear_model.PoissonRegressor):  # type: ignore[misc]
    """scikit-learn's, fitted by pyhog. `solver` is ignored."""

    def _power(self) -> float:
        return 1


class GammaRegressor(_Deviance, linear_model.GammaRegressor):  # type: ignore[misc]
    """scikit-learn's, fitted by pyhog. `solver` is ignored."""

    def _power(self) -> float:
        return 2


class TweedieRegressor(_Deviance, linear_model.TweedieRegressor):  # type: ignore[misc]
    """scikit-learn's, fitted by pyhog. `solver` is ignored. It takes a `power` of 0 with the
    identity link, or one from 1 to 2 with the log link."""

    def _power(self) -> float:
        if self.power != 0 and not 1 <= self.power <= 2:
            refuse(self, "power", "the loss is not convex unless it is 0, or from 1 to 2")
        if self.link not in ("auto", "log" if self.power else "identity"):
            refuse(self, "link", f"it has no such loss with power={self.power}")
        return float(self.power)
