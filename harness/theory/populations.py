"""Distributions whose optimum, H and Sigma are known without sampling."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import expit

from harness.problem import Loss, Vector

COLUMNS = 5
COVARIANCE = 0.3 ** abs(np.subtract.outer(range(COLUMNS), range(COLUMNS)))
TRUTH = np.array([0.5, -0.5, 0.25, 0.0, 0.5])

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(80)


def _normal_mean(values: Vector) -> float:
    """E[g(Z)] for standard normal Z, given g at _NODES."""
    return float(_WEIGHTS @ values / _WEIGHTS.sum())


@dataclass(frozen=True)
class Population:
    """Rows are normal with COVARIANCE. Linear targets have noise of variance (1 + a_1^2) / 2, so
    that Sigma is not a multiple of H; logistic ones follow the model."""

    loss: Loss
    alpha: float

    def sample(self, rows: int, random: np.random.Generator) -> tuple[Vector, Vector]:
        X = np.einsum(
            "ij,kj->ik", random.standard_normal((rows, COLUMNS)), np.linalg.cholesky(COVARIANCE)
        )
        z = np.einsum("ij,j->i", X, TRUTH)  # @ would leave BLAS threads spinning beside ours
        if self.loss == "squared":
            return X, z + np.sqrt((1 + X[:, 0] ** 2) / 2) * random.standard_normal(rows)
        return X, np.where(random.random(rows) < expit(z), 1.0, -1.0)

    @cached_property
    def hessian(self) -> Vector:
        if self.loss == "squared":
            return np.asarray(COVARIANCE)
        pull, variance = COVARIANCE @ TRUTH, TRUTH @ COVARIANCE @ TRUTH
        curvature = expit(np.sqrt(variance) * _NODES) * expit(-np.sqrt(variance) * _NODES)
        across, along = _normal_mean(curvature), _normal_mean(curvature * _NODES**2)
        return np.asarray(across * COVARIANCE + (along - across) * np.outer(pull, pull) / variance)

    @cached_property
    def noise(self) -> Vector:
        """Sigma, the covariance of a row's gradient at the optimum."""
        if self.loss == "squared":
            return np.asarray(COVARIANCE + np.outer(COVARIANCE[0], COVARIANCE[0]))
        return self.hessian

    def risk(self, x: Vector) -> float:
        """The expected loss, up to a constant."""
        if self.loss == "squared":
            return float((x - TRUTH) @ COVARIANCE @ (x - TRUTH) / 2)
        spread, true_spread = (np.sqrt(v @ COVARIANCE @ v) for v in (x, TRUTH))
        agreement = x @ COVARIANCE @ TRUTH / true_spread
        softplus = _normal_mean(np.logaddexp(0, spread * _NODES))
        return float(softplus - agreement * _normal_mean(expit(true_spread * _NODES) * _NODES))

    def exact_estimate(self, X: Vector, y: Vector) -> Vector:
        """The minimiser on these rows. Newton's method from the truth needs two steps."""
        x, columns = TRUTH, np.ascontiguousarray(X.T)
        for _ in range(1 if self.loss == "squared" else 2):
            z = np.einsum("ji,j->i", columns, x)
            mean: Any = z if self.loss == "squared" else expit(z)
            slopes = mean - (y if self.loss == "squared" else y > 0)
            weighted = columns if self.loss == "squared" else columns * (mean * (1 - mean))
            hessian = np.einsum("ji,ki->jk", weighted, columns)
            x = x - np.linalg.solve(hessian, np.einsum("ji,i->j", columns, slopes))
        return x


POPULATIONS = {"linear": Population("squared", 0.15), "logistic": Population("logistic", 0.75)}

# Player u minimises u'Au/2 + u'Cv and player v minimises v'Bv/2 - v'C'u. R = H (u, v) stacks their
# gradients. It is strongly monotone and is nobody's gradient, since H is not symmetric.
_A, _B, _C = (
    np.array([[1.0, 0.2], [0.2, 2.0]]),
    np.diag([0.8, 1.5]),
    np.array([[1.0, 0.5], [-0.5, 1.0]]),
)
GAME = np.block([[_A, _C], [-_C.T, _B]])
GAME_ALPHA = 0.15


def sandwich(hessian: Vector, noise: Vector) -> Vector:
    inverse = np.linalg.inv(hessian)
    return np.asarray(inverse @ noise @ inverse.T)
