"""What the commands have in common: argument types, progress bars, and how they end."""

import argparse
import math
import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, NoReturn

from tqdm import tqdm

import pyhog


def run(main: Callable[[], None]) -> NoReturn:
    """A user's mistake is one line and status 1; Ctrl-C and a closed pipe are silent."""
    try:
        main()
        sys.stdout.flush()
    except KeyboardInterrupt:
        sys.exit(130)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(141)
    except (ValueError, OSError, MemoryError, ImportError, pyhog.DivergenceError) as error:
        sys.exit(f"error: {error}")
    sys.exit(0)


def say(message: str) -> None:
    """Standard output is for results."""
    tqdm.write(message, file=sys.stderr)


def progress_bar(total: int, what: str) -> "tqdm[NoReturn]":
    # A log gets a line now and then; a terminal gets a bar that leaves nothing behind.
    live = sys.stderr.isatty()
    layout = "{l_bar}{bar}| {n_fmt}/{total_fmt} [{elapsed}<{remaining}]"
    return tqdm(
        total=total, desc=what, bar_format=layout, leave=not live, mininterval=0.1 if live else 10
    )


def count(text: str) -> int:
    """A whole number from 1 up, such as 1000 or 1e6."""
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not (value >= 1 and value.is_integer()):
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from 1 up")
    return int(value)


def list_of(item: Callable[[str], Any]) -> dict[str, Any]:
    """Keywords for add_argument: a list written `1 2 4` or `1,2,4`, without repeats."""

    class Flatten(argparse.Action):
        def __call__(self, parser: Any, namespace: Any, words: Any, flag: Any = None) -> None:
            try:
                items = [item(part) for word in words for part in word.split(",")]
            except argparse.ArgumentTypeError as error:
                raise argparse.ArgumentError(self, str(error)) from None
            setattr(namespace, self.dest, list(dict.fromkeys(items)))

    return {"nargs": "+", "action": Flatten}


def one_of(*choices: str) -> Callable[[str], str]:
    def check(text: str) -> str:
        if text not in choices:
            raise argparse.ArgumentTypeError(f"{text!r} is not one of {', '.join(choices)}")
        return text

    return check


def add_output_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("results")
    group.add_argument(
        "--out",
        type=Path,
        default=Path("results/local"),
        metavar="FOLDER",
        help="where the JSON and Markdown go (default: %(default)s)",
    )
    group.add_argument(
        "--redraw", type=Path, metavar="JSON", help="report an earlier run, and measure nothing"
    )
