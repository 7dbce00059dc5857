"""What a model remembers of its table, so that it can take another."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import Any, Self

from pyhog._files import dates
from pyhog._files.table import Heading


@dataclass(frozen=True)
class Style:
    """How a column's words are read as amounts."""

    is_date: bool = False
    convention: Any = None
    """The order of day and month, or a decimal mark that is not the file's."""
    unit: str = ""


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

    @property
    def width(self) -> int:
        return len(self.levels) - self.has_baseline

    def shown(self) -> Sequence[str]:
        levels, hidden = self.levels, self.commonest
        return [*levels[:hidden], *levels[hidden + 1 :]] if self.has_baseline else levels


_SAVED = ("column", "levels", "commonest", "has_baseline")


@dataclass(frozen=True)
class Encoder:
    """Its columns are the amounts, then their indicators, then each factor's levels."""

    heading: Heading
    amounts: Sequence[int]
    """Positions in the table, as are the keys below."""
    factors: Sequence[Factor] = ()
    others: Mapping[int, str] = field(default_factory=dict)
    styles: Mapping[int, Style] = field(default_factory=dict)
    """Those that are not plain."""
    means: Sequence[float] | None = None
    """What fills each amount's gaps. None if they are refused."""
    indicated: Sequence[int] = ()
    """Places among the amounts."""

    @property
    def features(self) -> list[int]:
        return [*self.amounts, *(factor.column for factor in self.factors)]

    @property
    def starts(self) -> list[int]:
        """Of each factor's columns, and then the end."""
        starts = [len(self.amounts) + len(self.indicated)]
        for factor in self.factors:
            starts.append(starts[-1] + factor.width)
        return starts

    @property
    def width(self) -> int:
        return self.starts[-1]

    def level_names(self, factor: Factor, levels: Sequence[str]) -> list[str]:
        name = self.heading.name(factor.column)
        return [f"{name}={level}" if level else f"{name} is missing" for level in levels]

    @cached_property
    def names(self) -> tuple[str, ...] | None:
        heading = self.heading
        if not (self.factors or self.indicated):
            return heading.names and tuple(heading.names[column] for column in self.amounts)  # type: ignore[return-value]
        return (
            *map(heading.name, self.amounts),
            *(f"{heading.name(self.amounts[place])} is missing" for place in self.indicated),
            *(name for each in self.factors for name in self.level_names(each, each.shown())),
        )

    def with_baselines(self, *, intercept: bool) -> Self:
        """With no intercept, the first factor's levels stand in for one."""
        factors = [
            replace(factor, has_baseline=intercept or place > 0)
            for place, factor in enumerate(self.factors)
        ]
        return replace(self, factors=factors)

    def plain(self) -> dict[str, Any]:
        """For JSON and for pickles. docs/files.md specifies it."""
        return {
            "header": self.heading.names and list(self.heading.names),
            "width": self.heading.width,
            "amounts": list(self.amounts),
            "means": None if self.means is None else list(self.means),
            "indicated": list(self.indicated),
            "styles": [{"column": at} | asdict(style) for at, style in self.styles.items()],
            "factors": [
                {name: getattr(factor, name) for name in _SAVED} for factor in self.factors
            ],
            "others": [{"column": at, "part": part} for at, part in self.others.items()],
        }

    @classmethod
    def from_plain(cls, plain: dict[str, Any]) -> Self:
        styles = {each["column"]: {**each} for each in plain["styles"]}
        encoder = cls(
            Heading(plain["header"], plain["width"]),
            plain["amounts"],
            [Factor(**each) for each in plain["factors"]],
            {each["column"]: each["part"] for each in plain["others"]},
            {each.pop("column"): Style(**each) for each in styles.values()},
            plain["means"],
            plain["indicated"],
        )
        if not encoder._is_sound():
            raise ValueError("its encoder does not agree with itself")
        return encoder

    def _is_sound(self) -> bool:
        names, width, count = self.heading.names, self.heading.width, len(self.amounts)
        columns = [*self.features, *self.others]
        words = [names or (), *(factor.levels for factor in self.factors)]
        return (
            all(type(each) is int for each in (*columns, *self.indicated))
            and len(columns) == width
            and sorted(columns) == list(range(width))
            and (names is None or len(names) == width)
            and all(set(map(type, each)) <= {str} for each in words)
            and all(factor.commonest in range(len(factor.levels)) for factor in self.factors)
            and all(0 <= place < count for place in self.indicated)
            and (self.means is None or sum(map(math.isfinite, self.means)) == count)
            and all(
                style.convention in (None, *(dates.ORDERS if style.is_date else ".,"))
                for style in self.styles.values()
            )
        )

    def __getstate__(self) -> dict[str, Any]:
        return self.plain()

    def __setstate__(self, plain: dict[str, Any]) -> None:
        vars(self).update(vars(self.from_plain(plain)))
