"""Model-sized linear algebra. Products avoid BLAS, whose threads would go on spinning on the
workers' cores."""

import numpy as np

from pyhog._binding.arrays import Vector

EPSILON = float(np.finfo(np.float64).eps)
RIDGE = 1e-13
"""On a unit diagonal. Directions flatter than this are lost to rounding."""


def dot(a: Vector, b: Vector) -> float:
    return float(np.einsum("i,i", a, b))


def reciprocal(values: Vector) -> Vector:
    """0 where there is none."""
    return np.divide(1, values, out=np.zeros_like(values), where=values > 1e-300)


def whitener(hessian: Vector) -> Vector:
    """R with R H R^T = I, also if H is singular."""
    from scipy.linalg import lapack  # slow to import

    scale = np.sqrt(reciprocal(hessian.diagonal()))
    for ridge in RIDGE * 100.0 ** np.arange(8):
        unit = hessian * scale * scale[:, None]
        np.fill_diagonal(unit, 1 + ridge)
        upper, failed = lapack.dpotrf(unit.T, overwrite_a=True)
        if not failed:
            break
    inverse = lapack.dtrtri(upper, overwrite_c=True)[0].T
    return np.ascontiguousarray(inverse * scale)


def is_nearly_singular(hessian: Vector, white: Vector) -> bool:
    return bool((white.diagonal() ** 2 * hessian.diagonal()).max() > 1e-4 / RIDGE)


def truncated_whitener(hessian: Vector) -> Vector:
    """Slower, but leaves out H's null space, where the other magnifies rounding errors. Among
    equally good models, its steps lead to the one with the smallest standardised coefficients."""
    scale = np.sqrt(reciprocal(hessian.diagonal()))
    values, vectors = np.linalg.eigh(hessian * scale * scale[:, None])
    roots = np.sqrt(reciprocal(np.where(values > 1e-15 * values[-1], values + RIDGE, 0)))
    return np.ascontiguousarray(roots[:, None] * vectors.T * scale)


def times(matrix: Vector, vector: Vector) -> Vector:
    return np.asarray(np.einsum("ij,j->i", matrix, vector))
