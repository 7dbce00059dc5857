"""The columns of a new table, matched to those that a model was fitted to."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import combinations

from pyhog._features.columns import (
    EMPTY,
    IDENTIFIERS,
    IGNORED,
    OFFSET,
    ROW_NAMES,
    TARGET,
    WEIGHTS,
    Column,
    Selection,
    Wishes,
    wished_parts,
)
from pyhog._features.encoder import Encoder
from pyhog._files.table import Heading, Note, counted


@dataclass(frozen=True)
class Shape:
    """What a table must be made to match."""

    encoder: Encoder
    target: Column | None = None
    roles: Mapping[str, Column] = field(default_factory=dict)
    """These two are by name, or else by position in the model's own table."""

    def names(self) -> set[str]:
        names = self.encoder.heading.names
        return {names[column].strip() for column in self.encoder.features} if names else set()


def match(heading: Heading, shape: Shape, wishes: Wishes) -> tuple[Selection, list[Note]]:
    """Its features are in the order of the encoder's."""
    parts = wished_parts(heading, wishes)
    if heading.names is not None and shape.encoder.heading.names is not None:
        selection, notes = _by_name(heading, shape, parts)
    else:
        selection, notes = _by_position(heading, shape, parts), []
    if OFFSET in shape.roles and OFFSET not in selection.roles:
        raise ValueError(
            f"lacks the model's offset, column {shape.roles[OFFSET]!r}; say which it is with "
            "offset (--offset)"
        )
    return selection, notes


def _by_name(heading: Heading, shape: Shape, parts: dict[int, str]) -> tuple[Selection, list[Note]]:
    names, known = heading.names or (), shape.encoder.heading.names or ()
    # A text table's names lose their blanks, and a frame's keep them.
    lacking = {name.strip(): name for name in set(known).difference(names)}
    new = set(names).difference(known)
    names = [lacking.get(name.strip(), name) if name in new else name for name in names]
    wanted = [known[column] for column in shape.encoder.features]
    for part, name in {TARGET: shape.target, **shape.roles}.items():
        free = (
            c for c, its in enumerate(names) if its == name and parts.get(c) in (None, ROW_NAMES)
        )
        if part not in parts.values() and (column := next(free, None)) is not None:
            parts[column] = part
    free_parts = (None, ROW_NAMES, *(WEIGHTS, OFFSET) * shape.encoder.is_coded)
    left = [column for column in range(heading.width) if parts.get(column) in free_parts]
    in_order, named = sorted(shape.encoder.features), set(wanted)
    candidates = [column for column in left if names[column] in named]
    if [names[column] for column in candidates] == [known[column] for column in in_order]:
        found = dict(zip(in_order, candidates, strict=True))
        features = [found[column] for column in shape.encoder.features]
    elif list(names) == list(known) and set(in_order) <= set(left):
        features = shape.encoder.features
    else:
        places = {names[column]: column for column in candidates}
        if missing := [name for name in wanted if name not in places]:
            raise ValueError(f"lacks the model's column {missing[0]!r}")
        if len(candidates) > len(named) or len(named) < len(wanted):
            raise ValueError("cannot be matched to the model by name, since some names repeat")
        features = [places[name] for name in wanted]
    seen = {"", *known}
    unseen = [names[c] for c in left if c not in parts and names[c] not in seen]
    notes = [
        Note(
            f"ignoring {len(unseen)} column(s), such as {name!r:.40}, that the model never saw",
            True,
        )
        for name in unseen[:1]
    ]
    return Selection(heading, features, parts), notes


def _layouts(shape: Shape, given: set[str], count: int) -> list[list[int]]:
    """The ways in which that many columns could be the model's own table, less whole groups of the
    columns that are not features."""
    encoder = shape.encoder
    sizes = Counter(part for part in encoder.others.values() if part not in given)
    optional = [part for part in sizes if part != OFFSET]
    found = []
    for length in range(len(optional) + 1):
        for chosen in combinations(optional, length):
            kept = {*chosen, OFFSET} - given
            fits = len(encoder.features) + sum(sizes[part] for part in kept) == count
            if fits and (WEIGHTS not in kept or TARGET in kept | given):
                others = (column for column, part in encoder.others.items() if part in kept)
                found.append(sorted([*encoder.features, *others]))
    return found


def _by_position(heading: Heading, shape: Shape, parts: dict[int, str]) -> Selection:
    encoder, left = shape.encoder, [c for c in range(heading.width) if c not in parts]
    whole = [column for column in left if column < heading.width - heading.spare]
    readings = [
        dict(zip(layout, columns, strict=True))
        for columns in ([left] if whole == left else [left, whole])
        for layout in _layouts(shape, set(parts.values()), len(columns))
    ]
    if not readings:
        return _beside_labels(heading, shape, parts, whole)

    def places(reading: dict[int, int], columns: Sequence[int]) -> tuple[int | None, ...]:
        return tuple(map(reading.get, columns))

    needed = [*encoder.features, *(c for c, part in encoder.others.items() if part == OFFSET)]
    if len({places(reading, needed) for reading in readings}) > 1:
        raise ValueError(
            f"has {len(left)} columns with no names, which match the model's in more than one way; "
            "say which are not features with target (--target) and ignore (--ignore)"
        )
    for column, part in encoder.others.items():
        found = {reading.get(column) for reading in readings}
        unused = part in (IGNORED, ROW_NAMES, IDENTIFIERS, EMPTY)
        if not unused and len(found) == 1 and (place := found.pop()) is not None:
            parts[place] = part
    return Selection(heading, [readings[0][column] for column in encoder.features], parts)


def _beside_labels(
    heading: Heading, shape: Shape, parts: dict[int, str], left: list[int]
) -> Selection:
    """For a model that knows only where its labels, weights and offset were."""
    features, given = shape.encoder.features, set(parts.values())
    if TARGET not in shape.encoder.others.values():
        places = {
            p: at for p, at in {TARGET: shape.target, **shape.roles}.items() if p not in given
        }
        if len(left) == len(features) + 1 and TARGET in places:
            places = {TARGET: places[TARGET]}
        if len(left) == len(features) + len(places) and set(places.values()) <= set(left):
            parts |= {at: part for part, at in places.items() if isinstance(at, int)}
            left = [column for column in left if column not in parts]
            found = dict(zip(sorted(features), left, strict=True))
            return Selection(heading, [found[column] for column in features], parts)
    if len(left) == len(features) + 1 and TARGET not in given:
        raise ValueError(
            "has one column more than the model; say which is the label with target (--target)"
        )
    raise ValueError(
        f"has {counted(len(left), 'column')} of features, and the model has {len(features)}"
    )
