"""A fitted model with nothing to tune."""

import operator
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from numbers import Real
from typing import Any, Literal

import numpy as np
import psutil

from pyhog import _arrays, _labels, _limits
from pyhog._arrays import Vector
from pyhog._errors import ConvergenceWarning
from pyhog._fitting import inference
from pyhog._fitting.objective import Objective
from pyhog._fitting.optimiser import Optimiser, Stop
from pyhog._fitting.rows import Rows
from pyhog._model import Model
from pyhog._pinning import MOST_THREADS
from pyhog._reading.data import Data
from pyhog._run import Simulation

LEAST_TOL = 1e-13
VECTORS = 40
"""About how many of the model's length a wide fit has at once."""


def fit(
    X: Any,
    y: Any = None,
    *,
    loss: Literal["squared", "logistic"] = "squared",
    l2: float = 0.0,
    intercept: bool = True,
    sample_weight: Any = None,
    tol: float = 1e-4,
    stderr: bool = False,
    threads: int | None = None,
    seed: int = 0,
    max_epochs: int = 300,
    simulate: Simulation = None,
    progress: bool = False,
) -> Model:
    """Minimise the weighted mean of `loss(X @ coef + intercept, y)`, plus `l2 / 2 * |coef|^2`.

    The columns may be on any scale. The objective and the coefficients are in your units.

    Args:
        X: Rows, dense or sparse. C-ordered or CSR float32 and float64 are used in place.
            Or what `read` returned, whose labels and column names are then used too.
        y: A number per row; for the logistic loss, any two labels.
        loss: "squared" is (z - y)^2 / 2, "logistic" is log(1 + exp(-yz)).
        l2: Weight of the penalty, which spares the intercept.
        intercept: Whether to fit one.
        sample_weight: A weight for each row, 0 or more. Only their ratios matter.
        tol: The relative gap (f - f*) / f* to aim at.
        stderr: Also estimate robust standard errors. For at most 5,000 columns.
        threads: The most to use. By default, what the affinity mask and CPU quota allow.
        seed: On one thread, it fixes every bit of the result.
        max_epochs: When to give up.
        simulate: Play all of `threads` workers on one thread, as in `solve`.
        progress: Show a progress bar on standard error.

    Raises:
        ValueError, TypeError: Bad input.

    Warns:
        ConvergenceWarning: The fit stopped short of `tol`, or there is no finite optimum.
    """
    data = X if isinstance(X, Data) else Data(X=X, y=y, names=_arrays.column_names(X))
    X, y = data.X, data.y if y is None else y
    if y is None:
        raise TypeError("fit needs y")
    if loss not in ("squared", "logistic"):
        raise ValueError(f"loss must be one of 'squared', 'logistic', not {loss!r}")
    l2, tol = _number("l2", l2, 0, 1e300), _number("tol", tol, LEAST_TOL, 1)
    threads = _limits.default_threads() if threads is None else threads
    for name, value, least, most in [
        ("threads", threads, 1, MOST_THREADS),
        ("seed", seed, 0, 2**64 - 1),
        ("max_epochs", max_epochs, 1, 10**9),
    ]:
        if not hasattr(value, "__index__"):
            raise TypeError(f"{name} must be an integer, not {value!r}")
        _number(name, operator.index(value), least, most)
    if stderr and (columns := np.shape(X)[-1]) > inference.MOST_COLUMNS:
        raise ValueError(
            f"standard errors need a {columns:,} x {columns:,} matrix; the limit is "
            f"{inference.MOST_COLUMNS:,} columns"
        )
    matrix = _arrays.as_matrix(X)
    if (
        needed := 8 * VECTORS * matrix.columns
    ) > 1e9 and needed > psutil.virtual_memory().available:
        raise MemoryError(f"{matrix.columns:,} columns need about {needed / 1e9:.0f} GB of memory")
    weights = None if sample_weight is None else _weights(sample_weight, matrix.rows)
    targets, classes = _labels.targets(y, loss, matrix.rows)
    rows = Rows(matrix, targets, loss, threads, weights, simulate)
    if not np.abs(targets).max() < 1e150:
        rows.checked()
        raise ValueError("y has values whose squares overflow; rescale it")
    if classes is not None and weights is not None and np.ptp(targets[weights > 0]) == 0:
        raise ValueError("sample_weight leaves only one class; the logistic loss needs two")

    with _progress_bar(tol, shown=progress) as report:
        optimiser = Optimiser(Objective(rows, l2, bool(intercept)), seed, max_epochs, report)
        stop, covariance = (
            inference.optimise_for_inference(optimiser, tol)
            if stderr
            else (optimiser.run(tol), None)
        )
    point = optimiser.point
    model = Model(
        loss=loss,
        l2=l2,
        coef=point.x[:-1],
        intercept=float(point.x[-1]),
        has_intercept=bool(intercept),
        classes=classes,
        names=data.names,
        target=data.target,
        index_base=getattr(X, "index_base", None) if matrix.sparse else None,
        rows=matrix.rows if weights is None else int(np.count_nonzero(weights)),
        objective=point.value,
        converged=stop == "converged",
        epochs=optimiser.epochs,
        _covariance=covariance,
    )
    if not model.converged:
        warnings.warn(_why_not(stop, optimiser, tol), ConvergenceWarning, stacklevel=2)
    return model


def _number(name: str, value: Any, least: float, most: float) -> float:
    if not isinstance(value, Real):
        raise TypeError(f"{name} must be a number, not {value!r}")
    if not least <= float(value) <= most:
        raise ValueError(f"{name} must be from {least:g} to {most:g}, not {value}")
    return float(value)


def _weights(given: Any, rows: int) -> Vector:
    weights: Vector = _arrays.as_vector(given, "sample_weight", rows)
    if not (valid := np.isfinite(weights) & (weights >= 0)).all():
        row = int(valid.argmin())
        raise ValueError(
            f"sample_weight has {weights[row]} in row {row}; it must be finite and not negative"
        )
    if not weights.any():
        raise ValueError("sample_weight is all zero; at least one weight must be non-zero")
    weights = weights / weights.max()
    weights /= weights.mean()
    return np.asarray(weights)


def _why_not(stop: Stop, optimiser: Optimiser, tol: float) -> str:
    if stop == "separable":
        return (
            "the classes are separable, so no finite optimum exists with l2 = 0. The model "
            "separates them, but its scale and probabilities are arbitrary; set l2 above 0"
        )
    gap = optimiser.gap / max(optimiser.point.value, optimiser.floor)
    advice = "raise max_epochs, l2 or tol" if stop == "max_epochs" else "rounding allows no more"
    return (
        f"stopped after {optimiser.epochs} epochs at a relative gap of at most about {gap:.1e}, "
        f"with tol = {tol:g}; {advice}"
    )


@contextmanager
def _progress_bar(tol: float, *, shown: bool) -> Iterator[Callable[[int, float], None]]:
    """The bar fills as the gap falls from 1 to `tol`, on a log scale."""
    if not shown:
        yield lambda _epochs, _gap: None
        return
    from tqdm import tqdm  # slow to import, and seldom needed

    with tqdm(total=1, bar_format="{l_bar}{bar}| [{elapsed}{postfix}]") as bar:

        def report(epochs: int, gap: float) -> None:
            bar.n = 1 if gap <= tol else max(bar.n, np.log(gap) / np.log(tol))
            bar.set_postfix_str(f"epoch {epochs}, gap {gap:.1e}")

        yield report
