"""The parser of pyhog_table.h. It releases the GIL while it works."""

import math
import mmap
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyhog._binding.library import ffi, lib
from pyhog._binding.openmp import unbound

OPEN_QUOTE, STRAY_QUOTE = lib.PYHOG_ROW_OPEN_QUOTE, lib.PYHOG_ROW_STRAY_QUOTE
QUOTED_ROWS, WRONG_WIDTH = lib.PYHOG_ROW_QUOTED_ROWS, lib.PYHOG_ROW_WRONG_WIDTH
POINT, DOUBTFUL_POINT = lib.PYHOG_POINT, lib.PYHOG_DOUBTFUL_POINT
COMMA, DOUBTFUL_COMMA = lib.PYHOG_COMMA, lib.PYHOG_DOUBTFUL_COMMA
MAPPED_BYTES = 1 << 18
"""A larger array has pages of its own, so that freeing it gives them back to the system."""


@dataclass(frozen=True)
class Syntax:
    delimiter: str
    """A space stands for any run of blanks."""
    quotes: str = '"'
    """Up to two marks."""
    backslash: bool = False
    comment: str = "#"
    wary: bool = True
    """Of quoted cells with lines that would pass for rows."""


def _pointer(kind: str, memory: Any) -> Any:
    return ffi.cast(f"{kind} *", ffi.from_buffer(memory))


def _text(content: bytes, syntax: Syntax) -> Any:
    """The caller keeps the content alive."""
    marks = (syntax.delimiter + syntax.quotes).encode().ljust(3, b"\0")
    fields = _pointer("uint8_t", content), len(content), *marks, syntax.backslash
    return ffi.new("pyhog_text *", fields)


def _unquoted(text: Any, cells: NDArray[np.uint32]) -> bytes:
    words = bytearray(int((cells[:, 1] - cells[:, 0]).sum()) + len(cells))
    length = lib.pyhog_unquote(
        text, _pointer("pyhog_cell", cells), len(cells), _pointer("uint8_t", words)
    )
    return bytes(memoryview(words)[: length - 1])


def split_row(content: bytes, syntax: Syntax, at: int) -> tuple[bytes, Any]:
    """The cells of the row that begins there, with NULs between them; and its pyhog_row."""
    text = _text(content, syntax)
    row = lib.pyhog_split_row(text, at, ffi.NULL, 0)
    if row.fault:
        return b"", row
    cells = np.empty((row.cells, 2), np.uint32)
    lib.pyhog_split_row(text, at, _pointer("pyhog_cell", cells), len(cells))
    return _unquoted(text, cells), row


def hashes(words: bytes) -> NDArray[np.uint32]:
    """Of words with NULs between them."""
    found = np.empty(words.count(0) + 1, np.uint32)
    lib.pyhog_hash_words(_pointer("uint8_t", words), len(words), _pointer("uint32_t", found))
    return found


def encoded_rows(
    numeric: NDArray[Any], factors: Sequence[tuple[NDArray[Any], NDArray[np.int32]]]
) -> list[NDArray[Any]]:
    """The lengths, indices and values of sparse rows. A factor is its codes and their columns."""
    (rows, count), numeric = numeric.shape, np.ascontiguousarray(numeric, np.float64)
    kept = [[np.ascontiguousarray(each, np.int32) for each in factor] for factor in factors]
    pointers = ffi.new("pyhog_factor[]", [[_pointer("int32_t", a) for a in pair] for pair in kept])
    lengths, room = np.empty(rows, np.int32), rows * (count + len(factors))
    indices, values = np.empty(room, np.int32), np.empty(room if count else 0)
    inputs = rows, count, len(factors), ffi.cast("double *", numeric.ctypes.data), pointers
    outputs = _pointer("int32_t", lengths), _pointer("int32_t", indices), _pointer("double", values)
    stored = lib.pyhog_encode_rows(ffi.new("pyhog_encoded_rows *", (*inputs, *outputs)))
    return [lengths, indices[:stored], values[:stored] if count else np.ones(stored, np.float32)]


def _empty(dtype: type, *shape: int) -> NDArray[Any]:
    if (size := np.dtype(dtype).itemsize * math.prod(shape)) < MAPPED_BYTES:
        return np.empty(shape, dtype)
    flags = mmap.MAP_PRIVATE | getattr(mmap, "MAP_POPULATE", 0)
    try:
        return np.frombuffer(mmap.mmap(-1, size, flags), dtype).reshape(shape)
    except OSError as error:
        raise MemoryError(f"does not fit in memory: {error.strerror}") from None


def _most_rows(content: bytes, width: int) -> int:
    each = np.frombuffer(content, np.uint8)
    slabs = (each[first : first + MAPPED_BYTES] for first in range(0, len(each), MAPPED_BYTES))
    ends = sum(np.count_nonzero(slab == ord("\n")) for slab in slabs)
    if b"\r" in content:
        ends += np.count_nonzero((each[:-1] == ord("\r")) & (each[1:] != ord("\n")))
    return 1 + min(int(ends), len(content) // width)


@dataclass(frozen=True)
class TableParser:
    """The fields are those of pyhog_table_block."""

    syntax: Syntax
    width: int
    padded_width: int
    header: bytes | None
    gaps: Collection[str]
    keeps_empty_rows: bool

    def parse(self, content: bytes, numbers: Sequence[int], texts: Sequence[int]) -> "Parsed":
        room, text = _most_rows(content, self.width), _text(content, self.syntax)
        arrays: dict[str, NDArray[Any]] = {
            "gaps": np.array([*filter(None, self.gaps), ""], "S8"),
            "number_columns": np.array(numbers, np.int32),
            "text_columns": np.array(texts, np.int32),
            "scratch": np.empty((self.width + 2, 2), np.uint32),
            "numbers": _empty(np.float64, room, len(numbers)),
            "marks": _empty(np.uint8, room, len(numbers)),
            "shown": np.zeros(len(numbers), np.uint8),
            "cells": _empty(np.uint32, len(texts), room, 2),
            "row_lines": np.empty(room, np.int32),
        }
        fields = {
            "text": text[0],
            "width": self.width,
            "padded_width": self.padded_width,
            "comment": ord(self.syntax.comment),
            "wary": self.syntax.wary,
            "keeps_empty_rows": self.keeps_empty_rows,
            "header": _pointer("uint8_t", self.header) if self.header else ffi.NULL,
            "header_length": len(self.header or b""),
            "number_count": len(numbers),
            "text_count": len(texts),
            "room": room,
        }
        block = ffi.new("pyhog_table_block *", fields)
        for name, array in arrays.items():
            setattr(block, name, ffi.cast(ffi.typeof(getattr(block, name)), array.ctypes.data))
        with unbound():
            lib.pyhog_parse_table(block)
        rows = slice(block.rows)
        kept = (arrays[name][rows] for name in ("numbers", "marks", "row_lines"))
        return Parsed(content, block, arrays["shown"], arrays["cells"][:, rows], *kept)


@dataclass(frozen=True)
class Parsed:
    content: bytes
    counts: Any
    """The results in the pyhog_table_block."""
    shown: NDArray[np.uint8]
    _cells: NDArray[np.uint32]
    numbers: NDArray[np.float64]
    marks: NDArray[np.uint8]
    row_lines: NDArray[np.int32]

    @property
    def worded(self) -> NDArray[np.bool_]:
        return np.asarray(self.shown & lib.PYHOG_WORD > 0)

    def texts(self) -> Iterator[tuple[NDArray[np.integer], bytes]]:
        """Only once. For each text column: its rows' codes, and their words with NULs between."""
        text = ffi.addressof(self.counts, "text")
        codes = np.empty(self._cells.shape[1], np.int32)
        for cells in self._cells:
            arguments = _pointer("pyhog_cell", cells), len(cells), _pointer("int32_t", codes)
            with unbound():
                if (count := lib.pyhog_number_cells(text, *arguments)) < 0:
                    raise MemoryError("has more different words than fit in memory")
            narrow = codes.astype(np.min_scalar_type(count))
            yield narrow, _unquoted(text, cells[:count]) if count else b""
