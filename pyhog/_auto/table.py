"""The caller's table, with every column read as a formula would take it."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from pyhog._features.by_name import column_of
from pyhog._features.columns import Column, Wishes
from pyhog._features.data import Data
from pyhog._features.read import Request
from pyhog._files import frames
from pyhog._files.table import Note
from pyhog._formula.formula import Formula
from pyhog._formula.syntax import quoted
from pyhog._sources import tables
from pyhog._sources.named import Named

READING: dict[str, Any] = {"gaps": (), "missing": "indicate"}
READING |= dict.fromkeys(("header", "delimiter", "quote", "decimal", "dates", "encoding", "sheet"))


@dataclass(frozen=True, kw_only=True)
class Columns:
    """What the caller said of them."""

    target: str
    ignore: Sequence[Column] = ()
    categorical: Sequence[Column] = ()
    text: Sequence[str] = ()
    groups: str | None = None
    time: str | bool | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.target, str):
            raise TypeError(f"target must be a column's name, not {type(self.target).__name__}")
        if not (isinstance(self.groups, str | None) and isinstance(self.time, str | bool | None)):
            raise TypeError("groups and time must be columns' names")
        if self.groups is not None and self.time:
            raise ValueError("give groups or time, but not both")
        if self.target in (self.groups, self.time, *self.text):
            raise ValueError(f"{self.target!r:.60} is the target, and can have no other part")

    def wishes(self, base: Wishes) -> Wishes:
        named = [f"text({quoted(name)})" for name in self.text]
        named += [f"C({quoted(name)})" for name in [self.groups] if name is not None]
        named += [quoted(name) for name in [self.time] if isinstance(name, str)]
        formula = Formula(f"{quoted(self.target)} ~ {' + '.join(['.', *named])}")
        ignore, categorical = [*base.ignore, *self.ignore], self.categorical
        return replace(
            base, formula=formula, ignore=ignore, categorical=categorical, finds_text=True
        )

    def from_file(self, request: Request) -> tuple[Data, list[Note]]:
        wishes = self.wishes(request.wishes)
        hints = replace(request.hints, names=wishes.names())
        return replace(request, wishes=wishes, hints=hints).whole()

    def read(
        self, table: Any, weights: Any, threads: int, reading: dict[str, Any]
    ) -> tuple[Data, list[Note]]:
        is_file = isinstance(table, str | os.PathLike)
        if unknown := [name for name in reading if name not in READING or not is_file]:
            raise TypeError(
                f"auto takes no argument {unknown[0]!r}{' for a frame' * (not is_file)}"
            )
        if is_file:
            if not isinstance(weights, str | None):
                raise TypeError("with a file, sample_weight must be a column's name")
            roles = {"target": None, "weights": weights, "offset": None}
            given = (
                READING | reading | roles | {"ignore": (), "categorical": (), "threads": threads}
            )
            return self.from_file(Request.of(table, None, None, **given))
        if not (frames.is_frame(table) or (isinstance(table, Data) and table._encoder)):
            raise TypeError(f"auto needs a file's path or a data frame, not {type(table).__name__}")
        if isinstance(table, Data) and table._encoder and table._encoder.is_coded:
            raise ValueError("the table was read for a formula; give auto the file's path")
        named = Named(self.target, weights, None, None)
        taken = () if isinstance(table, Data) else named.names
        wishes = self.wishes(Wishes(ignore=taken))
        return tables.encoded(named.data(table), tables.Rules(wishes, False, True))

    def are_classes(self, table: Any) -> bool:
        """Whether the target is said to be, whatever it looks like."""
        if self.target in self.categorical:
            return True
        return hasattr(table, "iloc") and hasattr(column_of(table, self.target, "target"), "cat")
