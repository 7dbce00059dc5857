"""Which of a table's columns are the features, and which the target, weights and offset."""

import operator
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

from pyhog._features.encoder import Encoder
from pyhog._files.dates import Convention
from pyhog._files.table import Heading, Table, listed
from pyhog._formula.formula import Formula, suggestion

Column = str | int

TARGET, WEIGHTS, OFFSET = "target", "weights", "offset"
IGNORED, ROW_NAMES, IDENTIFIERS, EMPTY = "ignored", "row names", "identifiers", "empty"
"""The parts that a column may have other than a feature's."""
MISSING = ("indicate", "error")
_ROW_NUMBERS = re.compile(
    r"Unnamed: 0(\.\d+)*|row\.?names|\.\.\.1|__index_level_\d+__|__null_dask_index__"
)
"""As pandas, R and Dask name them."""


def listed_columns(given: Any) -> tuple[Column, ...]:
    return (given,) if isinstance(given, str | int) else tuple(given)


@dataclass(frozen=True, kw_only=True)
class Wishes:
    """What the caller said of the columns, as in `read`."""

    target: Column | None = None
    roles: Mapping[str, Column] = field(default_factory=dict)
    ignore: Sequence[Column] = ()
    categorical: Sequence[Column] = ()
    missing: str = "indicate"
    decimal: str | None = None
    dates: Convention = field(default_factory=Convention)
    gaps: frozenset[str] = frozenset()
    """In lower case."""
    is_for_model: bool = False
    formula: Formula | None = None
    clusters: Sequence[str] = ()
    """Columns to read beside the formula's."""
    finds_text: bool = False
    """If so, a column of varied phrases is free text, though the formula does not say so."""

    def __post_init__(self) -> None:
        if self.missing not in MISSING:
            raise ValueError(f"missing must be 'indicate' or 'error', not {self.missing!r}")
        if self.decimal not in (None, ".", ","):
            raise ValueError(f"decimal must be '.' or ',', not {self.decimal!r}")

    def for_model(self, encoder: Encoder) -> Self:
        """A model with no means cannot fill a gap."""
        missing = "error" if encoder.means is None else self.missing
        return replace(self, is_for_model=True, missing=missing, gaps=self.gaps.union(encoder.gaps))

    def names(self) -> set[str]:
        given = self.target, *self.roles.values(), *self.ignore, *self.categorical
        named = {each.word for each in self.formula.names()} if self.formula else set()
        return named | {each for each in given if isinstance(each, str) and not _is_position(each)}


@dataclass(frozen=True)
class Selection:
    """Positions in one table."""

    heading: Heading
    features: Sequence[int]
    others: Mapping[int, str]
    """The part that each other column has."""
    categorical: frozenset[int] = frozenset()
    texts: frozenset[int] = frozenset()

    def find(self, part: str) -> int | None:
        return next((column for column, its in self.others.items() if its == part), None)

    @property
    def target(self) -> int | None:
        return self.find(TARGET)

    @property
    def roles(self) -> dict[str, int]:
        return {role: at for role in (WEIGHTS, OFFSET) if (at := self.find(role)) is not None}

    @property
    def columns(self) -> list[int]:
        """Those to read."""
        target = self.target
        found = [*self.features, *self.roles.values(), *([] if target is None else [target])]
        return list(dict.fromkeys(found))

    def fault(self, table: Table, row: int, column: int, what: str) -> ValueError:
        return ValueError(f"{table.where(row)}, {self.heading.describe(column)}: {what}")


def _is_position(text: str) -> bool:
    return text.removeprefix("-").isdecimal()


def position(column: Column, heading: Heading) -> int:
    """A name comes before a position that is spelled the same."""
    names, width = heading.names, heading.width
    if isinstance(column, str):
        if names and names.count(column) > 1:
            raise ValueError(f"has several columns named {column!r}; give a position")
        if names and column in names:
            return names.index(column)
        column = column if names else column.removeprefix("column ")  # as a formula names them
        if not _is_position(column):
            known = (
                f"it has {', '.join(f'{name!r:.40}' for name in names[:8])}{', ...' * (width > 8)}"
                if names
                else "it has no header"
            )
            raise ValueError(f"has no column named {column!r}; {known}")
    at = int(column) if isinstance(column, str) else operator.index(column)
    if not -width <= at < width:
        raise ValueError(f"has no column {at}; its columns are 0 to {width - 1}")
    return at % width


def positions(columns: Iterable[Column], heading: Heading) -> frozenset[int]:
    """Text with commas that is no column's name is a list, as in --ignore id,name."""

    def split(column: Column) -> Sequence[Column]:
        is_list = isinstance(column, str) and column not in (heading.names or ())
        return str(column).split(",") if is_list else [column]

    return frozenset(position(each, heading) for column in columns for each in split(column))


def wished_parts(heading: Heading, wishes: Wishes) -> dict[int, str]:
    """Of the columns that the caller named, and of row numbers."""
    named = [j for j, name in enumerate(heading.names or ()) if _ROW_NUMBERS.fullmatch(name)]
    numbering = {*heading.row_names, *named} - positions(wishes.categorical, heading)
    parts = dict.fromkeys(sorted(numbering), ROW_NAMES)
    parts |= dict.fromkeys(sorted(positions(wishes.ignore, heading)), IGNORED)
    target = {} if wishes.target is None else {TARGET: wishes.target}
    for role, column in (target | dict(wishes.roles)).items():
        if (other := parts.get(at := position(column, heading))) in (TARGET, WEIGHTS):
            raise ValueError(
                f"cannot have column {column!r} as the {other} and in another role too"
            )
        parts[at] = role
    return parts


def require_names(formula: Formula, heading: Heading, known: Sequence[str] = ()) -> list[str]:
    """Returns the names of the table's columns. Some others may be `known`."""
    counts = Counter(names := list(map(heading.name, range(heading.width))))
    for node in formula.names():
        if counts[node.word] > 1:
            raise formula.fault(node, f"has several columns named {node.word!r:.60}")
        if not counts[node.word] and node.word not in known:
            hint = suggestion(node.word, names) or f"; it has {listed(names)}"
            raise formula.fault(node, f"has no column named {node.word!r:.60}{hint}")
    return names


def _for_formula(
    heading: Heading, wishes: Wishes, formula: Formula, with_target: bool
) -> Selection:
    """A frame's target has been taken out already."""
    target = formula.target.word
    names = require_names(formula, heading, [target] * (not with_target))
    others = wished_parts(heading, wishes)
    if with_target and others.get(names.index(target)) != TARGET and wishes.target is not None:
        raise ValueError(
            f"cannot have {wishes.target!r} as the target, since the formula has another"
        )
    clusters = wishes.clusters
    if lacking := [each for each in clusters if each not in names]:
        raise ValueError(
            f"has no column {lacking[0]!r:.60} to cluster by{suggestion(lacking[0], names)}"
        )
    if target in clusters:
        raise ValueError(f"cannot have {target!r:.60} as the target and the clusters")
    used, levels = {each.word for each in formula.names()}.union(clusters), formula.levels(clusters)
    for column, name in enumerate(names):
        if name == target:
            others[column] = TARGET if with_target else IGNORED
        elif name in used and others.get(column) in (ROW_NAMES, IGNORED):
            del others[column]
        elif name not in used and not formula.has_dot:
            others.setdefault(column, IGNORED)
    # The weights or the offset may be in the formula too.
    used, worded = used - {target}, formula.texts()
    features = [c for c, name in enumerate(names) if c not in others or name in used]
    counts = Counter(names[column] for column in features)
    if repeated := [name for name, count in counts.items() if count > 1]:
        raise ValueError(f"has several columns named {repeated[0]!r:.60}")
    if not features:
        raise formula.fault(formula.response, "has no columns on the right of the formula")
    categorical = positions(wishes.categorical, heading).union(
        c for c in features if names[c] in levels
    )
    texts = frozenset(column for column in features if names[column] in worded)
    return Selection(heading, features, others, categorical - texts, texts)


def select(heading: Heading, wishes: Wishes, *, with_target: bool) -> Selection:
    if wishes.formula:
        return _for_formula(heading, wishes, wishes.formula, with_target)
    others = wished_parts(heading, wishes)
    left = [column for column in range(heading.width) if column not in others]
    if with_target and wishes.target is None and left:
        left.remove(target := heading.target if heading.target in left else left[0])
        others[target] = TARGET
    if not left:
        is_sheet = not (heading.is_typed or heading.delimiter)
        doubt = "is it the right sheet (--sheet)" if is_sheet else "is it a table or LIBSVM at all"
        doubt = f"; {doubt}?" * (heading.width == 1)
        raise ValueError(f"has no columns for features{doubt}")
    return Selection(heading, left, others, positions(wishes.categorical, heading))
