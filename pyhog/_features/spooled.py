"""A file's rows, parsed once and kept on disk, as chunks that can be read in any order."""

import copy
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import IO, Any, Self

import numpy as np
from numpy.typing import NDArray

from pyhog._features.data import Data
from pyhog._files.gather import Piece
from pyhog._files.spool import CHUNK_VALUES, Spool

MOST_LABELS_KEPT = 21


class Chunks(Sequence[tuple[Any, ...]]):
    same_on_every_pass = True

    def __init__(
        self, pieces: Iterable[Piece], data: Callable[[Piece], Data], file: IO[bytes]
    ) -> None:
        self._spool, self._data = Spool(file), data
        self._change: Callable[[Any], Any] = lambda X: X
        self.rows = 0
        self.labels: NDArray[Any] = np.empty(0)
        """Some that differ: all of them, if they are few."""
        for piece in pieces:
            y = piece[0]
            if len(self.labels) < MOST_LABELS_KEPT:
                self.labels = np.unique(np.append(self.labels, y) if self.rows else y)
            self.rows += len(y)
            self._write(piece)
        self.first = data(self._spool[0])
        self.labels = self.labels.astype(bool) if self.first.y.dtype == bool else self.labels  # type: ignore[union-attr]
        self.index_base = self.first.index_base

    def _write(self, piece: Piece) -> None:
        *others, values = piece
        if values.ndim == 1:  # sparse, and perhaps with repeated indices that have yet to be added
            self._spool.append(piece)
            return
        with np.errstate(all="ignore"):
            single = values.astype(np.float32)
        values = single if np.array_equal(single, values) else values  # half the bytes, for nothing
        step = max(1, CHUNK_VALUES // values.shape[1])
        for first in range(0, len(values), step):
            self._spool.append([each[first : first + step] for each in (*others, values)])

    def changed(self, change: Callable[[Any], Any]) -> Self:
        """With that done to each X."""
        other = copy.copy(self)
        other._change = change
        return other

    def as_data(self) -> Data:
        return replace(self.first, X=self, y=None, weights=None, offset=None)

    def __len__(self) -> int:
        return len(self._spool)

    def __getitem__(self, number: Any) -> Any:
        data = self._data(self._spool[number])
        return self._change(data.X), data.y, data.weights, data.offset
