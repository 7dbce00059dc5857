"""The parser of pyhog_text.h."""

import mmap
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyhog._binding.calls import Struct
from pyhog._binding.library import check, ffi, lib


class LibsvmParser:
    """Keeps its buffers from block to block."""

    def __init__(self) -> None:
        self._room = 0
        self._buffers: list[NDArray[Any]] = []

    def parse(
        self, text: bytes, lines_before: int, threads: int
    ) -> Iterator[tuple[Any, list[NDArray[Any]]]]:
        """Each part, with its labels, lengths, indices and values; valid until the next call."""
        if (room := len(text) // 2 + threads) > self._room:
            self._room = 2 * room
            # Most of the room is never touched, and in small pages it then takes no memory.
            self._buffers = [
                np.frombuffer(
                    mmap.mmap(-1, self._room * np.dtype(dtype).itemsize, mmap.MAP_PRIVATE), dtype
                )
                for dtype in ("f8", "i4", "i4", "f8")
            ]
        parts = ffi.new("pyhog_libsvm_part[]", threads)
        block, error = Struct("pyhog_libsvm_block"), ffi.new("pyhog_error *")
        block.update(
            {
                "text": text,
                "bytes": len(text),
                "lines_before": lines_before,
                "threads": threads,
            }
        )
        block.update(
            dict(zip(("labels", "lengths", "indices", "values"), self._buffers, strict=True))
        )
        block.pointer.parts = parts
        check(lib.pyhog_parse_libsvm(block.pointer, error), error)
        for part in parts:
            rows = slice(part.first_row, part.first_row + part.rows)
            entries = slice(part.first_entry, part.first_entry + part.entries)
            spans = (rows, rows, entries, entries)
            yield part, [buffer[span] for buffer, span in zip(self._buffers, spans, strict=True)]
