"""`pyhog predict`: a piece of the file at a time, so that memory does not grow with it."""

import argparse
import io
import json
import shutil
import sys
import warnings
from contextlib import ExitStack, suppress
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyhog._api import Data, Model, load
from pyhog._binding.arrays import Vector
from pyhog._cli import reading
from pyhog._cli.messages import say
from pyhog._cli.score import FORMATS, Score
from pyhog._files.scratch import scratch_file
from pyhog._files.table import Note, counted, printable
from pyhog._machine import limits
from pyhog._model.margins import margins as margins_of
from pyhog._model.summary import as_text, plain_labels

MOST_AT_ONCE = 1 << 20
"""Of margins, since a row may have a thousand."""


def _numbers(values: Vector) -> str:
    """As JSON's list, less its brackets. Python's own repr would take longer than the rest."""
    if np.isfinite(values).all():
        with suppress(ImportError):
            import orjson

            numpy = orjson.OPT_SERIALIZE_NUMPY
            return orjson.dumps(np.ascontiguousarray(values), option=numpy)[1:-1].decode()
    return json.dumps(values.tolist(), separators=(",", ":"))[1:-1]


def _words(model: Model, spelled: list[str], predicted: NDArray[Any]) -> list[str]:
    assert model.classes is not None
    words: list[str] = np.array(spelled, object)[model.classes.searchsorted(predicted)].tolist()
    return words


class _Lines:
    def __init__(self, model: Model) -> None:
        self._model = model
        labels = [] if model.classes is None else list(map(str, plain_labels(model.classes)))
        self._labels = list(map(as_text, labels))
        if risky := [each for each in labels if as_text(each) != printable(each)]:
            warnings.warn(
                f"a spreadsheet would run the label {risky[0]!r:.40} as a formula, so such labels "
                "are printed after a '; --json gives them as they are",
                stacklevel=1,
            )

    def add(self, predicted: NDArray[Any], chances: Vector | None) -> None:
        if not self._labels:
            print(_numbers(predicted).replace(",", "\n"))
            return
        labels = _words(self._model, self._labels, predicted)
        if chances is None:
            print("\n".join(labels))
        else:
            rows = _numbers(chances)[1:-1].replace("],[", "\n%s\t").replace(",", "\t")
            print(f"%s\t{rows}" % tuple(labels))

    def finish(self, totals: dict[str, Any]) -> None:
        pass


class _Json:
    """The lists wait on disk, so that nothing but a whole object is ever printed."""

    def __init__(self, model: Model, stack: ExitStack) -> None:
        self._model = model
        self._classes = [] if model.classes is None else plain_labels(model.classes)
        self._predictions, self._chances = (
            stack.enter_context(io.TextIOWrapper(stack.enter_context(scratch_file()), "ascii"))
            for _ in range(2)
        )
        self._rows, self._has_chances = 0, False

    def add(self, predicted: NDArray[Any], chances: Vector | None) -> None:
        labels, joint = list(map(json.dumps, self._classes)), "," * bool(self._rows)
        text = ",".join(_words(self._model, labels, predicted)) if labels else _numbers(predicted)
        self._predictions.write(joint + text)
        if chances is not None:
            self._chances.write(joint + _numbers(chances))
        self._rows, self._has_chances = self._rows + len(predicted), chances is not None

    def finish(self, totals: dict[str, Any]) -> None:
        lists = {"predictions": self._predictions}
        if self._has_chances:
            totals, lists = (
                totals | {"classes": self._classes},
                lists | {"probabilities": self._chances},
            )
        sys.stdout.write(json.dumps(totals)[:-1])
        for name, file in lists.items():
            sys.stdout.write(f', "{name}": [')
            file.seek(0)
            shutil.copyfileobj(file, sys.stdout)
            sys.stdout.write("]")
        print("}")


def run(arguments: argparse.Namespace) -> None:
    model = load(arguments.model)
    if arguments.proba and model.classes is None:
        raise ValueError("--proba needs a logistic model")
    loss, score, rows = model._loss(), Score(model), 0
    x, threads = (
        model._whole_x(),
        limits.default_threads() if arguments.threads is None else arguments.threads,
    )
    notes: list[Note] = []
    with ExitStack() as stack:
        output = _Json(model, stack) if arguments.json else _Lines(model)
        try:
            for piece in reading.request(arguments, model).piece_by_piece(notes):
                predictions = []
                data = _expanded(model, piece, notes)
                for X, offset in _slabs(data, MOST_AT_ONCE // np.size(model.intercept)):
                    margins = margins_of(X, x, threads, offset)
                    predictions.append(loss.predictions(margins, model.classes))
                    output.add(
                        predictions[-1], loss.probabilities(margins) if arguments.proba else None
                    )
                    rows += len(margins)
                score.include(np.concatenate(predictions), data)
        except ValueError as error:
            if arguments.json or not rows:
                raise
            raise ValueError(
                f"{error}. Only the first {counted(rows, 'row')} were printed"
            ) from None
        output.finish({"rows": rows, **score.result()})
    sys.stdout.flush()
    reading.say_what_was_read(rows, data, notes, labelled=score.rows > 0, like_a_model=True)
    if model.has_offset and data.offset is None:
        warnings.warn("the model had an offset, which is 0 here; see --offset", stacklevel=1)
    if arguments.proba and not arguments.json and model.classes is not None:
        *others, last = map(repr, plain_labels(model.classes))
        say(f"Columns: the prediction, then the probabilities of {', '.join(others)} and {last}.")
    some = f", on the {counted(score.rows, 'row')} with labels" * (score.rows < rows)
    for name, value in score.result().items():
        say(FORMATS[name].format(value) + some)


def _expanded(model: Model, data: Data, notes: list[Note]) -> Data:
    """With the columns, offset and response of any formula. Only its first notes are kept."""
    if not (expansion := model._expansion):
        return data
    notes += [] if notes else expansion.notes(data.X)
    others = {each.word for each in expansion.formula.response.names()} - {
        expansion.formula.target.word
    }
    is_known = data.y is not None and all(name in data.X for name in others)
    y = expansion.response(data.X, data.y) if is_known else None
    return replace(
        data, X=expansion.rows(data.X), y=y, offset=expansion.offset(data.X, data.offset)
    )


def _slabs(data: Any, most_rows: int) -> list[tuple[Any, Any]]:
    if (rows := data.X.shape[0]) <= most_rows:
        return [(data.X, data.offset)]
    slabs = (slice(first, first + most_rows) for first in range(0, rows, most_rows))
    return [(data.X[each], None if data.offset is None else data.offset[each]) for each in slabs]
