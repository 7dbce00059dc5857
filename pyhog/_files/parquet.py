"""A Parquet file, or a folder of its parts, through pyarrow."""

import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import IO, Any
from urllib.parse import unquote

import numpy as np
import pyarrow as pa
from pyarrow import parquet

from pyhog._files import frames
from pyhog._files.table import Heading, Note, Table, Text

BATCH_VALUES = 1 << 20
HIVE_NULL = "__HIVE_DEFAULT_PARTITION__"


def _natural(path: Path) -> list[Any]:
    """So that part.2 comes before part.10."""
    pieces = re.split(r"([0-9]+)", path.as_posix())
    return [int(piece) if place % 2 else piece for place, piece in enumerate(pieces)]


def parts_in(folder: Path) -> dict[Path, Path]:
    """By their paths within it, in order."""
    for log, kind in {"_delta_log": "Delta", ".hoodie": "Hudi"}.items():
        if (folder / log).exists():
            raise ValueError(f"is a {kind} table, whose parts may hold deleted rows; export it")
    names = (path.relative_to(folder) for path in folder.rglob("*") if not path.is_dir())
    shown = (n for n in names if not any(p[0] in "._" and "=" not in p for p in n.parts))
    if not (parts := {name: folder / name for name in sorted(shown, key=_natural)}):
        raise ValueError("is a folder with no Parquet parts")
    return parts


def _keys(name: Path) -> dict[str, str]:
    """Folders named like year=2024 hold a column."""
    pairs = (folder.split("=", 1) for folder in name.parts[:-1] if "=" in folder)
    return {unquote(key): "" if value == HIVE_NULL else unquote(value) for key, value in pairs}


@contextmanager
def _opened(name: Path, source: Path | IO[bytes]) -> Iterator[Any]:
    part = f"part {name} " * bool(name.name)
    try:
        # In nanoseconds, Spark's INT96 dates would wrap round outside 1677 to 2262.
        options = {"buffer_size": 1 << 16, "coerce_int96_timestamp_unit": "us"}
        yield parquet.ParquetFile(source, pre_buffer=False, **options)
    except (pa.ArrowException, OSError) as error:
        if getattr(error, "errno", None):
            raise
        cause = str(error).strip().splitlines()[0]
        raise ValueError(f"{part}is damaged or truncated, or is not Parquet: {cause}") from None


class ParquetFile:
    def __init__(self, parts: dict[Path, Any]) -> None:
        """A file on its own has an empty path."""
        self._parts, self._done, self._rows = parts, 0, 0
        self._names: list[str] = []
        for name, source in parts.items():
            with _opened(name, source) as file:
                schema, self._rows = file.schema_arrow, self._rows + file.metadata.num_rows
            names = [*schema.names, *(key for key in _keys(name) if key not in schema.names)]
            if not self._names:
                self._names, index = names, frames.row_names(names, schema)
                self.heading = Heading(names, len(names), index, is_typed=True)
            if odd := set(names) ^ set(self._names):
                raise ValueError(f"part {name} and the first do not both have {min(odd)!r:.40}")

    def pieces(
        self, columns: Sequence[int], spelled: Collection[int], *, keep_empty_rows: bool
    ) -> Iterator[Table]:
        for name, source in self._parts.items():
            with _opened(name, source) as file:
                keys = {k: v for k, v in _keys(name).items() if k not in file.schema_arrow.names}
                stored = [column for column in columns if self._names[column] not in keys]
                types = frames.pandas_types(file.schema_arrow)
                for batch, found in self._batches(file, stored):
                    table = frames.from_arrow(len(batch), found, spelled, self.heading, types)
                    texts = table.texts | {
                        column: Text(np.zeros(len(batch), np.int32), [keys[self._names[column]]])
                        for column in set(columns).difference(stored)
                    }
                    self._done += len(batch)
                    yield replace(table, texts=texts, first=self._done - len(batch))

    def _batches(self, file: Any, columns: list[int]) -> Iterator[tuple[Any, dict[int, Any]]]:
        names = [self._names[column] for column in columns]
        # pyarrow takes a dot in a name for a field within a column.
        by_name = len(set(self._names)) == len(self._names)
        only = names if by_name and names and not any("." in name for name in names) else None
        for batch in file.iter_batches(max(1024, BATCH_VALUES // len(self._names)), columns=only):
            keys = zip(columns, names if by_name else columns, strict=True)
            yield batch, {column: batch.column(key) for column, key in keys}

    def notes(self) -> list[Note]:
        return []

    def last_row(self) -> Sequence[str]:
        return ()

    def share_read(self) -> float:
        return self._done / max(1, self._rows)
