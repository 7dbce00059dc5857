"""Which of a table's columns are the features, and which the target."""

import operator
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

from pyhog._files.data import Data, Piece, warn_of_unseen

Column = str | int


@dataclass(frozen=True)
class Selection:
    """Positions in the table."""

    features: list[int]
    target: int | None
    header: Sequence[str] | None

    @property
    def names(self) -> tuple[str, ...] | None:
        return None if self.header is None else tuple(self.header[each] for each in self.features)

    @property
    def target_label(self) -> Column | None:
        return (
            self.target if self.header is None or self.target is None else self.header[self.target]
        )

    def data(self, piece: Piece) -> Data:
        y, values = piece
        return Data(
            X=values.reshape(-1, len(self.features)),
            y=None if self.target is None else y,
            names=self.names,
            target=self.target_label,
        )

    def describe(self, position: int) -> str:
        return f"column {position}" + (f" ({self.header[position]!r:.40})" if self.header else "")


def _position(column: Column, header: Sequence[str] | None, width: int) -> int:
    """A name comes before a position that is spelled the same."""
    if isinstance(column, str):
        if header and header.count(column) > 1:
            raise ValueError(f"has several columns named {column!r}; give a position")
        if header and column in header:
            return header.index(column)
        if not column.removeprefix("-").isdecimal():
            known = (
                f"it has {', '.join(map(repr, header[:8]))}{', ...' * (width > 8)}"
                if header
                else "it has no header"
            )
            raise ValueError(f"has no column named {column!r}; {known}")
    position = int(column) if isinstance(column, str) else operator.index(column)
    if not -width <= position < width:
        raise ValueError(f"has no column {position}; its columns are 0 to {width - 1}")
    return position % width


def select(
    header: Sequence[str] | None,
    width: int,
    blank: Collection[int],
    target: Column | None,
    ignore: Sequence[Column],
    like: Any,
) -> Selection:
    """`blank` columns hold row names or nothing."""
    dropped = {*blank, *(_position(column, header, width) for column in ignore)}
    at = None if target is None else _position(target, header, width)
    left = [position for position in range(width) if position not in dropped and position != at]
    if like is not None:
        by_name = header is not None and like.names is not None
        return (_by_name if by_name else _by_position)(header, left, at, like)
    if at is None and left:
        at = left.pop(0)
    if not left:
        raise ValueError("has no columns for features; is it a table or LIBSVM at all?")
    return Selection(left, at, header)


def _by_name(header: Any, left: list[int], at: int | None, like: Any) -> Selection:
    if at is None:
        at = next((position for position in left if header[position] == like.target), None)
        left = [position for position in left if position != at]
    if tuple(header[position] for position in left) == like.names:
        return Selection(left, at, header)
    positions = {header[position]: position for position in left}
    if missing := [name for name in like.names if name not in positions]:
        raise ValueError(f"lacks the model's column {missing[0]!r}")
    wanted = set(like.names)
    if (
        sum(header[position] in wanted for position in left) > len(wanted)
        or len(wanted) < like.columns
    ):
        raise ValueError("cannot be matched to the model by name, since some names repeat")
    if unseen := [name for name in positions if name not in wanted]:
        warn_of_unseen(f"{len(unseen)} column(s), such as {unseen[0]!r},")
    return Selection([positions[name] for name in like.names], at, header)


def _by_position(header: Any, left: list[int], at: int | None, like: Any) -> Selection:
    if at is None and len(left) == like.columns + 1:
        if like.target not in left:
            raise ValueError(
                "has one column more than the model; say which is the label with target (--target)"
            )
        at = left.pop(left.index(like.target))
    if len(left) != like.columns:
        raise ValueError(f"has {len(left)} columns of features, and the model has {like.columns}")
    return Selection(left, at, header)
