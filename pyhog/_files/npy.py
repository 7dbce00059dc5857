"""NumPy's .npy and .npz, a piece at a time and never through pickle."""

import math
import sys
import zipfile
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from tokenize import TokenError
from typing import IO, Any

import numpy as np
from numpy.lib import format as layout
from numpy.typing import NDArray

from pyhog._files import cells
from pyhog._files.table import Heading, Meaning, Note, Table, Text
from pyhog._machine import limits

MAGIC = b"\x93NUMPY"
PIECE_BYTES = 1 << 22
MOST_COLUMNS = 50_000_000
PAIRS = [("x", "y"), ("data", "target"), ("features", "labels"), ("x_train", "y_train")]
"""The names of the rows and their labels in an archive, in lower case."""
_MEANINGS: dict[str, Meaning] = {"M": "moment", "m": "duration", "b": "truth"}


class _Array:
    def __init__(self, stream: IO[bytes]) -> None:
        self._stream: Any = stream
        try:
            version = layout.read_magic(stream)
            read = layout.read_array_header_1_0 if version[0] < 2 else layout.read_array_header_2_0
            self.shape, self._by_column, self.dtype = read(stream)
        except (ValueError, SyntaxError, TokenError) as error:
            raise ValueError(f"is damaged or truncated: {error}") from None
        if self.dtype.hasobject:
            raise ValueError(
                "holds pickled objects, which are not safe to load; save it as Parquet"
            )
        fields = [self.dtype[name] for name in self.dtype.names or ()]
        if any(each.kind not in "biufUSMm" for each in fields or [self.dtype]):
            raise ValueError(f"holds {self.dtype!s:.60}, which is not numbers, text or dates")
        if len(self.shape) not in ((1,) if fields else (1, 2)) or min(self.shape) < 0:
            raise ValueError(f"has an array of shape {self.shape}, which is not a table")
        self.width = len(fields) or math.prod(self.shape[1:])
        self.row_bytes = self.dtype.itemsize * math.prod(self.shape[1:])
        if not 0 < self.width <= MOST_COLUMNS:
            raise ValueError(f"has {self.width:,} columns, and the limit is 1 to {MOST_COLUMNS:,}")

    def _next(self, rows: int) -> NDArray[Any]:
        if not limits.has_room_for(size := rows * self.row_bytes):
            raise MemoryError(f"needs {size / 1e9:.1f} GB of memory at once, or is damaged")
        if len(content := self._stream.read(size)) < size:
            raise EOFError
        return np.frombuffer(content, self.dtype)

    def slabs(self, step: int) -> Iterator[list[NDArray[Any]]]:
        """Each is the next rows, as blocks of columns that have one type."""
        rows = self.shape[0]
        whole = self._next(rows).reshape(-1, rows).T if self._by_column and rows else None
        for first in range(0, rows, step):
            count = min(step, rows - first)
            slab = self._next(count) if whole is None else whole[first : first + count]
            blocks = [slab[name] for name in self.dtype.names or ()] or [slab]
            yield [block.reshape(count, -1) for block in blocks]


def _table(blocks: list[NDArray[Any]], wanted: set[int], spelled: set[int], first: int) -> Table:
    numbers, columns, at = [np.empty((len(blocks[0]), 0))], [], 0
    texts: dict[int, Text] = {}
    meanings: dict[int, Meaning] = {}
    for block in blocks:
        own, kind = range(at, at := at + block.shape[1]), block.dtype.kind
        if kind == "U" and (block.astype(str, "C").view(np.uint32) > sys.maxunicode).any():
            raise ValueError("is damaged: its text is not Unicode")
        words = wanted if kind in "US" else spelled if kind in "iu" else ()
        texts |= {c: Text.of(block[:, c - own.start], cells.word) for c in words if c in own}
        if kind in "US":
            continue
        if kind in "Mm":
            block = cells.days_of(block)
        if kind in _MEANINGS:
            meanings |= dict.fromkeys(own, _MEANINGS[kind])
        kept = [c for c in own if c in wanted and c not in texts]
        numbers.append(block if len(kept) == len(own) else block[:, [c - own.start for c in kept]])
        columns += kept
    return Table(np.hstack(numbers, dtype=np.float64), columns, texts, meanings, first=first)


@dataclass
class ArrayFile:
    arrays: list[_Array]
    """Side by side."""
    heading: Heading
    unread: Sequence[str] = ()
    _done: int = 0

    def pieces(
        self, columns: Sequence[int], spelled: Collection[int], *, keep_empty_rows: bool
    ) -> Iterator[Table]:
        step = 1 + PIECE_BYTES // max(sum(each.row_bytes for each in self.arrays), 8 * len(columns))
        wanted = set(columns)
        for slabs in zip(*(each.slabs(step) for each in self.arrays), strict=True):
            blocks = [block for slab in slabs for block in slab]
            table = _table(blocks, wanted, wanted.intersection(spelled), self._done)
            self._done += table.rows
            yield table

    def notes(self) -> list[Note]:
        some = ", ".join(f"{name!r:.40}" for name in self.unread[:8])
        return [Note(f"Left out the archive's other arrays: {some}.", True)] * bool(some)

    def last_row(self) -> Sequence[str]:
        return ()

    def share_read(self) -> float:
        return float(self._done / max(1, self.arrays[0].shape[0]))


def single(stream: IO[bytes]) -> ArrayFile:
    array = _Array(stream)
    return ArrayFile([array], Heading(array.dtype.names, array.width, is_typed=True))


def archived(archive: zipfile.ZipFile) -> ArrayFile:
    """X and y; or one array; or an array for each column."""
    members = {name[:-4]: name for name in archive.namelist() if name.endswith(".npy")}
    if {"format", "shape", "data"} <= members.keys():
        raise ValueError("is a SciPy sparse matrix, which has no labels; save the rows as LIBSVM")
    if len(members) == 1:
        return single(archive.open(members.popitem()[1]))
    lower = {name.lower(): name for name in members}
    pair = next(([lower[y], lower[x]] for x, y in PAIRS if x in lower and y in lower), None)
    arrays = {name: _Array(archive.open(members[name])) for name in pair or members}
    if not pair and len(arrays) == 2 and {len(each.shape) for each in arrays.values()} == {1, 2}:
        pair = sorted(arrays, key=lambda name: len(arrays[name].shape))
    shapes = ", ".join(f"{name!r:.40} {each.shape}" for name, each in list(arrays.items())[:8])
    chosen = [arrays[name] for name in pair or arrays]
    if len({each.shape[0] for each in chosen}) > 1 or any(
        each.width > 1 for each in (chosen[:1] if pair else chosen)
    ):
        raise ValueError(f"should have X and y, or columns of one length, and has {shapes}")
    if not pair:
        return ArrayFile(chosen, Heading(list(arrays), len(chosen), is_typed=True))
    unread = [name for name in members if name not in pair]
    return ArrayFile(chosen, Heading(None, 1 + chosen[1].width, target=0, is_typed=True), unread)
