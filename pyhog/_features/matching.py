"""The columns of new data, matched to those that a model was fitted to."""

from typing import Any

import numpy as np
import scipy.sparse

from pyhog._binding import frames
from pyhog._files.data import Data, realigned


def matched(X: Any, names: tuple[str, ...] | None, index_base: int | None, columns: int) -> Any:
    """X with a model's columns: by name if both have names, or else by LIBSVM's numbering."""
    given = frames.column_names(X)
    if isinstance(X, Data):
        X, given = X.X, X.names
    base = getattr(X, "index_base", None) if scipy.sparse.issparse(X) else None
    if base is not None and index_base is not None:
        return realigned(X, base, index_base, columns)
    if given is None or names is None or given == names:
        return X
    if missing := set(names).difference(given):
        raise ValueError(f"X lacks the column {min(missing)!r}")
    if len(set(names)) < len(names) or len(set(given)) < len(given):
        raise ValueError("the columns cannot be matched by name, since some names repeat")
    places = {name: place for place, name in enumerate(given)}
    if isinstance(X, np.ndarray) or hasattr(X, "iloc"):
        return getattr(X, "iloc", X)[:, [places[name] for name in names]]
    return X.select(names) if hasattr(X, "num_rows") else X[list(names)]
