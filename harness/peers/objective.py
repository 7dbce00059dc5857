"""The objective by which every solver is judged, in NumPy."""

import numpy as np
from scipy.special import logsumexp, xlogy

from harness import optimum
from harness.problem import Problem, Vector


def values(problem: Problem, x: Vector) -> Vector:
    """x has the intercept last, and a row for each class or each l1. So has the result, for l1."""
    coef, y = x[..., :-1], problem.y
    if problem.kind in ("squared", "logistic"):
        return np.array([optimum.objective(problem, coef, intercept=x[-1])])
    z = (problem.X @ coef.T + x[..., -1]).T
    if problem.l1s:
        losses = np.atleast_2d(np.logaddexp(0, -y * z)).mean(axis=1)
        return np.asarray(losses + np.multiply(problem.l1s, np.abs(coef).sum(axis=-1)))
    if problem.kind == "poisson":
        losses = np.exp(z) - y - y * z + xlogy(y, y)
    else:
        losses = logsumexp(z, axis=0) - z[y.astype(int), np.arange(len(y))]
    return np.array(
        [np.average(losses, weights=problem.weights) + problem.l2 / 2 * np.sum(coef**2)]
    )
