"""Model-sized linear algebra. Products avoid BLAS, whose threads would go on spinning on the
workers' cores."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from pyhog._binding import passes
from pyhog._binding.arrays import Matrix, Vector
from pyhog._optimise.tiled import pivoted_cholesky, product

EPSILON = float(np.finfo(np.float64).eps)
RIDGE = 1e-13
"""On a unit diagonal. Directions flatter than this are lost to rounding."""
MOST_EIGENVALUES = 1025
"""Finding more takes one call to LAPACK that is too long for Ctrl-C to wait for."""


@contextmanager
def ignoring_float_errors() -> Iterator[None]:
    """A decorator. As one, NumPy 1's errstate would share its saved state between threads."""
    with np.errstate(all="ignore"):
        yield


def dot(a: Vector, b: Vector) -> float:
    return float(np.einsum("i,i" if a.ndim == 1 else "ki,ki", a, b))


def reciprocal(values: Vector) -> Vector:
    """0 where there is none."""
    return np.divide(1, values, out=np.zeros(np.shape(values)), where=values > 1e-300)


def whitener(hessian: Vector, added: Vector, threads: int = 1) -> Vector:
    """R with R (H + diag(added)) R^T = I, also if that is singular. NaN if it is not finite."""
    size, white = len(hessian), np.empty(hessian.shape)
    matrix = Matrix(size, size, np.ascontiguousarray(hessian))
    options = {"threads": passes.threads_for(size**3 / passes.PRODUCTS_PER_VALUE, threads)}
    for ridge in RIDGE * 100.0 ** np.arange(8):
        arguments = {"added": added, "ridge": ridge, "whitener": white}
        if passes.fit_pass("factorisation", matrix, added, options, arguments).done:
            return white
    return np.full_like(white, np.nan)


def is_nearly_singular(diagonal: Vector, white: Vector) -> bool:
    return bool((white.diagonal() ** 2 * diagonal).max() > 1e-4 / RIDGE)


def truncated_whitener(hessian: Vector) -> Vector:
    """Slower, but leaves out H's null space, where the other magnifies rounding errors. Among
    equally good models, its steps lead to the one with the smallest standardised coefficients."""
    scale = np.sqrt(reciprocal(hessian.diagonal()))
    scaled = hessian * scale * scale[:, None]
    if len(scaled) > MOST_EIGENVALUES:
        white, null, _ = pivoted_cholesky(scaled, RIDGE)
        if len(null):
            null = product(whitener(product(null, null.T), np.zeros(len(null))), null)
            white -= product(product(white, null.T), null)
        return np.asarray(white * scale)
    values, vectors = np.linalg.eigh(scaled)
    roots = np.sqrt(reciprocal(np.where(values > 1e-15 * values[-1], values + RIDGE, 0)))
    return np.ascontiguousarray(roots[:, None] * vectors.T * scale)


def times(matrix: Vector, vector: Vector) -> Vector:
    return np.asarray(np.einsum("ij,j->i", matrix, vector))


def inverse_times(white: Vector, vector: Vector, threads: int) -> Vector:
    """R^T R times the vector, reading R once: it is the squared loss's gradient on R's rows."""
    size, sums = len(white), np.empty(len(white) + 5)
    fields = {"x": np.append(vector, 0), "count": size, "margins": np.empty(size), "sums": sums}
    options = {"threads": passes.threads_for(white.size, threads)}
    passes.fit_pass("evaluation", Matrix(size, size, white), np.zeros(size), options, fields)
    return sums[:size]
