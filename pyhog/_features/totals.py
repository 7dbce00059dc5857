"""Rows of totals, which are not observations and would outweigh all that are."""

from collections.abc import Collection, Sequence

from pyhog._features.tally import Tally
from pyhog._files.table import Note, listed

WORDS = frozenset(
    spell(word) + end
    for word in ("total", "totals", "grand total", "subtotal")
    for spell in (str.lower, str.upper, str.title, str.capitalize)
    for end in ("", ":")
)


def _in_column(tally: Tally, column: int) -> list[str]:
    counts = tally.words[column].counts if column in tally.words else {}
    return sorted(word for word in WORDS if word in counts)


def word_in(row: Sequence[str]) -> int | None:
    """The column that names a row as one of totals."""
    return next((column for column, cell in enumerate(row) if cell in WORDS), None)


def is_a_level(word: str, column: int, tally: Tally) -> bool:
    """By a tally of the other rows."""
    return word in _in_column(tally, column)


def doubts(tally: Tally, columns: Collection[int]) -> list[Note]:
    return [
        Note(
            f"Kept the rows with {word!r} in {listed([tally.heading.name(column)])}. If they are "
            "sums of others, remove them; if not, say so with categorical (--categorical).",
            True,
        )
        for column in sorted(tally.words.keys() & columns)
        for word in _in_column(tally, column)[:1]
    ]
