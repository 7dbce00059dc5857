"""Which format a file is in. Its content says, not its name."""

import os
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

from pyhog._files import arff, dialect, libsvm, lines, npy, opening, workbook
from pyhog._files.delimited import DelimitedFile
from pyhog._files.dialect import Hints
from pyhog._files.libsvm import LibsvmFile
from pyhog._files.opening import OpenFile
from pyhog._files.table import TableFile

_REFUSED = {
    rb"(?s).{257}ustar[\0 ]": "a tar archive; unpack the table from it",
    rb"ARROW1\0": "Arrow's Feather; save it as Parquet",
    rb"\x80[\x02-\x05]": "a pickle, which is not safe to load; save it as Parquet",
    rb'\s*(\[\s*)?\{\s*"[^"\r\n]*"\s*:': "JSON; save it as CSV or Parquet",
    rb"(?i)\s*<(!doctype|html|\?xml)\b": "HTML or XML, not a table",
    rb"[-+\d. ]*(?:'?\w+)?\|\w* (?:[^\s|]+ )*[^\s|:]+:[-\d.]+[ \r\n]|[-+\d.]+ \|\w+ \w+ \w": (
        "in Vowpal Wabbit's format; save it as LIBSVM or CSV"
    ),
}


@dataclass(frozen=True)
class Source:
    from_start: Callable[[], TableFile | LibsvmFile]
    only_once: Callable[[], None]
    """Says that it will not be started again, so that a pipe need not be copied."""


@contextmanager
def opened(path: str | os.PathLike[str], hints: Hints) -> Iterator[Source]:
    """Errors raised inside come out with the file's name in front."""
    if path != "-" and Path(path).is_dir():
        from pyhog._files import parquet  # slow to import

        with opening.named_in_errors(path):
            parts = parquet.parts_in(Path(path))
            yield Source(lambda: parquet.ParquetFile(parts), lambda: None)
    else:
        with opening.opened(path) as origin, opening.named_in_errors(path):
            yield Source(lambda: _recognised(origin.from_start(), hints), origin.only_once)


def _recognised(file: OpenFile, hints: Hints) -> TableFile | LibsvmFile:
    archive = file.archive
    if file.head.startswith(workbook.OLD_MAGIC) or (
        archive and "[Content_Types].xml" in archive.namelist()
    ):
        return workbook.opened(file.seekable(), archive, hints)
    if hints.sheet is not None:
        raise ValueError("is not a workbook, so it has no sheets")
    if archive:
        return npy.archived(archive)
    if file.head.startswith(npy.MAGIC):
        return npy.single(file.stream)
    if file.head.startswith(b"PAR1\x15"):
        from pyhog._files import parquet  # slow to import

        return parquet.ParquetFile({Path(): file.seekable()})
    for magic, advice in _REFUSED.items():
        if hints.delimiter is None and re.match(magic, file.head):
            raise ValueError(f"is {advice}")
    rest = lines.blocks(file, hints.encoding)
    first = next(rest, b"")
    if not first.strip():
        raise ValueError("has no rows")
    blocks = chain([first], rest)
    if arff.looks_like(first):
        return arff.opened(blocks, hints, file.share_read)
    if hints.delimiter is None and not hints.header and libsvm.looks_like(first):
        return LibsvmFile(blocks, hints.threads, file.share_read)
    first = dialect.enough_to_sniff(blocks)
    found = dialect.sniff(first, hints)
    return DelimitedFile(chain([first[found.start :]], blocks), found, hints, file.share_read)
