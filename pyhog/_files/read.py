"""The one reader of data files."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from typing import Any, Literal, Protocol

from pyhog._files import columns, dialect, libsvm, opening, parquet, spool, table
from pyhog._files.columns import Column
from pyhog._files.data import Data, Reader
from pyhog._files.gather import gather
from pyhog._machine import limits


class Fitted(Protocol):
    """What a Model remembers of its file."""

    @property
    def coef(self) -> Any: ...
    @property
    def names(self) -> tuple[str, ...] | None: ...
    @property
    def target(self) -> Column | None: ...
    @property
    def index_base(self) -> int | None: ...
    @property
    def _roles(self) -> dict[str, Column] | None: ...


@dataclass(frozen=True)
class _Shape:
    """What a file must be made to match."""

    columns: int
    names: tuple[str, ...] | None
    target: Column | None
    index_base: int | None
    roles: dict[str, Column]


def read(
    path: str | os.PathLike[str],
    *,
    target: Column | None = None,
    ignore: Sequence[Column] = (),
    weights: Column | None = None,
    offset: Column | None = None,
    like: Fitted | Data | None = None,
    header: bool | None = None,
    delimiter: str | None = None,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
    index_base: Literal[0, 1] | None = None,
    threads: int | None = None,
) -> Data:
    """Read LIBSVM, CSV, TSV or Parquet, plain or compressed. The content says which.

    Args:
        path: A file, or "-" for standard input.
        target: The name or position, from 0, of a table's column of labels. By default the first.
        ignore: Names or positions of columns to leave out.
        weights, offset: Those of the columns, if any, that have the rows' weights and offsets.
        like: A model or earlier data, whose columns this file's are matched to. It may then have
            no labels.
        header, delimiter, decimal, encoding, index_base: Found from the content, unless given.
            An error names the one that is needed when a file can be read in two ways.
        threads: For parsing LIBSVM.

    Raises:
        ValueError: With the file, and the line and column where there are any.
    """
    hints = header, delimiter, decimal, encoding, index_base
    with _opened(path, target, ignore, weights, offset, like, *hints, threads) as reader:
        return gather(reader)


@contextmanager
def spooled(path: str, **options: Any) -> Iterator[Data]:
    """Like `read`, but X is a Spool of chunks, which have the labels."""
    with spool.scratch_file() as scratch:
        with _opened(path, like=None, **options) as reader:
            chunks = spool.Spool(reader, scratch)
        yield replace(chunks[0], X=chunks, y=None, weights=None, offset=None)


@contextmanager
def _opened(
    path: str | os.PathLike[str],
    target: Column | None,
    ignore: Sequence[Column],
    weights: Column | None,
    offset: Column | None,
    like: Fitted | Data | None,
    header: bool | None,
    delimiter: str | None,
    decimal: str | None,
    encoding: str | None,
    index_base: int | None,
    threads: int | None,
) -> Iterator[Reader]:
    if decimal not in (None, ".", ",") or index_base not in (None, 0, 1):
        raise ValueError("decimal must be '.' or ',', and index_base must be 0 or 1")
    if delimiter is not None and (len(delimiter.encode()) != 1 or delimiter in '"\r\n'):
        raise ValueError(f"delimiter must be one plain character, not {delimiter!r}")
    shape = None
    if like is not None:
        width = like.X.shape[1] if isinstance(like, Data) else like.coef.shape[-1]
        shape = _Shape(width, like.names, like.target, like.index_base, like._roles or {})
    ignore = [ignore] if isinstance(ignore, str | int) else ignore
    given = {"weights": weights, "offset": offset}
    roles = {role: column for role, column in given.items() if column is not None}
    select = partial(columns.select, target=target, ignore=ignore, roles=roles, like=shape)

    with opening.opened(path) as opened:
        if opened.head.startswith(b"PAR1"):
            with parquet.opened(opened, select) as reader:
                yield reader
            return
        rest = opened.blocks(encoding)
        first = next(rest, b"")
        if not first.strip():
            raise ValueError("has no rows")
        blocks = chain(iter([first]), rest)
        if delimiter is None and libsvm.looks_like(first):
            if target not in (None, 0, "0") or ignore or roles:
                raise ValueError("is LIBSVM, which has its label first and no columns to name")
            del first
            threads = max(1, threads or limits.default_threads())
            yield libsvm.LibsvmReader(opened, blocks, threads, index_base, shape)
        else:
            found = dialect.sniff(first, delimiter, header)
            selection = select(found.names, found.width, table.blank_columns(found))
            yield table.TableReader(opened, blocks, found, selection, decimal)
