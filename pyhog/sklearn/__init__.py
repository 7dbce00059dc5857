"""`pyhog.fit` as scikit-learn estimators. Those with its names can take their place."""

try:
    from sklearn.utils.validation import validate_data as _  # noqa: F401
except ImportError as error:
    raise ImportError(
        "pyhog.sklearn needs scikit-learn 1.6 or later: pip install --upgrade scikit-learn"
    ) from error

from pyhog.sklearn._cross_validated import ElasticNetCV, LassoCV
from pyhog.sklearn._glm import GammaRegressor, PoissonRegressor, TweedieRegressor
from pyhog.sklearn._hogwild import HogwildClassifier, HogwildRegressor
from pyhog.sklearn._least_squares import ElasticNet, Lasso, Ridge
from pyhog.sklearn._logistic import LogisticRegression
from pyhog.sklearn._quantile import QuantileRegressor
from pyhog.sklearn._svm import LinearSVC

__all__ = [
    "ElasticNet",
    "ElasticNetCV",
    "GammaRegressor",
    "HogwildClassifier",
    "HogwildRegressor",
    "Lasso",
    "LassoCV",
    "LinearSVC",
    "LogisticRegression",
    "PoissonRegressor",
    "QuantileRegressor",
    "Ridge",
    "TweedieRegressor",
]

# Pickles then use the public names, which outlive any private module.
for _name in __all__:
    globals()[_name].__module__ = __name__
