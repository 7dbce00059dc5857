"""A report as a list of blocks, rendered for a terminal or as Markdown."""

import re
import textwrap
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from tabulate import tabulate

from harness import cli, records


@dataclass(frozen=True)
class Heading:
    text: str
    level: int = 2


@dataclass(frozen=True)
class Table:
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    labels: int = 1
    """How many columns, from the left, are words and not figures."""


@dataclass(frozen=True)
class Image:
    path: Path
    """In the report's own folder."""
    caption: str


Block = Heading | Table | Image | str
Reporter = Callable[[records.Record], list[Block]]


def _printable(text: str) -> str:
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def _markdown_literal(text: str) -> str:
    special = r"[\\`*\[\]<>|~$&]|(?<![^\W_])_|_(?![^\W_])|^[#+-](?=[ #])"
    return re.sub(special, r"\\\g<0>", _printable(text))


def _tabulate(table: Table, style: str, literal: Callable[[str], str]) -> str:
    figures = len(table.header) - table.labels
    return tabulate(
        [[literal(cell) for cell in row] for row in table.rows],
        [literal(cell) for cell in table.header],
        tablefmt=style,
        disable_numparse=True,
        colalign=("left",) * table.labels + ("right",) * figures if table.rows else None,
    )


def as_text(blocks: Sequence[Block]) -> str:
    def render(block: Block) -> str:
        if isinstance(block, Heading):
            text = _printable(block.text)
            return f"{text}\n{'=' * len(text)}" if block.level < 3 else f"{text}:"
        if isinstance(block, Table):
            return _tabulate(block, "simple", _printable)
        if isinstance(block, Image):
            return f"See {_printable(str(block.path))}"
        return textwrap.fill(_printable(block), 100, break_on_hyphens=False)

    return "\n\n".join(map(render, blocks))


def as_markdown(blocks: Sequence[Block]) -> str:
    def render(block: Block) -> str:
        if isinstance(block, Heading):
            return f"{'#' * block.level} {_markdown_literal(block.text)}"
        if isinstance(block, Table):
            return _tabulate(block, "pipe", _markdown_literal)
        if isinstance(block, Image):
            return f"![{_markdown_literal(block.caption)}]({block.path.name})"
        return _markdown_literal(block)

    return "\n\n".join(map(render, blocks)) + "\n"


def publish(record: records.Record, path: Path, reporter: Reporter) -> None:
    """Saves the record, writes its report beside it, and prints the report."""
    records.save(path, record)
    blocks = reporter(record)
    records.write_text(path.with_suffix(".md"), as_markdown(blocks))
    cli.say(f"Wrote {path} and {path.with_suffix('.md').name}")
    print(as_text(blocks))


@contextmanager
def naming_damage(path: Path) -> Iterator[None]:
    try:
        yield
    except (LookupError, TypeError, AttributeError, ZeroDivisionError) as error:
        raise ValueError(f"{path} is damaged: {error!r}") from None


def redraw_with_figures(
    path: Path, kind: str, report: Callable[[records.Record, Path], list[Block]]
) -> None:
    """The figures and the Markdown are written anew, beside the record."""
    record = records.load(path, kind)
    with naming_damage(path):
        blocks = report(record, path.parent)
    records.write_text(path.with_suffix(".md"), as_markdown(blocks))
    print(as_text(blocks))
