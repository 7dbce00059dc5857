"""Pieces of a file, kept between passes: in memory, or on disk."""

import pickle
from array import array
from collections import deque
from collections.abc import Iterator
from typing import IO, Any, Protocol

from pyhog._machine import limits

CHUNK_VALUES = 1 << 16
"""Large enough for a disk, and small enough that a stream's blocks mix rows from all over."""


class Store(Protocol):
    def append(self, piece: Any, nbytes: int, share_read: float | None) -> None: ...

    def __len__(self) -> int: ...

    def __iter__(self) -> Iterator[Any]: ...

    def clear(self) -> None: ...

    def drain(self) -> Iterator[Any]:
        """The pieces in order, each let go of as soon as may be."""


class Room:
    """Refuses a file as soon as its first pieces show that the rest will not fit in memory."""

    def __init__(self) -> None:
        self._held = self._usable = 0

    def take(self, nbytes: int, share_read: float | None) -> None:
        needed = (self._held + nbytes) / (share_read or 1)
        if needed > self._usable:  # asked again, since earlier forms of the rows are being freed
            self._usable = self._held + limits.usable_memory()
        self._held += nbytes
        if needed > self._usable:
            raise MemoryError(
                f"needs about {needed / 1e9:.1f} GB of memory, and only {self._usable / 1e9:.1f} "
                "GB is available; `pyhog fit --stream` needs little"
            )


class Shelf:
    def __init__(self) -> None:
        self.clear()

    def clear(self) -> None:
        self._pieces: deque[Any] = deque()
        self._room = Room()

    def append(self, piece: Any, nbytes: int, share_read: float | None) -> None:
        self._room.take(nbytes, share_read)
        self._pieces.append(piece)

    def __len__(self) -> int:
        return len(self._pieces)

    def __iter__(self) -> Iterator[Any]:
        return iter(self._pieces)

    def drain(self) -> Iterator[Any]:
        while self._pieces:
            yield self._pieces.popleft()


class Spool:
    """Its pieces can be read in any order."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file, self._offsets = file, array("q")

    def append(self, piece: Any, nbytes: int = 0, share_read: float | None = None) -> None:
        self._offsets.append(self._file.seek(0, 2))
        pickle.dump(piece, self._file, protocol=5)

    def __len__(self) -> int:
        return len(self._offsets)

    def __getitem__(self, number: int) -> Any:
        self._file.seek(self._offsets[number])
        return pickle.load(self._file)

    def __iter__(self) -> Iterator[Any]:
        return map(self.__getitem__, range(len(self)))

    def clear(self) -> None:
        self._offsets = array("q")
        self._file.truncate(0)

    def drain(self) -> Iterator[Any]:
        yield from self
        self.clear()
