"""The parser of pyhog_text.h."""

import mmap
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyhog._binding.library import ffi, lib
from pyhog._binding.openmp import unbound


class LibsvmParser:
    """Keeps its buffers from block to block. It releases the GIL while it parses."""

    def __init__(self) -> None:
        self._parse = lib.pyhog_parse_libsvm
        self.block, self._error = map(ffi.new, ffi.typeof(self._parse).args)
        self._buffers: dict[str, NDArray[Any]] = {}
        self._room = 0

    def _point(self, field: str, memory: Any) -> None:
        c_type = ffi.typeof(getattr(self.block, field))
        setattr(self.block, field, ffi.cast(c_type, ffi.from_buffer(memory)))

    def _make_room(self, room: int) -> None:
        self._room = room
        for name, code in {
            "labels": "f8",
            "lengths": "i4",
            "indices": "i4",
            "values": "f8",
        }.items():
            # Most of the room is never touched, and in small pages it then takes no memory.
            memory = mmap.mmap(-1, room * np.dtype(code).itemsize, mmap.MAP_PRIVATE)
            self._buffers[name] = np.frombuffer(memory, code)
            self._point(name, memory)

    def parse(self, text: bytes) -> str | None:
        """Returns what is wrong, if anything. The counts are then in `block`."""
        if (room := len(text) // 2 + 1) > self._room:
            self._make_room(2 * room)
        self._point("text", text)
        self.block.bytes = len(text)
        with unbound():
            if self._parse(self.block, self._error) == lib.PYHOG_OK:
                return None
        return str(ffi.string(self._error.message).decode())

    def arrays(self) -> list[NDArray[Any]]:
        """The labels, lengths, indices and values; valid until the next `parse`."""
        counts = [self.block.rows] * 2 + [self.block.entries] * 2
        return [
            buffer[:count] for buffer, count in zip(self._buffers.values(), counts, strict=True)
        ]
