"""What `read` returns."""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyhog._features.encoder import Encoder
from pyhog._features.expansion import Expansion
from pyhog._files.table import Note
from pyhog._formula.formula import Formula


@dataclass(frozen=True, eq=False, kw_only=True)
class Data:
    """A file's rows. `fit` and a model's `predict` take it in place of X."""

    X: Any = field(repr=False)
    """A CSR array from LIBSVM or from a table with levels, and else a dense one. It is float64,
    unless it has only levels. For a formula it is the columns as read, in a private form."""
    y: NDArray[Any] | None = field(repr=False)
    """Numbers or text. A file read `like` a model may have none, and has NaN or empty text for a
    row with no label."""
    names: tuple[str, ...] | None = None
    """Of the columns of X, if the file has a header, levels or gaps."""
    target: str | int | None = None
    """Tables: the name of the column that y is, or its position if there is no header."""
    index_base: int | None = None
    """LIBSVM: the file's index for column 0 of X."""
    weights: NDArray[np.float64] | None = field(default=None, repr=False)
    """Tables: the column that `read` was given as `weights`."""
    offset: NDArray[np.float64] | None = field(default=None, repr=False)
    """Likewise."""
    _roles: dict[str, str | int] | None = field(default=None, repr=False)
    """For each of those, its name or position, like `target`."""
    _encoder: Encoder | None = field(default=None, repr=False)
    _formula: Formula | None = field(default=None, repr=False)
    """If it was read for one."""
    _expansion: Expansion | None = field(default=None, repr=False)
    """If X is what that has made of the formula's columns."""
    _sample: Any = field(default=None, repr=False)
    """Then, a few rows of those columns."""

    def _own_encoder(self) -> Encoder | None:
        """None if X is no longer what it made."""
        encoder = self._encoder
        if encoder is None or encoder.is_coded or not hasattr(self.X, "shape"):
            return encoder
        return (
            encoder if (self.X.shape[1:], self.names) == ((encoder.width,), encoder.names) else None
        )


def warn(notes: Iterable[Note], stacklevel: int) -> None:
    for note in notes:
        if note.warns:
            warnings.warn(note.text, UserWarning, stacklevel=stacklevel + 1)
