"""What each subcommand does."""

import argparse
import errno
import json
import math
import os
import sys
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

import pyhog
from pyhog import _losses
from pyhog._files.read import spooled
from pyhog._model.summary import printable


def say(message: object) -> None:
    print(" ".join(str(message).splitlines()), file=sys.stderr)


def _reading_options(arguments: argparse.Namespace) -> dict[str, Any]:
    hints = ("header", "delimiter", "decimal", "encoding", "index_base")
    return {name: getattr(arguments, name) for name in ("target", "ignore", "threads", *hints)}


def _say_what_was_read(rows: int, sample: pyhog.Data) -> None:
    where = "the label" if sample.target is None else f"column {sample.target!r}"
    target = "no labels" if sample.y is None else f"the target is {where}"
    say(f"Read {rows:,} rows x {sample.X.shape[1]:,} columns; {target}.")


def _plain(value: float | None) -> float | None:
    """For JSON, which has no NaN."""
    return None if value is None or math.isnan(value) else value


def _labels(values: NDArray[Any]) -> list[Any]:
    whole = (
        values.dtype.kind == "f"
        and (values == values.round()).all()
        and (abs(values) < 2**53).all()
    )
    return list((values.astype(np.int64) if whole else values).tolist())


def _described(model: pyhog.Model) -> dict[str, Any]:
    names = (
        "loss",
        "l2",
        "rows",
        "objective",
        "converged",
        "epochs",
        "target",
        "index_base",
        "names",
        "intercept",
    )
    return {name: getattr(model, name) for name in names} | {
        "classes": None if model.classes is None else _labels(model.classes),
        "coef": model.coef.tolist(),
        "stderr": None if model.stderr is None else list(map(_plain, model.stderr.tolist())),
        "intercept_stderr": _plain(model.intercept_stderr),
    }


def _check_output(output: Path, file: str) -> None:
    """Fails now, not after the fit."""
    if output.is_dir():
        raise IsADirectoryError(errno.EISDIR, os.strerror(errno.EISDIR), str(output))
    if not output.exists() and not os.access(output.resolve().parent, os.W_OK):
        raise ValueError(f"cannot write {output}: its folder is missing or read-only")
    if output.exists() and Path(file).exists() and output.samefile(file):
        raise ValueError(f"the model would overwrite its data, {file}")


def fit(arguments: argparse.Namespace) -> None:
    if arguments.output:
        _check_output(arguments.output, arguments.file)
    if arguments.stream:
        with spooled(arguments.file, **_reading_options(arguments)) as data:
            _say_what_was_read(data.X.rows, data.X[0])
            model = _fitted(arguments, data, data.X.rows, data.X.labels)
    else:
        data = pyhog.read(arguments.file, **_reading_options(arguments))
        assert data.y is not None
        _say_what_was_read(data.X.shape[0], data)
        model = _fitted(arguments, data, len(data.y), data.y)
    if arguments.output:
        model.save(arguments.output)
    say(
        f"Saved {arguments.output}."
        if arguments.output
        else "The model was not saved; -o MODEL does that."
    )
    if arguments.json:
        print(json.dumps(_described(model)))
    else:
        print(model.summary() if arguments.stderr else model._heading())


def _fitted(
    arguments: argparse.Namespace, data: pyhog.Data, rows: int, labels: NDArray[Any]
) -> pyhog.Model:
    others = labels[labels != labels[0]]
    two_labels = labels.dtype.kind != "f" or (len(others) > 0 and (others == others[0]).all())
    loss: _losses.Loss = _losses.LOGISTIC if two_labels else _losses.SQUARED
    loss = _losses.named(arguments.loss) if arguments.loss else loss
    default_l2 = 1 / rows if loss.classifies and not arguments.stderr else 0
    return pyhog.fit(
        data,
        loss=cast(Any, loss.name),
        l2=default_l2 if arguments.l2 is None else arguments.l2,
        intercept=not arguments.no_intercept,
        progress=sys.stderr.isatty(),
        **{
            name: getattr(arguments, name)
            for name in ("tol", "stderr", "threads", "seed", "max_epochs")
        },
    )


def _score(model: pyhog.Model, predicted: NDArray[Any], y: NDArray[Any] | None) -> dict[str, float]:
    if y is None:
        return {}
    loss, classes = _losses.named(model.loss), model.classes
    if classes is None:
        return loss.score(predicted, y)
    if (classes.dtype.kind in "UO") != (y.dtype.kind == "U"):
        classes, predicted, y = (
            np.array(_labels(each)).astype(str) for each in (classes, predicted, y)
        )
    if not (known := np.isin(y, classes)).all():
        warnings.warn(
            f"the accuracy is n/a: the file has the label {_labels(y[~known][:1])[0]!r}, and the "
            f"model's are {_labels(classes)}",
            stacklevel=1,
        )
        return {}
    return loss.score(predicted, y)


def _print_rows(columns: Iterable[list[Any]]) -> None:
    rows = zip(*columns, strict=True)
    sys.stdout.writelines("\t".join(printable(str(cell)) for cell in row) + "\n" for row in rows)


def predict(arguments: argparse.Namespace) -> None:
    model = pyhog.load(arguments.model)
    if arguments.proba and model.classes is None:
        raise ValueError("--proba needs a logistic model")
    data = pyhog.read(arguments.file, like=model, **_reading_options(arguments))
    _say_what_was_read(data.X.shape[0], data)
    loss = _losses.named(model.loss)
    margins = model.decision_function(data.X, threads=arguments.threads)
    predicted = loss.predictions(margins, model.classes)
    shown = predicted.tolist() if model.classes is None else _labels(predicted)
    score = _score(model, predicted, data.y)
    extra: dict[str, Any] = {}
    if arguments.proba and model.classes is not None:
        extra = {
            "classes": _labels(model.classes),
            "probabilities": loss.probabilities(margins).tolist(),
        }
    if arguments.json:
        print(json.dumps({"rows": len(shown), **score, "predictions": shown, **extra}))
    elif extra:
        first, second = extra["classes"]
        say(f"Columns: the prediction, then the probabilities of {first!r} and {second!r}.")
        _print_rows([shown, *map(list, zip(*extra["probabilities"], strict=True))])
    else:
        _print_rows([shown])
    sys.stdout.flush()
    for name, value in score.items():
        say(
            f"Accuracy: {value:.2%}"
            if name == "accuracy"
            else f"Root mean squared error: {value:.6g}"
        )


def show(arguments: argparse.Namespace) -> None:
    model = pyhog.load(arguments.model)
    print(json.dumps(_described(model)) if arguments.json else model.summary())
