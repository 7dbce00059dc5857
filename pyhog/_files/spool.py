"""A file's pieces, parsed once and kept on disk, from where they can be read in any order."""

import errno
import os
import pickle
import tempfile
from array import array
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from pyhog._files.data import Data, Piece, Reader, pieces_with_rows

CHUNK_VALUES = 1 << 16
"""Large enough for a disk, and small enough that a stream's blocks mix rows from all over."""


class Spool(Sequence[Data]):
    same_on_every_pass = True

    def __init__(self, reader: Reader, file: IO[bytes]) -> None:
        self._reader, self._file, self._offsets = reader, file, array("q")
        self.rows = 0
        self.labels: NDArray[Any] = np.empty(0)
        """Up to three that differ."""
        for piece in pieces_with_rows(reader):
            y = piece[0]
            self.labels = np.unique(np.append(self.labels, y) if self.rows else y)[:3]
            self.rows += len(y)
            self._write(piece)
        self.index_base = self[0].index_base

    def _write(self, piece: Piece) -> None:
        y, *structure, values = piece
        with np.errstate(all="ignore"):
            single = values.astype(np.float32)
        step = len(y) if structure else max(1, CHUNK_VALUES // values.shape[1])
        # Half the bytes, where that loses nothing. Repeated indices have yet to be added up.
        values = single if not structure and np.array_equal(single, values) else values
        for first in range(0, len(y), step):
            rows = slice(None) if structure else slice(first, first + step)
            self._offsets.append(self._file.tell())
            pickle.dump([y[rows], *structure, values[rows]], self._file, protocol=5)

    def __len__(self) -> int:
        return len(self._offsets)

    def __getitem__(self, number: Any) -> Any:
        self._file.seek(self._offsets[number])
        return self._reader.data(pickle.load(self._file))


@contextmanager
def scratch_file() -> Iterator[IO[bytes]]:
    """It has no name, so nobody else can write to it and nothing is ever left behind."""
    # /tmp is often held in memory.
    on_disk = "TMPDIR" not in os.environ and os.access("/var/tmp", os.W_OK)
    folder = "/var/tmp" if on_disk else tempfile.gettempdir()
    try:
        with tempfile.TemporaryFile(dir=folder) as file:
            yield file
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise
        raise OSError(
            f"{folder} has no room for the parsed rows; set TMPDIR to a folder on a larger disk"
        ) from None
