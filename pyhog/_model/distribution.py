"""The distribution of an estimate over its standard error: Student's, or with no degrees of
freedom given, the normal."""

import numpy as np

from pyhog._binding.arrays import Vector


def quantile(level: float, degrees: int | None) -> float:
    """That a two-sided interval reaches to."""
    from scipy.special import ndtri, stdtrit  # slow to import

    if not 0 < level < 1:
        raise ValueError(f"level must be between 0 and 1, not {level}")
    return float(ndtri((1 + level) / 2) if degrees is None else stdtrit(degrees, (1 + level) / 2))


def p_values(statistics: Vector, degrees: int | None) -> Vector:
    from scipy.special import ndtr, stdtr  # slow to import

    below = -np.abs(statistics)
    return np.asarray(2 * (ndtr(below) if degrees is None else stdtr(degrees, below)))


def inference(
    values: Vector, errors: Vector, degrees: int | None, level: float
) -> dict[str, Vector]:
    """NaN where there is no error, and for the test of one that is 0."""
    statistics, reach = (
        values / np.where(errors > 0, errors, np.nan),
        quantile(level, degrees) * errors,
    )
    return {
        "estimate": values,
        "stderr": errors,
        "statistic": statistics,
        "p": p_values(statistics, degrees),
        "low": values - reach,
        "high": values + reach,
    }
