"""LIBSVM's rows, with their columns numbered as a model's are."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from pyhog._features.data import Data
from pyhog._files.gather import Piece
from pyhog._files.libsvm import LibsvmFile
from pyhog._files.table import Note


@dataclass
class Realigner:
    """Numbers the columns, and has as many, as in another file."""

    base: int
    columns: int
    _unseen: NDArray[Any] = field(default_factory=lambda: np.empty(0, np.int64))

    def __call__(self, X: Any, base: int) -> Any:
        if base != self.base or X.shape[1] != self.columns:
            indices = X.indices + (base - self.base)
            known = (indices >= 0) & (indices < self.columns)
            parts = X.data, indices, X.indptr
            if not known.all():
                self._unseen = np.union1d(self._unseen, indices[~known])
                parts = X.data[known], indices[known], np.append(0, known.cumsum())[X.indptr]
            X = scipy.sparse.csr_array(parts, shape=(X.shape[0], self.columns))
        return X

    def notes(self) -> list[Note]:
        text = f"ignoring {len(self._unseen):,} feature(s) that the model never saw"
        return [Note(text, True)] * bool(len(self._unseen))


@dataclass
class LibsvmRows:
    file: LibsvmFile
    index_base: int | None
    columns: int | None = None
    model_base: int | None = None
    """These two are of the model that it is read like."""
    _realign: Realigner | None = None

    @property
    def is_settled(self) -> bool:
        """Whether `data` can take a piece before the last has been read."""
        return self.columns is not None and (self.index_base, self.model_base) != (None, None)

    def pieces(self) -> Iterator[Piece]:
        return self.file.pieces(needs_labels=self.columns is None)

    def share_read(self) -> float | None:
        return self.file.share_read()

    def _base(self) -> int:
        least, greatest = self.file.least, self.file.greatest
        if self.index_base is not None:
            if least < self.index_base and self.columns is None:
                raise ValueError("has an index 0, so its index base cannot be 1")
            return self.index_base
        if self.model_base is not None:
            return self.model_base
        if self.columns is not None and least > 0 and greatest < self.columns:
            raise ValueError(
                "may count its columns from 0 or from 1, and the model was not fitted to a LIBSVM "
                "file; say which with index_base (--index-base)"
            )
        return min(least, 1)

    def data(self, piece: Piece) -> Data:
        base = self._base()
        X = self.file.matrix(piece, first := min(base, self.file.least))
        if self.columns is not None:
            self._realign = self._realign or Realigner(base, self.columns)
            X = self._realign(X, first)
        # On the array itself, so that a model fitted to `data.X` knows it too. Read like a model,
        # its columns are the model's, however the file counted them.
        X.index_base = base if self.columns is None else self.model_base
        return Data(X=X, y=None if np.isnan(piece[0][0]) else piece[0], index_base=base)

    def notes(self) -> list[Note]:
        return self._realign.notes() if self._realign else []
