"""What was made of a table's columns, in a few lines."""

import unicodedata
from collections.abc import Sequence

from pyhog._features.columns import EMPTY, IDENTIFIERS, ROW_NAMES
from pyhog._features.encoder import Encoder
from pyhog._features.gaps import Gaps
from pyhog._files.table import Heading, Note, counted, listed

_WHY_LEFT_OUT = {
    ROW_NAMES: "as row numbers or names",
    IDENTIFIERS: "as text that differs in nearly every row",
    EMPTY: "as empty",
}
MOST_COMPARED = 1000
"""Levels. More are codes, in which case may well matter."""


def _lookalikes(levels: Sequence[str]) -> str:
    """Two levels that may be one, spelled in two ways."""
    seen: dict[str, str] = {}
    for level in levels if len(levels) <= MOST_COMPARED else ():
        key = unicodedata.normalize("NFKC", level).casefold().rstrip(".")
        if (other := seen.setdefault(key, level)) != level:
            return f"{other!r:.40} and {level!r:.40}"
    return ""


def described(encoder: Encoder, gaps: Gaps, heading: Heading) -> list[Note]:
    def line(start: str, names: list[str], *, warns: bool = False) -> list[Note]:
        return [Note(f"{start}: {listed(names)}.", warns)] * bool(names)

    styles = {
        column: encoder.styles[column] for column in encoder.numeric if column in encoder.styles
    }
    dated = [heading.name(column) for column, style in styles.items() if style.kind != "number"]
    shares = [heading.name(column) for column, style in styles.items() if style.unit == "%"]
    levels = [
        f"{heading.name(f.column):.40} ({len(f.levels):,})"
        for f in encoder.factors
        if not f.is_text
    ]
    alike = (_lookalikes(factor.levels) for factor in encoder.factors)
    gappy = [
        f"{heading.name(encoder.numeric[place]):.40} ({gaps.counts[place]:,.0f})"
        for place in encoder.indicated
    ]
    missing = counted(int(gaps.counts.sum()), "missing cell")
    notes = [
        *line("Levels" if encoder.is_coded else "Levels, one-hot", levels),
        *line("Kept apart, though they look alike", list(filter(None, alike))),
        *line("Dates and times, in days", dated),
        *line("Percentages, as fractions", shares),
        *line(
            f"Filled {missing} with the column's mean, and added an indicator", gappy, warns=True
        ),
    ]
    for part, why in _WHY_LEFT_OUT.items():
        columns = sorted(column for column, its in encoder.others.items() if its == part)
        # Nobody misses a column that has no name, or that its file marks as an index.
        named = [
            c for c in columns if heading.names and heading.names[c] and c not in heading.row_names
        ]
        warns = bool(named) or part == IDENTIFIERS
        notes += line(f"Left out, {why}", list(map(heading.name, columns)), warns=warns)
    return notes
