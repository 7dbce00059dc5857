"""What becomes of each parameter that the estimators inherit from scikit-learn.

The constructors are scikit-learn's, so a new release can add a parameter that nothing here reads.
Any that is not listed below must therefore be left at its default.
"""

import warnings
from functools import cache
from inspect import signature
from typing import Any, NoReturn

import numpy as np

_EVERYWHERE = {"alpha", "fit_intercept", "max_iter", "tol"}
_ELASTIC_NET = _EVERYWHERE | {"l1_ratio", "positive", "random_state", "warm_start"}
_SEARCH = _ELASTIC_NET | {"alphas", "cv", "eps", "n_alphas", "n_jobs", "verbose"}
_SVM = {"C", "class_weight", "intercept_scaling", "loss", "multi_class", "penalty", "random_state"}
_DESCENT = {"copy_X", "precompute", "selection"}
_GLM = _EVERYWHERE | {"l1_ratio", "verbose", "warm_start"}
_LOGISTIC = {"C", "class_weight", "intercept_scaling", "multi_class", "n_jobs", "penalty", "solver"}

HONOURED = {
    "LogisticRegression": _GLM | _LOGISTIC | {"random_state"},
    "Ridge": _EVERYWHERE | {"positive", "random_state", "solver"},
    "Lasso": _ELASTIC_NET,
    "ElasticNet": _ELASTIC_NET,
    "LassoCV": _SEARCH,
    "ElasticNetCV": _SEARCH,
    "LinearSVC": _EVERYWHERE | _SVM | {"verbose"},
    "QuantileRegressor": _EVERYWHERE | {"quantile"},
    "PoissonRegressor": _GLM,
    "GammaRegressor": _GLM,
    "TweedieRegressor": _GLM | {"link", "power"},
}
"""The fit reads these, and refuses any value of them that it cannot honour."""

HARMLESS = {
    "LogisticRegression": {"dual"},
    "Ridge": {"copy_X"},
    "Lasso": _DESCENT,
    "ElasticNet": _DESCENT,
    "LassoCV": _DESCENT,
    "ElasticNetCV": _DESCENT,
    "LinearSVC": {"dual"},
    "QuantileRegressor": {"solver"},
    "PoissonRegressor": {"solver"},
    "GammaRegressor": {"solver"},
    "TweedieRegressor": {"solver"},
}
"""These choose how scikit-learn reaches the optimum, and do not move it."""

REFUSED = {"solver_options": "they are for SciPy's linprog, which it does not call"}
_UNKNOWN = "it does not know this parameter of scikit-learn's, so leave it at its default"


@cache
def _inherited(kind: Any) -> tuple[str, dict[str, Any]]:
    """The name and defaults of scikit-learn's class. A subclass's own parameters are its affair."""
    theirs = next(
        each
        for each in kind.__mro__
        if each.__module__.startswith("sklearn.") and each.__name__ in HONOURED
    )
    parameters = signature(theirs).parameters
    return theirs.__name__, {name: each.default for name, each in parameters.items()}


def is_default(estimator: Any, name: str) -> bool:
    """True too of a parameter that this release lacks."""
    default = _inherited(estimator.__class__)[1].get(name)
    value = getattr(estimator, name, default)
    equal = value is default or value == default
    return isinstance(equal, bool | np.bool_) and bool(equal)


def refuse(estimator: Any, name: str, why: str) -> NoReturn:
    value = getattr(estimator, name)
    raise ValueError(f"pyhog's {type(estimator).__name__} does not support {name}={value!r}: {why}")


def check_parameters(estimator: Any) -> None:
    estimator._validate_params()
    kind, defaults = _inherited(estimator.__class__)
    for name in sorted(defaults.keys() - HONOURED[kind] - HARMLESS[kind]):
        if not is_default(estimator, name):
            refuse(estimator, name, REFUSED.get(name, _UNKNOWN))
    # A search or a pipeline hands its own callbacks down, and an error would fail all its fits.
    if getattr(estimator, "_skl_callbacks", None):
        message = f"pyhog's {kind} does not call callbacks, so those set on it do nothing"
        warnings.warn(message, UserWarning, stacklevel=3)


class DropIn:
    """Goes before scikit-learn's class among an estimator's bases."""

    def __getattr__(self: Any, name: str) -> Any:
        """A pickle from before scikit-learn added a parameter has it at its default."""
        defaults = _inherited(self.__class__)[1]
        return defaults[name] if name in defaults else object.__getattribute__(self, name)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()  # type: ignore[misc]
        tags.array_api_support = False
        return tags
