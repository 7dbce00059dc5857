"""The one reader of data files."""

import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from typing import Any, Literal, Protocol, Self

from pyhog._features import tables
from pyhog._features.columns import OFFSET, WEIGHTS, Column, Wishes, listed_columns
from pyhog._features.data import Data, warn
from pyhog._features.encoder import Encoder
from pyhog._features.matching import Shape
from pyhog._features.numbering import LibsvmRows
from pyhog._features.spooled import Chunks
from pyhog._files import formats, lines
from pyhog._files.cells import word
from pyhog._files.dates import Convention
from pyhog._files.dialect import Hints
from pyhog._files.gather import gather
from pyhog._files.libsvm import LibsvmFile
from pyhog._files.scratch import scratch_file
from pyhog._files.spool import Shelf, Spool
from pyhog._files.table import Heading, Note
from pyhog._formula.formula import Formula
from pyhog._machine import limits

Rows = LibsvmRows | tables.TableRows
TRIMMED_VALUES = 1 << 20
"""After a file with more, what its pieces took is given back before the fit asks for its own."""


class Fitted(Protocol):
    """What a Model remembers of its file."""

    @property
    def coef(self) -> Any: ...
    @property
    def classes(self) -> Any: ...
    @property
    def names(self) -> tuple[str, ...] | None: ...
    @property
    def target(self) -> Column | None: ...
    @property
    def index_base(self) -> int | None: ...
    @property
    def _roles(self) -> dict[str, Column] | None: ...
    @property
    def _encoder(self) -> Encoder | None: ...


def read(
    path: str | os.PathLike[str],
    *,
    target: Column | None = None,
    formula: str | None = None,
    cluster: str | Sequence[str] = (),
    ignore: Sequence[Column] = (),
    categorical: Sequence[Column] = (),
    missing: Literal["indicate", "error"] = "indicate",
    weights: Column | None = None,
    offset: Column | None = None,
    like: Fitted | Data | None = None,
    header: bool | None = None,
    delimiter: str | None = None,
    quote: Literal['"', "'", ""] | None = None,
    decimal: Literal[".", ","] | None = None,
    dates: str | Sequence[str] | None = None,
    gaps: Sequence[str | float] = (),
    encoding: str | None = None,
    sheet: str | None = None,
    index_base: Literal[0, 1] | None = None,
    threads: int | None = None,
) -> Data:
    """Read LIBSVM, CSV, TSV, Parquet, xlsx, ARFF, npy or npz, plain or packed. The content says
    which. A table's text becomes one-hot levels, its dates days, and its gaps the column's mean.

    Args:
        path: A file, a folder of Parquet parts, or "-" for standard input.
        target: The name or position, from 0, of a table's column of labels. By default the first.
        formula: Read only its columns, each as it needs them. `fit` then fits that formula.
        cluster: Columns to read as levels as well, for `fit`'s argument of that name.
        ignore: Names or positions of columns to leave out.
        categorical: Those of columns whose cells are levels, whatever they look like.
        missing: "error" refuses a gap among numbers, and a row with no label.
        weights, offset: Those of the columns, if any, that have the rows' weights and offsets.
        like: A model or earlier data, whose columns, levels and means this file gets. It may then
            have no labels, and every row is kept.
        header, delimiter, quote, decimal, encoding, index_base: Found from the content, unless
            given. An error names the one that is needed when a file can be read in two ways.
        dates: Likewise, one or more of "day-first", "month-first" or "year-first" for 01/02/03;
            "hours-first" or "minutes-first" for 12:30; and the likes of "since-1930", the first of
            the hundred years that two digits stand for.
        gaps: More spellings of a gap among numbers, dates and labels, such as "At-Large" or -999.
        sheet: Of a workbook. By default the first that is visible.
        threads: For parsing.

    Raises:
        ValueError: With the file, and the line and column where there are any.

    Warns:
        UserWarning: Rows or columns were left out, gaps were filled, or levels were new.
    """
    data, notes = Request.of(**locals()).whole()
    warn(notes, stacklevel=2)
    return data


def _several(given: Any) -> Iterable[Any]:
    return given if isinstance(given, Iterable) and not isinstance(given, str) else [given]


@dataclass(frozen=True)
class Request:
    """The arguments of `read`, checked."""

    path: str | os.PathLike[str]
    like: Fitted | Data | None
    index_base: int | None
    wishes: Wishes
    hints: Hints

    @classmethod
    def of(cls, path: str | os.PathLike[str], like: Any, index_base: Any, **given: Any) -> Self:
        if index_base not in (None, 0, 1):
            raise ValueError(f"index_base must be 0 or 1, not {index_base!r}")
        formula = None if given.get("formula") is None else Formula(given["formula"])
        if formula and like is not None:
            raise ValueError("formula cannot be used with like, which has its own columns")
        clusters = listed_columns(given.get("cluster") or ())
        wishes = Wishes(
            formula=formula,
            clusters=tuple(map(str, clusters)),
            target=given["target"],
            roles={role: given[role] for role in (WEIGHTS, OFFSET) if given[role] is not None},
            ignore=listed_columns(given["ignore"]),
            categorical=listed_columns(given["categorical"]) + clusters * (not formula),
            missing=given["missing"],
            decimal=given["decimal"],
            dates=Convention.of(_several(given["dates"] or ())),
            gaps=frozenset(word(each).lower() for each in _several(given["gaps"])),
        )
        same = {name: given[name] for name in ("header", "delimiter", "quote", "encoding", "sheet")}
        threads = max(1, min(given["threads"] or limits.default_threads(), lines.MOST_THREADS))
        hints = Hints(**same, gaps=wishes.gaps, threads=threads, names=wishes.names())
        return cls(path, like, index_base, wishes, hints)

    def whole(self) -> tuple[Data, list[Note]]:
        with self._opened(on_disk=False) as rows:
            data = rows.data(gather(rows.pieces(), rows.share_read))
        if data.X.size > TRIMMED_VALUES:
            limits.return_freed_memory()
        return data, rows.notes()

    @contextmanager
    def spooled(self) -> Iterator[tuple[Chunks, list[Note]]]:
        with scratch_file() as scratch:
            with self._opened(on_disk=True) as rows:
                chunks = Chunks(rows.pieces(), rows.data, scratch)
            yield chunks, rows.notes()

    def piece_by_piece(self, notes: list[Note]) -> Iterator[Data]:
        """Each is valid until the next is asked for. At the end it adds to the notes."""
        with self._opened(on_disk=True) as rows, ExitStack() as stack:
            pieces = rows.pieces()
            if not rows.is_settled:
                spool = Spool(stack.enter_context(scratch_file()))
                for piece in pieces:
                    spool.append(piece)
                pieces = iter(spool)
            for piece in pieces:
                yield rows.data(piece)
                if isinstance(rows, tables.TableRows):
                    rows.forget_texts()
            notes += rows.notes()

    def _shape(self) -> Shape | None:
        if (like := self.like) is None:
            return None
        encoder = like._own_encoder() if isinstance(like, Data) else like._encoder
        if encoder is None:
            width = like.X.shape[1] if isinstance(like, Data) else like.coef.shape[-1]
            encoder = Encoder(Heading(like.names, width), range(width))
        return Shape(encoder, like.target, like._roles or {})

    def _libsvm(self, file: LibsvmFile, shape: Shape | None) -> LibsvmRows:
        wishes = self.wishes
        if (
            wishes.target not in (None, 0, "0")
            or wishes.ignore
            or wishes.categorical
            or wishes.roles
            or wishes.formula
        ):
            raise ValueError("is LIBSVM, which has its label first and no columns to name")
        if wishes.gaps:
            raise ValueError("is LIBSVM, which cannot have gaps (--gaps)")
        if shape is None or self.like is None:
            return LibsvmRows(file, self.index_base)
        if shape.encoder.width != len(shape.encoder.numeric) or shape.encoder.is_coded:
            raise ValueError("is LIBSVM, and the model needs a table with levels or gaps")
        file.blocks = lines.joined(file.blocks, 4 * lines.BLOCK_BYTES)  # each is predicted apart
        return LibsvmRows(file, self.index_base, shape.encoder.width, self.like.index_base)

    @contextmanager
    def _opened(self, *, on_disk: bool) -> Iterator[Rows]:
        shape, hints, like = self._shape(), self.hints, self.like
        if shape:
            has_names = shape.encoder.heading.names is not None
            presumed = has_names or not shape.encoder.factors
            hints = replace(hints, names={*hints.names, *shape.names()}, presumes_header=presumed)
        with formats.opened(self.path, hints) as source, ExitStack() as stack:
            file = source.from_start()
            if isinstance(file, LibsvmFile):
                source.only_once()
                yield self._libsvm(file, shape)
            elif shape and like is not None:
                source.only_once()
                classes = like.y if isinstance(like, Data) else like.classes
                yield tables.matched(file, shape, self.wishes, classes)
            else:
                store = Spool(stack.enter_context(scratch_file())) if on_disk else Shelf()
                yield tables.learned(file, source.from_start, self.wishes, store)
