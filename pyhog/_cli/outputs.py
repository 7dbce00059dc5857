"""The model and the report that a command writes."""

import argparse
import errno
import os
from collections.abc import Iterable
from pathlib import Path

from pyhog._api import Data, Model
from pyhog._cli.messages import say
from pyhog._files.table import Note
from pyhog._model import figures
from pyhog._report import page


def _check(what: str, output: Path, file: str) -> None:
    if output.is_dir():
        raise IsADirectoryError(errno.EISDIR, os.strerror(errno.EISDIR), str(output))
    folder = output.resolve().parent
    if not output.exists() and not (folder.is_dir() and os.access(folder, os.W_OK)):
        raise ValueError(f"cannot write {output}: its folder is missing, read-only or not a folder")
    if output.exists() and Path(file).exists() and output.samefile(file):
        raise ValueError(f"the {what} would overwrite its data, {file}")


def check(arguments: argparse.Namespace) -> None:
    """Fails now, not after the fit."""
    output, report = arguments.output, arguments.report
    if output:
        _check("model", output, arguments.file)
    if report:
        _check("report", report, arguments.file)
        if output and output.resolve() == report.resolve():
            raise ValueError(f"the report would overwrite the model, {output}")
        figures.new_figure()


def write(
    arguments: argparse.Namespace, model: Model, rows: Data | None, notes: Iterable[Note]
) -> None:
    if arguments.output:
        model.save(arguments.output)
        say(f"Saved {arguments.output}.")
    else:
        say("The model was not saved; -o MODEL does that.")
    if arguments.report:
        page.write(arguments.report, model, rows, [note.text for note in notes])
        say(f"Wrote {arguments.report}.")
