"""A file as blocks of whole lines, whatever its compression, encoding and line ends."""

import bz2
import codecs
import gzip
import io
import lzma
import os
import sys
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

BLOCK_BYTES = 1 << 19
MOST_LINE_BYTES = 1 << 28

Read = Callable[[int], bytes]

_UNPACKERS: dict[bytes, Callable[[Any], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ\0": lzma.open,
}
_UNREADABLE = {
    b"PK\x03\x04": "is a zip archive, a workbook or a model; unpack it, or save it as CSV",
    b"\xd0\xcf\x11\xe0": "is an Excel workbook; save it as CSV",
    b"\x28\xb5\x2f\xfd": "is compressed with zstd; pipe it in through `zstd -dc`",
}
# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


class _Rejoined(io.RawIOBase):
    """A stream with its first bytes put back, for pipes that cannot seek."""

    def __init__(self, head: bytes, rest: Any) -> None:
        self._head, self._rest = io.BytesIO(head), rest

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        return self._head.readinto(buffer) or int(self._rest.readinto(buffer))


def _peek(stream: Any) -> tuple[bytes, Any]:
    head = stream.read(512)
    return head, io.BufferedReader(_Rejoined(head, stream))


@dataclass(frozen=True)
class OpenFile:
    stream: Any
    head: bytes
    path: Path | None
    """If it is an ordinary, uncompressed file."""
    share_read: Callable[[], float | None]

    def blocks(self, encoding: str | None) -> Iterator[bytes]:
        """In UTF-8, or in the file's own code page if it has one that was not named."""
        read, rest = self._decoded(encoding), b""
        block = read(BLOCK_BYTES).removeprefix(codecs.BOM_UTF8)
        while more := block:
            # A CR at the very end may be half of a CRLF.
            cut = more.rfind(b"\n") + 1 or more.rfind(b"\r", 0, -1) + 1
            if len(rest) + (cut or len(more)) > MOST_LINE_BYTES + BLOCK_BYTES:
                raise ValueError(f"has a line past the limit of {MOST_LINE_BYTES >> 20} MiB")
            block = read(BLOCK_BYTES if cut else max(BLOCK_BYTES, min(len(rest), 1 << 25)))
            if not block:
                yield (rest + more).rstrip(b"\x1a")  # DOS ended its files so
            elif cut:
                yield rest + memoryview(more)[:cut]
            rest = more[cut:] if cut else rest + more

    def _decoded(self, encoding: str | None) -> Read:
        encoding = encoding or next(
            (e for mark, e in _MARKS.items() if self.head.startswith(mark)), None
        )
        if not encoding and b"\0" in self.head:
            even, odd = (self.head[start::2].count(0) for start in (0, 1))
            if abs(even - odd) < len(self.head) / 4:
                raise ValueError("is not text, Parquet, or either of them compressed")
            encoding = "utf-16-be" if even > odd else "utf-16-le"
        if not encoding:
            return lambda count: bytes(self.stream.read(count))
        try:
            text = io.TextIOWrapper(self.stream, encoding, newline="")
        except LookupError:
            raise ValueError(f"cannot be read with the unknown encoding {encoding!r}") from None
        return lambda count: text.read(count).encode()


@contextmanager
def opened(path: str | os.PathLike[str]) -> Iterator[OpenFile]:
    """Errors raised inside come out with the file's name in front."""
    name = "standard input" if path == "-" else os.fspath(path)
    with ExitStack() as stack:
        file = sys.stdin.buffer if path == "-" else stack.enter_context(Path(path).open("rb"))
        size = Path(path).stat().st_size if path != "-" and Path(path).is_file() else 0
        try:
            head, stream = _peek(file)
            unpack = next((u for magic, u in _UNPACKERS.items() if head.startswith(magic)), None)
            if unpack:
                head, stream = _peek(stack.enter_context(unpack(stream)))
            for magic, advice in _UNREADABLE.items():
                if head.startswith(magic):
                    raise ValueError(advice)
            plain = Path(path) if size and not unpack else None
            yield OpenFile(
                stream, head, plain, lambda: min(1, file.tell() / size) if size else None
            )
        except EOFError:
            raise ValueError(f"{name} is truncated: its compressed data ends early") from None
        except (zlib.error, lzma.LZMAError, UnicodeError, OSError) as error:
            if isinstance(error, OSError) and error.errno:
                raise
            raise ValueError(f"{name} is damaged or truncated: {error}") from None
        except (ValueError, MemoryError) as error:
            joint = ", " if str(error).startswith(("line ", "row ")) else " "
            raise (ValueError if isinstance(error, ValueError) else MemoryError)(
                f"{name}{joint}{error}"
            ) from None
