"""What `fit` and `predict` share."""

import argparse
import warnings
from collections.abc import Iterable

from pyhog._api import Data, Model
from pyhog._cli.messages import say
from pyhog._features.read import Request
from pyhog._files.table import Note

QUOTES = {None: None, "double": '"', "single": "'", "none": ""}


def request(arguments: argparse.Namespace, like: Model | None = None) -> Request:
    given = {"categorical": ()} | vars(arguments) | {"quote": QUOTES[arguments.quote]}
    return Request.of(arguments.file, like, **given)


def say_what_was_read(
    rows: int, sample: Data, notes: Iterable[Note], *, labelled: bool, like_a_model: bool = False
) -> None:
    where = "the label" if sample.target is None else f"column {sample.target!r:.60}"
    columns = len(sample._encoder.features) if sample._encoder else sample.X.shape[1]
    target = f"the target is {where}" if labelled else "no labels"
    say(f"Read {rows:,} rows x {columns:,} columns; {target}.")
    for note in notes:
        if note.warns and like_a_model:
            warnings.warn(note.text, stacklevel=1)
        else:
            say(note.text)
