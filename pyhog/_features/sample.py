"""A few of the rows, from which a model's pictures are drawn."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyhog._features.coded import Coded

KEPT_VALUES, PICTURED_VALUES = 50_000, 2_000_000
"""About how many an ordinary fit keeps, and how many are used if the rows are at hand."""
FEWEST_ROWS, LEAST_WIDTH = 100, 25
GOLDEN = (5**0.5 - 1) / 2


def _spread_rows(count: int, most: int) -> NDArray[np.intp]:
    """Evenly, but with no period that the rows' own could match."""
    if count <= most:
        return np.arange(count)
    return (np.arange(most) * GOLDEN % 1 * count).astype(np.intp)


def sample_of(X: Any, values: int = KEPT_VALUES) -> Any:
    """A copy. None unless X is in memory and its rows are quick to pick."""
    if not (isinstance(X, np.ndarray | Coded) or getattr(X, "format", None) == "csr"):
        return None
    width = max(X.size // max(X.shape[0], 1), LEAST_WIDTH)
    return X[_spread_rows(X.shape[0], max(values // width, FEWEST_ROWS))]
