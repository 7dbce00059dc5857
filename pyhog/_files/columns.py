"""Which of a table's columns are the features, and which the target, weights and offset."""

import operator
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from pyhog._files.data import Data, Piece, warn_of_unseen

Column = str | int


@dataclass(frozen=True)
class Selection:
    """Positions in the table."""

    features: list[int]
    """With the columns of the `roles` last, since they are read in the same way."""
    target: int | None
    header: Sequence[str] | None
    roles: tuple[str, ...] = ()

    def _label(self, position: int) -> Column:
        return position if self.header is None else self.header[position]

    def data(self, piece: Piece) -> Data:
        y, values = piece
        values, width = values.reshape(-1, len(self.features)), len(self.features) - len(self.roles)
        places = dict(zip(self.roles, range(width, len(self.features)), strict=True))
        return Data(
            X=values[:, :width],
            y=None if self.target is None else y,
            names=tuple(self.header[j] for j in self.features[:width]) if self.header else None,
            target=None if self.target is None else self._label(self.target),
            weights=values[:, places["weights"]] if "weights" in places else None,
            offset=values[:, places["offset"]] if "offset" in places else None,
            _roles={role: self._label(self.features[at]) for role, at in places.items()} or None,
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
    roles: Mapping[str, Column],
    like: Any,
) -> Selection:
    """`blank` columns hold row names or nothing."""
    dropped = {*blank, *(_position(column, header, width) for column in ignore)}
    at = None if target is None else _position(target, header, width)
    if like is not None:
        roles = _remembered(header, width - len(dropped), like, roles)
    places = {role: _position(column, header, width) for role, column in roles.items()}
    if at in places.values():
        raise ValueError(f"cannot have column {target!r} as the target and in another role too")
    left = [
        position for position in range(width) if position not in {*dropped, *places.values(), at}
    ]
    if like is not None:
        by_name = header is not None and like.names is not None
        found = (_by_name if by_name else _by_position)(header, left, at, like)
    else:
        at = left.pop(0) if at is None and left else at
        found = Selection(left, at, header)
    if not found.features:
        raise ValueError("has no columns for features; is it a table or LIBSVM at all?")
    return replace(found, features=[*found.features, *places.values()], roles=tuple(places))


def _remembered(
    header: Sequence[str] | None, width: int, like: Any, given: Mapping[str, Column]
) -> dict[str, Column]:
    """A position is trusted only in a table with as many columns as the model's had."""
    same_width = width == like.columns + 1 + len(set(like.roles.values()))
    found = {
        role: column
        for role, column in like.roles.items()
        if (column in (header or ()) if isinstance(column, str) else same_width)
    } | dict(given)
    if "offset" in like.roles and "offset" not in found:
        raise ValueError(
            f"lacks the model's offset, column {like.roles['offset']!r}; say which it is with "
            "offset (--offset)"
        )
    return found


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
