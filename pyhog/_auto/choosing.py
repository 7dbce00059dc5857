"""The steps of the search, from a table's columns to penalised terms."""

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Self

from pyhog._auto.fits import Terms
from pyhog._auto.search import Search
from pyhog._auto.split import Split
from pyhog._auto.table import Columns
from pyhog._auto.terms import Axis, axes_of
from pyhog._features.coded import Coded
from pyhog._formula.syntax import quoted

ROUNDS = {"pairs": 2, "triples": 3, "more crosses": 3}
"""After the curves, with how many columns a term may then cross."""
MOST_COLUMNS = 5000
LAST_STEP = "all the rows"
STEPS = ("lines and curves", *ROUNDS, "penalties", LAST_STEP)
Begin = Callable[[str], None]


@contextmanager
def progress_bar(*, shown: bool | None) -> Iterator[Begin]:
    if shown is None:
        shown = "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())
    if not shown:
        yield lambda _step: None
        return
    from tqdm import tqdm  # slow to import

    with tqdm(total=len(STEPS), bar_format="{l_bar}{bar}| [{elapsed}{postfix}]") as bar:

        def begin(step: str) -> None:
            bar.n = STEPS.index(step)
            bar.set_postfix_str(step)

        yield begin
        bar.n = len(STEPS)


@dataclass(frozen=True)
class Features:
    names: list[str]
    axes: list[Axis]
    texts: list[str]
    time: str | None
    """As a formula has it."""

    @classmethod
    def of(cls, coded: Coded, columns: Columns) -> Self:
        encoder = coded.encoder
        places = sorted(set(encoder.features) - encoder.others.keys())
        names = [name for name in map(encoder.heading.name, places) if name != columns.groups]
        texts = [name for name, factor in encoder.factors_by_name.items() if factor.is_text]
        if len(names) > MOST_COLUMNS:
            raise ValueError(
                f"the table has {len(names):,} columns, and the limit for auto is "
                f"{MOST_COLUMNS:,}; use fit or path"
            )
        time = quoted(columns.time) if isinstance(columns.time, str) else None
        return cls(names, list(axes_of(coded, names)), texts, time)


def _squared_error(search: Search) -> float:
    """For losses of numbers, whose own values cannot be compared."""
    (loss, y, weights), margins = search.terms.targets, search.terms.margins
    return float((weights * (loss.predictions(margins[: len(y)], None) - y) ** 2).sum())


def chosen(trials: Sequence[Terms], features: Features, split: Split, begin: Begin) -> Terms:
    """Each trial has a loss of its own, and the better goes on after the curves."""
    # Cells of the past say nothing of the future, so time itself gets only a straight line.
    trend = next((axis for axis in features.axes if axis.text == features.time), None)
    axes = [axis for axis in features.axes if axis.value != features.time]
    begin(STEPS[0])
    for search in (searches := [Search(each, axes, split) for each in trials]):
        search.start(trend)
        search.grow(1 if split.blocks else 0)
    search = min(searches, key=_squared_error) if len(searches) > 1 else searches[0]
    for step, most_axes in ROUNDS.items() if split.blocks else ():
        begin(step)
        if not search.grow(most_axes):
            break
    begin("penalties")
    search.settle()
    # Text can fit any rows, and so comes only after the others have had the residuals.
    if search.add_text(features.texts) and split.blocks and search.grow(2):
        search.settle()
    search.ensure_a_term(features.axes)
    return search.terms
