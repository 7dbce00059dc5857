"""Each library, set to pyhog's objective as nearly as it allows.

A solver first prepares its input, outside the clock. It then returns a function of the effort, a
whole number from 1 up, which fits from scratch and gives the coefficients and then the intercept:
a row of them for each class if there are more than two, or for each penalty of a path.
"""

import contextlib
import importlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse

import pyhog
from harness.problem import Problem, Vector

Fit = Callable[[int], Vector]
MOST_HESSIAN_COLUMNS = 10_000
MOST_TEXT_VALUES = 8_000_000


class UnsuitedError(Exception):
    """The solver is not run on this problem, for the reason given."""


@dataclass(frozen=True)
class Solver:
    prepare: Callable[[Problem, int, Path], Fit]
    """From the problem, the threads and a scratch folder."""
    package: str
    losses: tuple[str, ...] = ("logistic",)
    """The kinds of problem that it takes."""
    differs: str = ""


def _cost(problem: Problem) -> float:
    return 1 / (problem.l2 * len(problem.y))


def _joined(coef: Any, intercept: Any) -> Vector:
    return np.column_stack([np.atleast_2d(coef), np.ravel(intercept)]).squeeze().astype(np.float64)


def _estimator(problem: Problem, make: Callable[[int], Any], y: Any = None) -> Fit:
    X = scipy.sparse.csr_matrix(problem.X) if problem.sparse else problem.X
    y = problem.y if y is None else y
    weights = {} if problem.weights is None else {"sample_weight": problem.weights}

    def fit(effort: int) -> Vector:
        model = make(effort)
        model.fit(X, y, **weights)
        return _joined(model.coef_, model.intercept_)

    return fit


def _refuse_a_huge_hessian(problem: Problem) -> None:
    if (columns := problem.X.shape[1]) > MOST_HESSIAN_COLUMNS:
        raise UnsuitedError(f"needs a {columns:,} x {columns:,} matrix")


def fit_by_pyhog(problem: Problem, **options: Any) -> Vector:
    X, y, options = problem.X, problem.y, options | {"loss": problem.loss}
    if len(problem.l1s) > 1:
        models = pyhog.path(X, y, penalties=len(problem.l1s), folds=0, **options).models
        return _joined([each.coef for each in models], [each.intercept for each in models])
    penalties: dict[str, Any] = {"l1": sum(problem.l1s), "l2": problem.l2}
    model = pyhog.fit(X, y, sample_weight=problem.weights, **penalties, **options)
    return _joined(model.coef, model.intercept)


def _pyhog(problem: Problem, threads: int, _scratch: Path) -> Fit:
    return lambda _effort: fit_by_pyhog(problem, threads=threads)


def _sklearn_poisson(method: str, problem: Problem, _threads: int, _scratch: Path) -> Fit:
    from sklearn.linear_model import PoissonRegressor

    settings = {"alpha": problem.l2, "solver": method, "tol": 1e-14}
    return _estimator(problem, lambda effort: PoissonRegressor(max_iter=effort, **settings))


def _skglm(problem: Problem, _threads: int, _scratch: Path) -> Fit:
    from skglm import SparseLogisticRegression

    X = scipy.sparse.csc_matrix(problem.X)

    def fit(effort: int, l1s: tuple[float, ...] = problem.l1s) -> Vector:
        model, found = SparseLogisticRegression(warm_start=True, max_iter=100), []
        for l1 in l1s:
            model.set_params(alpha=l1, tol=l1 * 0.5**effort).fit(X, problem.y)
            found.append(_joined(model.coef_, model.intercept_))
        return np.squeeze(found)

    fit(1, problem.l1s[-1:] * 2)  # to compile it
    return fit


def _sklearn_logistic(method: Any, problem: Problem, _threads: int, _scratch: Path) -> Fit:
    from sklearn.linear_model import LogisticRegression

    if method == "newton-cholesky":
        _refuse_a_huge_hessian(problem)
    settings = {"C": _cost(problem), "solver": method, "tol": 1e-14, "random_state": 0}
    return _estimator(problem, lambda effort: LogisticRegression(max_iter=effort, **settings))


def _sklearn_sgd(problem: Problem, _threads: int, _scratch: Path) -> Fit:
    from sklearn.linear_model import SGDClassifier, SGDRegressor

    make = (
        partial(SGDClassifier, "log_loss")
        if problem.loss == "logistic"
        else partial(SGDRegressor, eta0=1e-3)
    )
    settings = {"alpha": problem.l2, "tol": None, "average": len(problem.y), "random_state": 0}
    return _estimator(problem, lambda effort: make(max_iter=effort, **settings))


def _sklearn_ridge(problem: Problem, _threads: int, _scratch: Path) -> Fit:
    from sklearn.linear_model import Ridge

    return _estimator(problem, lambda _effort: Ridge(1 / _cost(problem)))


def _normal_equations(problem: Problem, _threads: int, _scratch: Path) -> Fit:
    if problem.sparse:
        raise UnsuitedError("needs dense rows")

    def fit(_effort: int) -> Vector:
        X, y, rows = problem.X, problem.y.astype(problem.X.dtype), len(problem.y)
        mean, y_mean = np.ones(rows, X.dtype) @ X / rows, y.mean()
        hessian = X.T @ X / rows - np.outer(mean, mean) + problem.l2 * np.eye(len(mean))
        coef = scipy.linalg.solve(hessian, y @ X / rows - y_mean * mean, assume_a="pos")
        return np.append(coef, y_mean - mean @ coef)

    return fit


def _intelex(problem: Problem, _threads: int, _scratch: Path) -> Fit:
    from sklearnex.linear_model import LogisticRegression, Ridge

    if problem.sparse:
        raise UnsuitedError("leaves sparse rows to scikit-learn")
    if problem.loss == "squared":
        return _estimator(problem, lambda _effort: Ridge(1 / _cost(problem)))
    settings = {"C": _cost(problem), "tol": 1e-14}
    return _estimator(problem, lambda effort: LogisticRegression(max_iter=effort, **settings))


def _liblinear(options: str, problem: Problem, threads: int, _scratch: Path) -> Fit:
    from liblinear import liblinearutil as liblinear

    rows = liblinear.problem(problem.y, scipy.sparse.csr_matrix(problem.X, dtype=np.float64), 1)

    def fit(effort: int) -> Vector:
        tolerance, found = 12 * 0.85**effort if "-s 7" in options else 0.5**effort, []
        for penalty in problem.l1s or [problem.l2]:
            cost = 1 / (penalty * len(problem.y))
            flags = f"{options.format(threads)} -B 1 -q -c {cost} -e {tolerance}"
            model = liblinear.train(rows, liblinear.parameter(flags))
            x = np.ctypeslib.as_array(model.w, [problem.X.shape[1] + 1])
            found.append(model.get_labels()[0] * x)
        return np.squeeze(found)

    return fit


def _snapml(dual: bool, problem: Problem, threads: int, _scratch: Path) -> Fit:
    import snapml

    # Its primal solver reads by column, and returns no intercept unless given a column of ones.
    ones = np.ones((len(problem.y), 1))
    if problem.sparse:
        X = scipy.sparse.csr_matrix(scipy.sparse.hstack([problem.X, ones], "csr", np.float32))
        X = X if dual else X.tocsc()
    else:
        X = np.asarray(np.hstack([problem.X, ones], dtype=np.float32), order="C" if dual else "F")
    settings = {"regularizer": 1 / _cost(problem), "tol": 1e-12, "dual": dual, "n_jobs": threads}

    def fit(effort: int) -> Vector:
        model = snapml.LogisticRegression(max_iter=effort, **settings)
        model.fit(X, problem.y)
        return np.ravel(model.coef_).astype(np.float64)

    return fit


def _cyanure(problem: Problem, threads: int, _scratch: Path) -> Fit:
    from cyanure.estimators import Classifier, Regression

    make = partial(Classifier, loss="logistic") if problem.loss == "logistic" else Regression
    settings = {"lambda_1": problem.l2, "penalty": "l2", "tol": 1e-14, "n_threads": threads}
    return _estimator(
        problem,
        lambda effort: make(max_iter=effort, verbose=False, duality_gap_interval=10**6, **settings),
    )


def _glum(problem: Problem, _threads: int, _scratch: Path) -> Fit:
    from glum import GeneralizedLinearRegressor

    _refuse_a_huge_hessian(problem)
    logistic = problem.loss == "logistic"
    family = {"logistic": "binomial", "squared": "normal"}.get(problem.loss, problem.loss)
    settings = {"family": family, "alpha": problem.l2, "l1_ratio": 0}
    y = 1.0 * (problem.y > 0) if logistic else problem.y
    return _estimator(
        problem,
        lambda effort: GeneralizedLinearRegressor(max_iter=effort, gradient_tol=1e-14, **settings),
        y=y,
    )


def _vowpal_wabbit(problem: Problem, _threads: int, scratch: Path) -> Fit:
    import vowpalwabbit
    from sklearn.datasets import dump_svmlight_file

    rows, columns = problem.X.shape
    if (problem.X.nnz if problem.sparse else np.count_nonzero(problem.X)) > MOST_TEXT_VALUES:
        raise UnsuitedError("writing its text input would take minutes")
    # It reads in the file's order, so the rows are shuffled for it.
    order, text = np.random.default_rng(0).permutation(rows), scratch / "rows.vw"
    dump_svmlight_file(scipy.sparse.csr_matrix(problem.X)[order], problem.y[order], str(text))
    text.write_text(
        "".join(line.replace(" ", " | ", 1) for line in text.read_text().splitlines(True))
    )
    common = [
        "--quiet",
        "--holdout_off",
        "--loss_function",
        "logistic",
        "--cache_file",
        f"{text}.cache",
    ]
    vowpalwabbit.Workspace(arg_list=[*common, "-d", str(text)]).finish()

    def fit(effort: int) -> Vector:
        flags = [
            "--passes",
            str(effort + 1),
            "--bfgs",
            "--termination",
            "0",
            "--l2",
            str(problem.l2 * rows),
        ]
        model = vowpalwabbit.Workspace(arg_list=[*common, *flags])
        constant_slot = 11650396 % 2**18
        x = np.array([model.get_weight(slot) for slot in (*range(columns), constant_slot)])
        model.finish()
        return x

    return fit


BOTH, CLASSES = ("logistic", "squared"), ("logistic", "multinomial")
LASSOS = ("l1 logistic", "l1 logistic path")
PENALISED = "penalises the intercept"
SOLVERS = {
    "pyhog": Solver(_pyhog, "pyhog-sgd", (*BOTH, *LASSOS, "multinomial", "poisson")),
    "scikit-learn SGD": Solver(_sklearn_sgd, "scikit-learn", BOTH),
    "scikit-learn newton-cg": Solver(
        partial(_sklearn_logistic, "newton-cg"), "scikit-learn", ("multinomial",)
    ),
    "scikit-learn L-BFGS": Solver(partial(_sklearn_logistic, "lbfgs"), "scikit-learn", CLASSES),
    "scikit-learn Poisson L-BFGS": Solver(
        partial(_sklearn_poisson, "lbfgs"), "scikit-learn", ("poisson",)
    ),
    "scikit-learn Poisson newton-cholesky": Solver(
        partial(_sklearn_poisson, "newton-cholesky"), "scikit-learn", ("poisson",)
    ),
    "scikit-learn SAGA": Solver(partial(_sklearn_logistic, "saga"), "scikit-learn"),
    "scikit-learn newton-cholesky": Solver(
        partial(_sklearn_logistic, "newton-cholesky"), "scikit-learn"
    ),
    "scikit-learn Ridge": Solver(_sklearn_ridge, "scikit-learn", ("squared",)),
    "scikit-learn-intelex": Solver(_intelex, "scikit-learn-intelex", (*BOTH, "multinomial")),
    "NumPy normal equations": Solver(_normal_equations, "numpy", ("squared",)),
    "liblinear primal": Solver(partial(_liblinear, "-s 0 -R -m {}"), "liblinear-multicore"),
    "liblinear dual": Solver(partial(_liblinear, "-s 7"), "liblinear-multicore", differs=PENALISED),
    "snapml primal": Solver(partial(_snapml, False), "snapml", differs=f"{PENALISED}; float32"),
    "snapml dual": Solver(partial(_snapml, True), "snapml", differs=f"{PENALISED}; float32"),
    "cyanure": Solver(_cyanure, "cyanure", BOTH),
    "glum": Solver(_glum, "glum", (*BOTH, "poisson")),
    "skglm": Solver(_skglm, "skglm", LASSOS),
    "liblinear l1": Solver(partial(_liblinear, "-s 6 -R -m {}"), "liblinear-multicore", LASSOS),
    "vowpalwabbit": Solver(_vowpal_wabbit, "vowpalwabbit", differs=f"{PENALISED}; float32"),
}

MODULES = {
    "scikit-learn": "sklearn.linear_model",
    "liblinear-multicore": "liblinear.liblinearutil",
    "cyanure": "cyanure.estimators",
    "scikit-learn-intelex": "sklearnex.linear_model",
}


def import_peers(packages: Iterable[str]) -> None:
    """Once, and not in every child. A child reports an import that fails."""
    for package in packages:
        with contextlib.suppress(Exception):
            importlib.import_module(MODULES.get(package, package))
