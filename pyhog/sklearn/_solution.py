"""One fit, from the parameters that scikit-learn's linear models share."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyhog._binding.arrays import Vector
from pyhog._features.data import Data
from pyhog._fit import fit_data, may_use_threads
from pyhog._losses import Loss
from pyhog._optimise.algebra import ignoring_float_errors
from pyhog._settings import Settings
from pyhog.sklearn._minimum_norm import minimum_norm
from pyhog.sklearn._shared import ConvergenceWarning, seed_from, threads_for

TOL_POWER, LEAST_TOL = 1.5, 1e-12
"""scikit-learn's `tol` is mostly on the gradient. Its solvers end near this power of it."""
USUAL_EPOCHS = 300
"""What `max_iter=None` stands for."""


@dataclass(frozen=True)
class Solution:
    x: Vector
    """The coefficients and then the intercept, with a row for each of three or more classes."""
    iterations: int
    gap: float


def warm_start(estimator: Any, shape: tuple[int, ...]) -> Vector | None:
    """The last fit's coefficients and then intercepts, if they are wanted and have that shape."""
    if not getattr(estimator, "warm_start", False) or not hasattr(estimator, "coef_"):
        return None
    coef = estimator.coef_
    coef = np.atleast_2d(coef.toarray() if hasattr(coef, "toarray") else coef)
    x = np.column_stack([coef, np.resize(getattr(estimator, "intercept_", 0.0), len(coef))])
    return x.astype(np.float64) if x.shape == shape else None


@ignoring_float_errors()
def rounded(values: Any, dtype: Any) -> NDArray[Any]:
    """Fits are in float64, and scikit-learn's results have the type of X."""
    return np.array(values, dtype, order="C")


def settings_of(
    estimator: Any,
    X: Any,
    loss: Loss,
    *,
    strength: float,
    l1_ratio: float = 0.0,
    tol: float | None = None,
    intercept: bool | None = None,
) -> Settings:
    """The penalty is strength x (l1_ratio |coef|_1 + (1 - l1_ratio) / 2 |coef|^2). `tol`, which is
    a relative gap, and `intercept` override the estimator's own."""
    seed = getattr(estimator, "random_state", None)
    jobs = getattr(estimator, "n_jobs", None) or -1
    return Settings(
        loss=loss,
        l1=strength * l1_ratio,
        l2=strength * (1 - l1_ratio),
        lower=0.0 if getattr(estimator, "positive", False) else None,
        intercept=estimator.fit_intercept if intercept is None else intercept,
        tol=float(np.clip(estimator.tol**TOL_POWER if tol is None else tol, LEAST_TOL, 1)),
        max_epochs=getattr(estimator, "max_iter", None) or USUAL_EPOCHS,
        threads=threads_for(jobs) if may_use_threads(X) else 1,
        seed=seed_from(0 if seed is None else seed),
        progress=bool(getattr(estimator, "verbose", 0)),
    )


def solved(
    estimator: Any, data: Data, loss: Loss, *, start: Vector | None = None, **options: Any
) -> Solution:
    """The options are those of `settings_of`."""
    settings = settings_of(estimator, data.X, loss, **options)
    found = fit_data(data, settings, start=start)
    model = found.announced(ConvergenceWarning, stacklevel=4)
    x = np.concatenate([model.coef, np.expand_dims(model.intercept, -1)], axis=-1)
    if not (settings.l1 or settings.l2) and settings.lower is None:
        shortest = minimum_norm(data.X, data.weights, x, intercept=settings.intercept)
        if shortest is not None:
            x = shortest
        elif model.converged:
            message = (
                "with no penalty many coefficients fit these rows equally well, and the shortest "
                "could not be found; add a penalty, or bring the columns to one scale"
            )
            warnings.warn(message, ConvergenceWarning, stacklevel=3)
    return Solution(x, max(1, model.epochs), found.gap)
