"""The optimum of fit's objective by another route, and awkward problems to find it for."""

import numpy as np
import scipy.sparse
from scipy.special import expit

from tests.support import dense


def objective(X, y, coef, constant, *, loss, l2=0.0, sample_weight=None, **_):
    z = dense(X).astype(np.longdouble) @ coef + constant
    losses = (
        (z - y) ** 2 / 2 if loss == "squared" else np.logaddexp(0, -np.where(y == y.max(), z, -z))
    )
    return float(np.average(losses, weights=sample_weight) + l2 / 2 * coef @ coef)


def minimum(X, y, *, loss, l2=0.0, sample_weight=None, intercept=True, **_):
    """Newton's method on an orthonormal basis of the penalised design, from its SVD."""
    A = dense(X).astype(np.float64)
    weights = np.ones(len(y)) if sample_weight is None else np.asarray(sample_weight, float)
    A, y, weights = A[weights > 0], y[weights > 0], weights[weights > 0] / weights.sum()
    if intercept:
        A = np.column_stack([A - A[0] - np.average(A - A[0], 0, weights), np.ones(len(y))])
        y = y - np.median(y) * (loss == "squared")
    penalty = np.sqrt(l2) * np.eye(X.shape[1], A.shape[1])
    stacked = np.vstack([A * np.sqrt(weights)[:, None], penalty])
    norms = np.linalg.norm(stacked, axis=0)
    U, singular, _ = np.linalg.svd(stacked / np.where(norms > 0, norms, 1), full_matrices=False)
    U = U[:, singular > 1e-7]
    A, penalty = U[: len(y)] / np.sqrt(weights)[:, None], U[len(y) :]
    signs = np.where(y == y.max(), 1, -1)

    def f(u):
        losses = (A @ u - y) ** 2 / 2 if loss == "squared" else np.logaddexp(0, -signs * (A @ u))
        return weights @ losses + np.sum((penalty @ u) ** 2) / 2

    u = np.zeros(A.shape[1])
    for _ in range(300):
        wrong = expit(-signs * (A @ u))
        slopes, bends = (
            (A @ u - y, 1) if loss == "squared" else (-signs * wrong, wrong * (1 - wrong))
        )
        hessian = A.T * (weights * bends) @ A + penalty.T @ penalty + 1e-15 * np.eye(len(u))
        step = np.linalg.solve(hessian, A.T @ (weights * slopes) + penalty.T @ (penalty @ u))
        value = f(u)
        while f(u - step) > value:
            step /= 2
        u = u - step
        if value - f(u) <= 1e-15 * value:
            break
    return f(u)


def relative_gap(model, X, y, **settings):
    best = minimum(X, y, **settings)
    null = minimum(np.zeros((len(y), 1)), y, **settings)
    return (objective(X, y, model.coef, model.intercept, **settings) - best) / max(
        best, 1e-12 * null
    )


def awkward_problem(seed, rows, columns):
    """Each of the things that make real data hard is switched on at random."""
    random = np.random.default_rng(seed)

    def sometimes(chance=0.3):
        return random.random() < chance

    X = random.standard_t(3 if sometimes() else 99, (rows, columns))
    correlation = random.choice([0, 0, 0.9, 0.9999])
    X = np.sqrt(1 - correlation) * X + np.sqrt(correlation) * X[:, :1]
    X = np.abs(X) if sometimes() else X
    if sparse := sometimes(0.4):
        X *= random.random(X.shape) < 10 ** random.uniform(-3, 0, columns)
    if sometimes(0.2):
        X[random.integers(rows, size=3)] *= 1000
    z = X @ random.standard_normal(columns) / np.sqrt(columns) * random.choice([0.3, 3])
    loss = random.choice(["squared", "logistic"]).item()
    if loss == "squared":
        y = z + random.standard_normal(rows) * random.choice([1e-3, 1]) + 1e6 * sometimes()
    else:
        y = (random.random(rows) < expit(z + random.choice([0, 0, -3, -7]))).astype(float)
        y[:2] = 0, 1
    if sometimes():
        X[:, 0] += 1e4
    if sometimes(0.15):
        X[:, -1] = X[:, 0]
    X *= 10 ** random.uniform(-6, 6, columns) if sometimes() else 1
    weights = np.exp(3 * random.standard_normal(rows)) if sometimes(0.2) else None
    order = np.argsort(y) if sometimes() else slice(None)
    X, y = X[order].astype(np.float32 if sometimes(0.2) else np.float64), y[order]
    settings = {"loss": loss, "l2": random.choice([0, 1e-6, 1e-2]), "sample_weight": weights}
    return scipy.sparse.csr_array(X) if sparse else X, y, settings | {"intercept": sometimes(0.8)}
