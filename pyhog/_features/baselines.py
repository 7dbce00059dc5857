"""A file's rows, less one level of each factor."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from pyhog._features.data import Data
from pyhog._features.encoder import Encoder
from pyhog._features.spooled import Chunks


def _renumbered(places: NDArray[np.int32], width: int, X: Any) -> Any:
    """SciPy's own indexing takes time for each column, which a chunk cannot afford."""
    indices = places.take(X.indices)
    kept = indices >= 0
    ends = np.zeros(len(kept) + 1, X.indptr.dtype)
    np.cumsum(kept, out=ends[1:])
    return scipy.sparse.csr_array(
        (X.data[kept], indices[kept], ends[X.indptr]), (X.shape[0], width)
    )


def with_baselines(data: Data, full: Encoder, *, intercept: bool) -> Data:
    narrow, kept = full.with_baselines(intercept=intercept), np.ones(full.width, bool)
    for start, before, after in zip(full.starts, full.factors, narrow.factors, strict=False):
        if after.has_baseline and not before.has_baseline:
            kept[start + after.commonest] = False
    if kept.all():
        return data
    places = np.where(kept, kept.cumsum() - 1, -1).astype(np.int32)
    change = partial(_renumbered, places, narrow.width)
    X = (
        data.X.changed(change)
        if isinstance(data.X, Chunks)
        else change(scipy.sparse.csr_array(data.X))
    )
    return replace(data, X=X, names=narrow.names, _encoder=narrow)
