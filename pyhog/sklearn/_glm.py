"""scikit-learn's regressors for counts and amounts, with pyhog's fit."""

from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from sklearn import linear_model
from sklearn.metrics import mean_tweedie_deviance
from sklearn.utils.validation import check_is_fitted

from pyhog import _losses
from pyhog._binding.arrays import Vector, as_vector
from pyhog._features.data import Data
from pyhog._model.margins import margins
from pyhog.sklearn._parameters import DropIn, check_parameters, refuse
from pyhog.sklearn._shared import checked, weights_and_total
from pyhog.sklearn._solution import rounded, solved, warm_start


def _intercept_step(z: Vector, y: Vector, weights: Vector | None, power: float) -> float:
    """To the best intercept under the log link, given the margins z. It makes Poisson's predictions
    add up to the counts whatever `tol` is, which users of these models check."""
    with np.errstate(all="ignore"):
        observed = np.average(y * np.exp((1 - power) * z), weights=weights)
        step = np.log(observed / np.average(np.exp((2 - power) * z), weights=weights))
    return float(step) if np.isfinite(step) else 0.0


class _Deviance(DropIn):
    alpha: float
    fit_intercept: bool

    def _power(self) -> float:
        raise NotImplementedError

    def _pyhog_loss(self) -> _losses.Loss:
        return _losses.named("tweedie", self._power()) if self._power() else _losses.SQUARED

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        check_parameters(self)
        loss, (X, y) = self._pyhog_loss(), checked(self, X, y, reset=True)
        weights, _ = weights_and_total(sample_weight, X)
        starts = warm_start(self, (1, X.shape[1] + 1))
        found = solved(
            self,
            Data(X=X, y=y, weights=weights),
            loss,
            strength=self.alpha,
            l1_ratio=getattr(self, "l1_ratio", 0.0),  # It is new in scikit-learn 1.10.
            start=None if starts is None else starts[0],
        )
        intercept = found.x[-1]
        if self.fit_intercept and self._power():
            intercept += _intercept_step(margins(X, found.x, None), y, weights, self._power())
        self.coef_ = rounded(found.x[:-1], X.dtype)
        self.intercept_ = rounded(intercept, X.dtype)[()]
        self.n_iter_, self.solver_ = found.iterations, "pyhog"
        return self

    def _means(self, X: Any) -> tuple[Vector, np.dtype[Any]]:
        """In float64, with the type that scikit-learn would give them."""
        check_is_fitted(self)
        X = checked(self, X, reset=False)
        z = margins(X, np.append(self.coef_, self.intercept_), None)
        dtype = np.result_type(X.dtype, np.asarray(self.coef_).dtype)
        return self._pyhog_loss().predictions(z, None), dtype

    def predict(self, X: Any) -> NDArray[Any]:
        return rounded(*self._means(X))

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """The share of the deviance that the model explains. Equal targets have none to explain,
        and score -inf, or 1 if they are predicted exactly."""
        means, _ = self._means(X)
        y, (weights, _) = as_vector(y, "y", len(means)), weights_and_total(sample_weight, means)
        options = {"sample_weight": weights, "power": self._power()}
        deviance = mean_tweedie_deviance(y, means, **options)
        if not np.ptp(y if weights is None else y[weights > 0]):
            return -np.inf if deviance > 0 else 1.0
        null = mean_tweedie_deviance(y, np.full_like(y, np.average(y, weights=weights)), **options)
        return float(1 - deviance / null) if null > 0 else -np.inf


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
