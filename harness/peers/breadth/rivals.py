"""Other solvers for a call. Each takes a tolerance, and returns a row of coefficients and then the
intercept, for each class or each l1. Whatever it must do to the input is on its clock."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy.optimize
import scipy.sparse
import scipy.sparse.linalg
from scipy.special import expit, logsumexp, xlogy

from harness.peers.breadth.calls import Call
from harness.problem import Vector

Rival = Callable[[Call, float], Vector]
MOST_STEPS = 100_000


def design(X: Any) -> Any:
    """A frame as numbers, with an indicator for every level."""
    if not hasattr(X, "iloc"):
        return X
    numbers, factors = X.select_dtypes("number").to_numpy(), X.select_dtypes("category")
    ones, offsets = np.ones(len(X)), np.arange(len(X) + 1)
    levels = [scipy.sparse.csr_matrix((ones, factors[c].cat.codes, offsets)) for c in factors]
    return scipy.sparse.hstack([numbers, *levels], "csr") if levels else numbers


def losses_and_slopes(loss: str, z: Vector, y: Vector) -> tuple[Vector, Vector]:
    if loss == "multinomial":
        totals, own = logsumexp(z, axis=1), y[:, None] == np.arange(z.shape[1])
        return totals - z[own], np.exp(z - totals[:, None]) - own
    if loss == "poisson":
        return (means := np.exp(z)) - y - y * z + xlogy(y, y), means - y
    if loss == "logistic":
        return np.logaddexp(0, -y * z), -y * expit(-y * z)
    if loss == "squared_hinge":
        return (lack := np.maximum(1 - y * z, 0)) ** 2, -2 * y * lack
    if loss == "hinge":
        return np.maximum(1 - y * z, 0), -y * (y * z < 1)
    if loss == "quantile":
        return np.abs(z - y) / 2, np.sign(z - y) / 2
    slopes = np.clip(z - y, -1, 1) if loss == "huber" else z - y
    return slopes * (z - y - slopes / 2), slopes


def _joined(coef: Any, intercept: Any) -> Vector:
    return np.column_stack([np.atleast_2d(coef), np.ravel(intercept)]).astype(np.float64)


def _with_unit_columns(call: Call) -> tuple[Any, Vector]:
    A = scipy.sparse.hstack([design(call.X), np.ones((len(call.y), 1))], "csr")
    scale = (np.bincount(A.indices, A.data**2, A.shape[1]) + call.l2 * len(call.y)) ** -0.5
    A.data *= scale[A.indices]
    return A, scale


def lsmr(call: Call, tol: float) -> Vector:
    (A, scale), y = _with_unit_columns(call), call.y
    if call.l2:
        ridges = scipy.sparse.diags_array(np.append(scale[:-1], 0) * (call.l2 * len(y)) ** 0.5)
        A, y = scipy.sparse.vstack([A, ridges], "csr"), np.append(y, 0 * scale)
    found = scipy.sparse.linalg.lsmr(A, y, atol=tol, btol=tol, conlim=0, maxiter=MOST_STEPS)[0]
    return np.atleast_2d(found * scale)


def lbfgs(call: Call, tol: float) -> Vector:
    A, scale = _with_unit_columns(call)
    ridges = np.append(scale[:-1] ** 2, 0) * call.l2 * len(call.y)

    def objective(v: Vector) -> tuple[float, Vector]:
        losses, slopes = losses_and_slopes(call.loss, A @ v, call.y)
        return losses.sum() + (ridges * v * v).sum() / 2, slopes @ A + ridges * v

    options = {"ftol": tol, "gtol": 0, "maxiter": MOST_STEPS}
    found = scipy.optimize.minimize(
        objective, 0 * scale, method="L-BFGS-B", jac=True, options=options
    )
    return np.atleast_2d(found.x * scale)


def scikit_learn(solver: str, call: Call, tol: float, scaling: float = 3) -> Vector:
    from sklearn import linear_model, svm

    total = call.l2 * len(call.y)
    common: dict[str, Any] = {"tol": tol, "max_iter": MOST_STEPS}
    if call.loss == "squared":
        model = linear_model.Ridge(total, solver=solver, **common)
    elif call.loss == "poisson":
        model = linear_model.PoissonRegressor(alpha=call.l2, solver=solver, **common)
    elif call.loss == "quantile":
        model = linear_model.QuantileRegressor(alpha=0, solver=solver)
    elif call.loss.endswith("hinge"):
        # A longer column of ones leaves the intercept next to unpenalised.
        common |= {"loss": call.loss, "dual": solver == "dual", "intercept_scaling": scaling}
        model = svm.LinearSVC(C=1 / total, **common)
    else:
        model = linear_model.LogisticRegression(C=1 / total, solver=solver, **common)
    model.fit(call.X, call.y)
    return _joined(model.coef_, model.intercept_)


def scikit_learn_lasso(call: Call, tol: float) -> Vector:
    from sklearn.linear_model import Lasso, LassoCV, lasso_path

    X, y, common = call.X, call.y, {"tol": tol, "max_iter": MOST_STEPS}
    if call.folds:
        LassoCV(alphas=call.l1s, cv=call.folds, **common).fit(X, y)
    if scipy.sparse.issparse(X):
        model, X = Lasso(warm_start=True, **common), X.tocsc()
        fits = (model.set_params(alpha=l1).fit(X, y) for l1 in call.l1s)
        return np.vstack([_joined(each.coef_, each.intercept_) for each in fits])
    means = X.mean(axis=0)
    coef = lasso_path(X - means, y - y.mean(), alphas=call.l1s, **common)[1].T
    return _joined(coef, y.mean() - coef @ means)


def statsmodels(call: Call, tol: float) -> Vector:
    from statsmodels.regression.quantile_regression import QuantReg

    A = np.column_stack([call.X, np.ones(len(call.y))])
    return np.atleast_2d(QuantReg(call.y, A).fit(p_tol=tol, max_iter=MOST_STEPS).params)


def skglm(call: Call, tol: float) -> Vector:
    from skglm import Lasso, SparseLogisticRegression

    make = Lasso if call.loss == "squared" else SparseLogisticRegression
    X = call.X.tocsc() if scipy.sparse.issparse(call.X) else np.asfortranarray(call.X)
    model = make(warm_start=True, max_iter=200, tol=tol * call.l1s[0])
    fits = (model.set_params(alpha=l1).fit(X, call.y) for l1 in call.l1s)
    return np.vstack([_joined(each.coef_, each.intercept_) for each in fits])


def adelie(call: Call, tol: float) -> Vector:
    from adelie import glm, grpnet, matrix

    is_sparse = scipy.sparse.issparse(call.X)
    X = matrix.sparse(call.X.tocsc()) if is_sparse else np.asfortranarray(call.X)
    family = glm.gaussian(call.y) if call.loss == "squared" else glm.binomial(1.0 * (call.y > 0))
    quiet = {"early_exit": False, "progress_bar": False}
    found = grpnet(X, family, lmda_path=np.array(call.l1s), tol=tol**2, irls_tol=tol**2, **quiet)
    return _joined(found.betas.toarray(), found.intercepts)


def rivals_for(call: Call) -> dict[str, Rival]:
    """The likeliest to be fastest come first, and set a limit for the others."""
    if call.l1s:
        first = {"scikit-learn": scikit_learn_lasso} if call.loss == "squared" else {}
        return first | ({} if call.folds else {"adelie": adelie, "skglm": skglm})
    if call.loss == "quantile":
        return {"statsmodels": statsmodels, "scikit-learn": partial(scikit_learn, "highs-ipm")}
    if call.loss == "hinge":
        return {
            f"LIBLINEAR, bias {bias}": partial(scikit_learn, "dual", scaling=bias)
            for bias in (1, 3)
        }
    is_sparse = scipy.sparse.issparse(design(call.X))
    second_order = "newton-cg" if is_sparse or call.X.shape[1] > 100 else "newton-cholesky"
    solvers = {
        "squared": ["sparse_cg"] if is_sparse else ["cholesky", "lsqr"],
        "poisson": ["lbfgs"] if is_sparse else ["lbfgs", "newton-cholesky"],
        "squared_hinge": ["dual", "primal"],
        "huber": [],
    }.get(call.loss, [*["saga"] * (is_sparse and call.loss != "logistic"), second_order, "lbfgs"])
    found: dict[str, Rival] = {
        f"scikit-learn {name}": partial(scikit_learn, name) for name in solvers if call.l2
    }
    if is_sparse and call.loss != "multinomial":
        return ({"SciPy LSMR": lsmr} if call.loss == "squared" else {"SciPy L-BFGS": lbfgs}) | found
    return found
