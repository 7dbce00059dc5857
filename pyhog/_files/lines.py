"""Text as blocks of whole lines, whatever its encoding and line ends."""

import codecs
import io
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

from pyhog._files.opening import OpenFile

S = TypeVar("S")
T = TypeVar("T")

BLOCK_BYTES = 1 << 19
MOST_LINE_BYTES = 1 << 28
MOST_THREADS = 8
"""More would only wait for the one that reads the file and joins the pieces."""

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def blocks(file: OpenFile, encoding: str | None) -> Iterator[bytes]:
    """In UTF-8, or in the file's own code page if it has one that was not named."""
    read, rest = _decoded(file, encoding), b""
    block = read(BLOCK_BYTES).removeprefix(codecs.BOM_UTF8)
    while more := block:
        # CRs at the very end may have an LF to come.
        cut = more.rfind(b"\n") + 1 or more.rstrip(b"\r").rfind(b"\r") + 1
        if len(rest) + (cut or len(more)) > MOST_LINE_BYTES + BLOCK_BYTES:
            raise ValueError(f"has a line past the limit of {MOST_LINE_BYTES >> 20} MiB")
        block = read(BLOCK_BYTES if cut else max(BLOCK_BYTES, min(len(rest), 1 << 25)))
        if not block:
            yield (rest + more).rstrip(b"\x1a\r\n") + b"\n"  # DOS ended its files with 1A
        elif cut:
            yield rest + memoryview(more)[:cut]
        rest = more[cut:] if cut else rest + more


def _decoded(file: OpenFile, encoding: str | None) -> Callable[[int], bytes]:
    encoding = encoding or next((e for mark, e in _MARKS.items() if file.head.startswith(mark)), "")
    if not encoding and b"\0" in file.head:
        even, odd = (file.head[start::2].count(0) for start in (0, 1))
        if abs(even - odd) < len(file.head) / 4:
            raise ValueError(
                "has NUL bytes, so is not text; nor is it in any other format that is read"
            )
        encoding = "utf-16-be" if even > odd else "utf-16-le"
    if not encoding:
        return lambda count: bytes(file.stream.read(count))
    try:
        text = io.TextIOWrapper(file.stream, encoding, newline="")
    except LookupError:
        raise ValueError(f"cannot be read with the unknown encoding {encoding!r}") from None
    return lambda count: text.read(count).encode()


def count_ends(text: bytes) -> int:
    return text.count(b"\n") + text.count(b"\r") - text.count(b"\r\n") - text.count(b"\r\r\n")


def joined(small: Iterable[bytes], least_bytes: int) -> Iterator[bytes]:
    held, size = [], 0
    for block in small:
        held.append(block)
        size += len(block)
        if size >= least_bytes:
            yield b"".join(held)
            held, size = [], 0
    if held:
        yield b"".join(held)


def in_parallel(work: Callable[[S], T], items: Iterable[S], threads: int) -> Iterator[T]:
    """The results in order. While one is in use, up to `threads` later ones are being found."""
    running: deque[Future[T]] = deque()
    with ThreadPoolExecutor(threads) as pool:
        for item in items:
            running.append(pool.submit(work, item))
            if len(running) > threads:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()
