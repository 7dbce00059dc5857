"""Whatever is given to a model to predict, with the model's columns."""

from typing import Any

import numpy as np
import scipy.sparse

from pyhog._binding.frames import column_names
from pyhog._features import frames
from pyhog._features.data import Data
from pyhog._features.encoder import Encoder
from pyhog._features.numbering import Realigner
from pyhog._files.table import Note


def prepared(
    X: Any,
    encoder: Encoder | None,
    names: tuple[str, ...] | None,
    index_base: int | None,
    columns: int,
) -> tuple[Any, list[Note]]:
    """A table goes through the encoder. Anything else has the columns already, though perhaps in
    another order of names or another numbering of LIBSVM's."""
    if encoder and hasattr(type(X), "dask") and hasattr(X, "iloc"):
        X = X.compute()
    if encoder and encoder.is_coded:
        return _coded(X, encoder)
    if encoder and frames.is_table(X):
        is_ready = isinstance(X, Data) and X._encoder is encoder
        return (X.X, []) if is_ready else frames.encoded_like(X, encoder)
    X, given = (X.X, X.names) if isinstance(X, Data) else (X, column_names(X))
    base = getattr(X, "index_base", None) if scipy.sparse.issparse(X) else None
    if base is not None and index_base is not None:
        realign = Realigner(index_base, columns)
        return realign(X, base), realign.notes()
    return X if given is None or names is None or given == names else _by_name(X, given, names), []


def _coded(X: Any, encoder: Encoder) -> tuple[Any, list[Note]]:
    """The rows that a model was fitted to have its levels, and may have more columns."""
    if not frames.is_table(X):
        raise TypeError("a model with a formula needs a data frame, or a table from `read`")
    if isinstance(X, Data) and (theirs := X._encoder) and theirs.is_coded:
        if theirs is encoder or theirs.only(encoder.names or ()).plain() == encoder.plain():
            return X.X, []
        raise ValueError("X was read for another model or formula; read it with like=model")
    return frames.encoded_like(X, encoder)


def _by_name(X: Any, given: tuple[str, ...], names: tuple[str, ...]) -> Any:
    if missing := set(names).difference(given):
        raise ValueError(f"X lacks the column {min(missing)!r}")
    if len(set(names)) < len(names) or len(set(given)) < len(given):
        raise ValueError("the columns cannot be matched by name, since some names repeat")
    places = {name: place for place, name in enumerate(given)}
    if isinstance(X, np.ndarray) or scipy.sparse.issparse(X) or hasattr(X, "iloc"):
        return getattr(X, "iloc", X)[:, [places[name] for name in names]]
    return X.select(names) if hasattr(X, "num_rows") else X[list(names)]
