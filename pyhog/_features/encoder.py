"""What a model remembers of its table, so that it can take another."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from itertools import chain
from typing import Any, Self

from pyhog._files.dates import HOURS_FIRST, USUAL_FIRST_YEAR, Convention
from pyhog._files.table import Heading, Meaning

KINDS: tuple[Meaning, ...] = ("number", "moment", "duration")


@dataclass(frozen=True)
class Style:
    """What a column's numbers are, and how its words are read as such."""

    kind: Meaning = "number"
    unit: str = ""
    decimal: str | None = None
    """A mark that is not the table's."""
    dates: Convention = field(default_factory=Convention)


PLAIN = Style()


@dataclass(frozen=True)
class Factor:
    column: int
    levels: Sequence[str]
    commonest: int
    has_baseline: bool = False
    """If so, the commonest level has no column of its own."""
    rare: int = field(default=0, compare=False)
    """How many levels were in only a few rows. It is not saved."""
    is_text: bool = False
    """If so, it has no levels to speak of, and its cells are passed on as they are."""

    @property
    def width(self) -> int:
        return len(self.levels) - self.has_baseline

    def shown(self) -> Sequence[str]:
        levels, hidden = self.levels, self.commonest
        return [*levels[:hidden], *levels[hidden + 1 :]] if self.has_baseline else levels


_SAVED = ("column", "levels", "commonest", "has_baseline", "is_text")


@dataclass(frozen=True)
class Encoder:
    """Its columns are the numeric ones, then their indicators, then each factor's levels."""

    heading: Heading
    numeric: Sequence[int]
    """Positions in the table, as are the keys below."""
    factors: Sequence[Factor] = ()
    others: Mapping[int, str] = field(default_factory=dict)
    styles: Mapping[int, Style] = field(default_factory=dict)
    """Those that are not plain."""
    means: Sequence[float] | None = None
    """What fills each numeric column's gaps. None if they are refused."""
    indicated: Sequence[int] = ()
    """Places among the numeric columns."""
    decimal: str | None = None
    """The table's mark, if it showed one."""
    gaps: Sequence[str] = ()
    """Further spellings of a gap."""
    knows_durations: bool = False
    """If not, it may have taken them for moments or for plain numbers."""
    is_coded: bool = False
    """If so, it makes a `Coded` for a formula: one column for each feature, with the gaps left."""

    @cached_property
    def factors_by_name(self) -> dict[str, Factor]:
        return {self.heading.name(each.column): each for each in self.factors}

    @cached_property
    def left_out(self) -> dict[str, str]:
        """The part that each column has, if it is not a feature."""
        parts = self.others.keys() - self.features
        return {self.heading.name(column): self.others[column] for column in parts}

    def spans(self) -> dict[str, slice]:
        """Each factor's columns."""
        pairs = zip(self.factors, self.starts, strict=False)
        return {self.heading.name(each.column): slice(at, at + each.width) for each, at in pairs}

    def baselines(self) -> list[str]:
        shortened = (each for each in self.factors if each.has_baseline)
        return [self.level_names(each, [each.levels[each.commonest]])[0] for each in shortened]

    def only(self, names: Collection[str]) -> Self:
        """For a coded one. The other features are ignored."""
        kept = {column for column in self.features if self.heading.name(column) in names}
        means = self.means and [
            m for m, at in zip(self.means, self.numeric, strict=True) if at in kept
        ]
        return replace(
            self,
            numeric=[column for column in self.numeric if column in kept],
            factors=[factor for factor in self.factors if factor.column in kept],
            others={**dict.fromkeys(set(self.features) - kept, "ignored"), **self.others},
            means=means,
        )

    @property
    def features(self) -> list[int]:
        return [*self.numeric, *(factor.column for factor in self.factors)]

    @property
    def starts(self) -> list[int]:
        """Of each factor's columns, and then the end."""
        starts = [len(self.numeric) + len(self.indicated)]
        for factor in self.factors:
            starts.append(starts[-1] + factor.width)
        return starts

    @property
    def width(self) -> int:
        return len(self.features) if self.is_coded else self.starts[-1]

    def level_names(self, factor: Factor, levels: Sequence[str]) -> list[str]:
        name = self.heading.name(factor.column)
        prefix, missing = f"{name}=", f"{name} is missing"
        return [prefix + level if level else missing for level in levels]

    @cached_property
    def names(self) -> tuple[str, ...] | None:
        heading = self.heading
        if self.is_coded:
            return tuple(map(heading.name, self.features))
        if not (self.factors or self.indicated):
            return heading.names and tuple(heading.names[column] for column in self.numeric)  # type: ignore[return-value]
        return (
            *map(heading.name, self.numeric),
            *(f"{heading.name(self.numeric[place])} is missing" for place in self.indicated),
            *chain.from_iterable(self.level_names(each, each.shown()) for each in self.factors),
        )

    def with_baselines(self, *, intercept: bool) -> Self:
        """With no intercept, the first factor's levels stand in for one."""
        factors = [
            replace(factor, has_baseline=intercept or place > 0)
            for place, factor in enumerate(self.factors)
        ]
        return replace(self, factors=factors)

    def plain(self) -> dict[str, Any]:
        """For JSON and for pickles. docs/formats.md specifies it."""
        return {
            "header": self.heading.names and list(self.heading.names),
            "width": self.heading.width,
            "amounts": list(self.numeric),
            "means": None if self.means is None else list(self.means),
            "indicated": list(self.indicated),
            "styles": [
                {"column": at} | asdict(style) | {"dates": style.dates.words()}
                for at, style in self.styles.items()
            ],
            "delimiter": self.heading.delimiter,
            "decimal": self.decimal,
            "gaps": list(self.gaps),
            "knows_durations": self.knows_durations,
            "is_coded": self.is_coded,
            "factors": [
                {name: getattr(factor, name) for name in _SAVED} for factor in self.factors
            ],
            "others": [{"column": at, "part": part} for at, part in self.others.items()],
        }

    @classmethod
    def from_plain(cls, plain: dict[str, Any]) -> Self:
        plain = plain if "knows_durations" in plain else _from_version_2(plain)
        encoder = cls(
            Heading(plain["header"], plain["width"], delimiter=plain["delimiter"]),
            plain["amounts"],
            [Factor(**each) for each in plain["factors"]],
            {each["column"]: each["part"] for each in plain["others"]},
            {
                s["column"]: Style(s["kind"], s["unit"], s["decimal"], Convention.of(s["dates"]))
                for s in plain["styles"]
            },
            **{
                name: plain[name]
                for name in ("means", "indicated", "decimal", "gaps", "knows_durations")
            },
            is_coded=bool(plain.get("is_coded")),
        )
        if not encoder._is_sound():
            raise ValueError("its encoder does not agree with itself")
        return encoder

    def _is_sound(self) -> bool:
        names, width, count = self.heading.names, self.heading.width, len(self.numeric)
        # A formula may use the column of weights.
        columns = [*self.features, *(self.others.keys() - self.features * self.is_coded)]
        words = [names or (), self.gaps, *(factor.levels for factor in self.factors)]
        return (
            all(type(each) is int for each in (*columns, *self.indicated))
            and len(columns) == width
            and sorted(columns) == list(range(width))
            and (names is None or len(names) == width)
            and all(set(map(type, each)) <= {str} for each in words)
            and all(factor.commonest in range(len(factor.levels)) for factor in self.factors)
            and all(0 <= place < count for place in self.indicated)
            and (self.means is None or sum(map(math.isfinite, self.means)) == count)
            and all(at in range(width) and s.kind in KINDS for at, s in self.styles.items())
            and {self.decimal, *(each.decimal for each in self.styles.values())} <= {None, ".", ","}
        )

    def __getstate__(self) -> dict[str, Any]:
        return self.plain()

    def __setstate__(self, plain: dict[str, Any]) -> None:
        vars(self).update(vars(self.from_plain(plain)))


def _from_version_2(plain: dict[str, Any]) -> dict[str, Any]:
    def style(old: dict[str, Any]) -> dict[str, Any]:
        if old["is_date"]:
            words = Convention(old["convention"], HOURS_FIRST, USUAL_FIRST_YEAR).words()
            return old | {"kind": "moment", "decimal": None, "dates": words}
        return old | {"kind": "number", "decimal": old["convention"], "dates": []}

    added = {"delimiter": None, "decimal": None, "gaps": (), "knows_durations": False}
    return plain | added | {"styles": list(map(style, plain["styles"]))}
