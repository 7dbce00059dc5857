"""The minimum-norm optimum of a fit with no penalty.

Where columns are dependent, all w with the same A w are optimal, where A is the rows that have
weight, centred if there is an intercept. pyhog's solvers rescale the columns, so they end at
another such w than scikit-learn's, and predict otherwise on new rows. The shortest is

    w - N N^T w,

for an orthonormal basis N of A's null space. It is also where LSQR on A v = A w ends from v = 0
(Paige and Saunders, 1982), which needs no d x d matrix.
"""

from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import LinearOperator, lsqr

from pyhog._binding.arrays import Vector
from pyhog._model.margins import margins
from pyhog._optimise.algebra import ignoring_float_errors

MOST_GRAM_COLUMNS = 1000
"""Up to here the null space is found directly, in under a second."""
SAMPLE_ROWS, BLOCK_ROWS = 4000, 4000
NULL_EIGENVALUE = 1e-13
"""Under this share of the largest, an eigenvalue of the columns' correlations is rounding."""
NEGLIGIBLE = 1e-7
"""As a share of a unit vector, or of the margins' range."""
MOST_ITERATIONS = 2000


def _mean(X: Any) -> Vector:
    """Exact for a constant column, which would otherwise seem to vary."""
    least, most = (
        np.ravel(each.toarray() if scipy.sparse.issparse(each) else each)
        for each in (X.min(axis=0), X.max(axis=0))
    )
    total = X.T @ np.ones(X.shape[0]) if scipy.sparse.issparse(X) else X.sum(0, np.float64)
    return np.asarray(np.clip(total / X.shape[0], least, most))


def _gram(X: Any, centre: Vector) -> Vector:
    """Of the centred columns."""
    if scipy.sparse.issparse(X):
        # Only a column that is nearly full can lose digits to its mean, so those are centred first.
        full = centre * (np.bincount(X.indices, minlength=X.shape[1]) > 0.9 * X.shape[0])
        X = X - scipy.sparse.csr_array(np.ones((X.shape[0], 1))) @ scipy.sparse.csr_array([full])
        return np.asarray((X.T @ X).toarray() - X.shape[0] * np.outer(centre - full, centre - full))
    blocks = (X[row : row + BLOCK_ROWS] - centre for row in range(0, len(X), BLOCK_ROWS))
    return np.asarray(sum(block.T @ block for block in blocks))


def _null_space(X: Any, intercept: bool) -> Vector:
    gram = _gram(X, _mean(X) if intercept else np.zeros(X.shape[1]))
    scale = np.sqrt(np.where(gram.diagonal() > 0, gram.diagonal(), 1))
    values, vectors = np.linalg.eigh(gram / scale / scale[:, None])
    null = vectors[:, values <= NULL_EIGENVALUE * values[-1]]
    # Rounding in a column that takes no part would be magnified by its units.
    involved = np.linalg.norm(null, axis=1) > NEGLIGIBLE
    basis = np.zeros_like(null)
    if null.size:
        basis[involved] = np.linalg.qr(null[involved] / scale[involved, None])[0]
    return basis


def _by_lsqr(X: Any, coef: Vector, intercept: bool) -> Vector:
    X = X.astype(np.float64, copy=False)

    def centred(values: Vector) -> Vector:
        return values - values.mean() if intercept else values

    A = LinearOperator(
        X.shape, lambda v: centred(X @ v), lambda u: X.T @ centred(u), dtype=np.float64
    )
    limits = {"atol": 1e-14, "btol": 1e-14, "conlim": 0, "iter_lim": MOST_ITERATIONS}
    return np.apply_along_axis(lambda w: lsqr(A, A @ w, **limits)[0], -1, coef)


@ignoring_float_errors()
def minimum_norm(X: Any, weights: Vector | None, x: Vector, *, intercept: bool) -> Vector | None:
    """The x with the same margins and the shortest coefficients, or None if the rows are too few to
    fix x and it cannot be found. Tall rows keep their x then, and if their columns are too many."""
    if weights is not None and not weights.all():
        X = X[weights > 0]
    (rows, columns), coef = X.shape, x[..., :-1]
    wide = rows < columns + intercept
    if columns > MOST_GRAM_COLUMNS:
        if not wide:
            return x
        coef = _by_lsqr(X, coef, intercept)
    else:
        # Columns that are independent in a sample are so in all the rows.
        null = _null_space(X[:: (stride := max(1, rows // SAMPLE_ROWS))], intercept)
        if null.size and stride > 1:
            null = _null_space(X, intercept)
        if not null.size:
            return x
        coef = coef - coef @ null @ null.T
    shortest = np.concatenate([coef, x[..., -1:]], axis=-1)
    before = margins(X, x, None)
    change = margins(X, shortest, None) - before
    shift = change.mean(axis=0) * intercept
    shortest[..., -1] -= shift
    allowed = NEGLIGIBLE * np.ptp(before) + 1e-12 * np.abs(before).max()
    if np.abs(change - shift).max() <= allowed:
        return shortest
    return None if wide else x
