"""A file's bytes, whatever it is packed in."""

import bz2
import contextlib
import errno
import gzip
import io
import lzma
import os
import re
import shutil
import sys
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO, Any

from pyhog._files import scratch

FREE_BYTES, MOST_RATIO = 2 << 30, 1000
"""Past that size, a file may unpack to no more than this many times its own."""
SUSPECT_BYTES = 1 << 24
"""A file that passes that size at that ratio is unpacked to its end before any more is parsed."""
MOST_LAYERS = 3
RECORDED_IN_MEMORY = 1 << 24
_NOT_DATA = re.compile(
    r"(^|/)(\.|__MACOSX/)|/$|(^|/)(readme|licen[cs]e)[^/]*$|\.(md|names|pdf)$", re.IGNORECASE
)


def _zstd(stream: Any) -> Any:
    import pyarrow  # slow to import, and seldom needed

    return pyarrow.CompressedInputStream(stream, "zstd")


_UNPACKERS: dict[bytes, Callable[[Any], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9]": bz2.open,
    rb"\xfd7zXZ\0": lzma.open,
    rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18": _zstd,
}


def require_modest(unpacked: int, packed: int) -> None:
    if unpacked > max(FREE_BYTES, MOST_RATIO * packed):
        raise ValueError(
            f"unpacks past the limit, which is {FREE_BYTES >> 30} GiB or {MOST_RATIO:,} times its "
            "own size; if that is meant, unpack it first"
        )


class _Rejoined(io.RawIOBase):
    """A stream with its first bytes put back, for those that cannot seek."""

    def __init__(self, head: bytes, rest: Any, watch: Callable[[int], None] | None) -> None:
        self._head, self._rest, self._watch, self._count = io.BytesIO(head), rest, watch, 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        count = self._head.readinto(buffer) or int(self._rest.readinto(buffer))
        self._count += count
        if self._watch:
            self._watch(self._count)
        return count


class _Pipe(io.RawIOBase):
    """Keeps a copy of what it has read, while that may be wanted again and there is room."""

    def __init__(self, pipe: IO[bytes]) -> None:
        self._pipe: Any = pipe
        self._count = 0
        self._copy: Any = tempfile.SpooledTemporaryFile(RECORDED_IN_MEMORY, dir=scratch.folder())  # noqa: SIM115

    def readable(self) -> bool:
        return True

    def tell(self) -> int:
        return self._count

    def readinto(self, buffer: Any) -> int:
        if not (count := self._copy.readinto(buffer) if self._copy else 0):
            count = self._pipe.readinto(buffer)
            try:
                if self._copy:
                    self._copy.write(memoryview(buffer)[:count])
            except OSError:
                self.forget()
        self._count += count
        return int(count)

    def rewind(self) -> None:
        if self._count and not self._copy:
            raise ValueError(
                f"must be read twice, and {scratch.folder()} has no room for a copy; set TMPDIR"
            )
        self._count = self._copy.seek(0)

    def forget(self) -> None:
        with contextlib.suppress(OSError, AttributeError):
            self._copy.close()
        self._copy = None


@dataclass(frozen=True)
class OpenFile:
    stream: Any
    head: bytes
    share_read: Callable[[], float | None]
    _on_disk: IO[bytes] | None
    _resources: ExitStack
    archive: zipfile.ZipFile | None = None
    """If it is a workbook or NumPy's arrays, which are zip archives."""

    def seekable(self) -> IO[bytes]:
        """In place of the stream. A copy, unless it is an ordinary file that is not packed."""
        if not (file := self._on_disk):
            file = self._resources.enter_context(scratch.scratch_file())
            shutil.copyfileobj(self.stream, file)
        file.seek(0)
        return file


@dataclass
class Origin:
    _file: Any
    _size: int
    """0 for a pipe."""
    _resources: ExitStack
    _has_looked_ahead: bool = False

    def _watch(self, unpacked: int) -> None:
        require_modest(unpacked, packed := self._file.tell())
        is_suspect = unpacked > max(SUSPECT_BYTES, MOST_RATIO * packed)
        if is_suspect and self._size and not self._has_looked_ahead:
            self._has_looked_ahead = True
            stream = self.from_start().stream
            while stream.read(1 << 20):
                pass
            self._file.seek(packed)

    def only_once(self) -> None:
        """Says that it will not be started again."""
        if not self._size:
            self._file.forget()

    def from_start(self) -> OpenFile:
        if self._size:
            self._file.seek(0)
        else:
            self._file.rewind()
        file = self._peeked(io.BufferedReader(_Rejoined(b"", self._file, None)), packed=False)
        for _ in range(MOST_LAYERS + 1):
            if file.head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
                whole = file.seekable()
                archive = self._resources.enter_context(zipfile.ZipFile(whole))
                if not (member := _table_in(archive)):
                    return replace(file, archive=archive, _on_disk=whole)
                inner = archive.open(member)
            elif unpack := next((u for m, u in _UNPACKERS.items() if re.match(m, file.head)), None):
                inner = unpack(file.stream)
            else:
                return file
            file = self._peeked(self._resources.enter_context(inner), packed=True)
        raise ValueError(f"is packed more than {MOST_LAYERS} times over")

    def _peeked(self, stream: Any, *, packed: bool) -> OpenFile:
        head = stream.read(512)
        rest = io.BufferedReader(_Rejoined(head, stream, self._watch if packed else None))
        on_disk = self._file if self._size and not packed else None
        return OpenFile(rest, head, self._share_read, on_disk, self._resources)

    def _share_read(self) -> float | None:
        return min(1, self._file.tell() / self._size) if self._size else None


def _table_in(archive: zipfile.ZipFile) -> zipfile.ZipInfo | None:
    """None if the archive as a whole is the table."""
    members = archive.infolist()
    require_modest(*(sum(getattr(m, size) for m in members) for size in _SIZES))
    if any(member.flag_bits & 1 for member in members):
        raise ValueError("is an encrypted zip archive; unpack it first")
    members = [member for member in members if not _NOT_DATA.search(member.filename)]
    names = [member.filename for member in members]
    if "coef.f64" in names:
        raise ValueError("is a pyhog model, not data")
    if "mimetype" in names:
        raise ValueError("is an OpenDocument file; save it as xlsx or CSV")
    if "[Content_Types].xml" in names or (names and all(n.endswith(".npy") for n in names)):
        return None
    if len(members) != 1:
        some = ", such as " + " and ".join(f"{name!r:.60}" for name in names[:2]) if names else ""
        raise ValueError(f"is a zip archive of {len(names)} files{some}; unpack the table from it")
    return members[0]


_SIZES = ("file_size", "compress_size")
_DAMAGE = (zlib.error, lzma.LZMAError, UnicodeError, OSError)


@contextmanager
def named_in_errors(path: str | os.PathLike[str]) -> Iterator[None]:
    name = "standard input" if path == "-" else os.fspath(path)
    try:
        yield
    except EOFError:
        raise ValueError(f"{name} is truncated: its data ends early") from None
    except zipfile.BadZipFile as error:
        raise ValueError(f"{name} is a damaged or truncated zip archive: {error}") from None
    except NotImplementedError as error:
        raise ValueError(f"{name} cannot be unpacked: {error}") from None
    except _DAMAGE as error:
        if getattr(error, "errno", None) not in (None, errno.EINVAL):  # that is from a bad offset
            raise
        raise ValueError(f"{name} is damaged or truncated: {error}") from None
    except (ValueError, MemoryError) as error:
        joint = ", " if str(error).startswith(("line ", "row ", "column ", "part ")) else " "
        kind = ValueError if isinstance(error, ValueError) else MemoryError
        raise kind(f"{name}{joint}{error}") from None


@contextmanager
def opened(path: str | os.PathLike[str]) -> Iterator[Origin]:
    with ExitStack() as stack:
        file: Any = sys.stdin.buffer if path == "-" else stack.enter_context(Path(path).open("rb"))
        size = Path(path).stat().st_size if path != "-" and Path(path).is_file() else 0
        if not size:
            file = _Pipe(file)
            stack.callback(file.forget)
        yield Origin(file, size, stack)
