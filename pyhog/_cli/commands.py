"""What each subcommand does."""

import argparse
import errno
import json
import os
import sys
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

import pyhog
from pyhog import _losses
from pyhog._binding.arrays import as_weights
from pyhog._files.read import spooled
from pyhog._model.summary import plain_labels, printable

SCORES = {
    "accuracy": "Accuracy: {:.2%}",
    "rmse": "Root mean squared error: {:.6g}",
    "mae": "Mean absolute error: {:.6g}",
    "deviance": "Mean deviance: {:.6g}",
}


def say(message: object) -> None:
    print(" ".join(str(message).splitlines()), file=sys.stderr)


def _reading_options(arguments: argparse.Namespace) -> dict[str, Any]:
    columns = ("target", "ignore", "weights", "offset")
    hints = ("header", "delimiter", "decimal", "encoding", "index_base")
    return {name: getattr(arguments, name) for name in (*columns, "threads", *hints)}


def _say_what_was_read(rows: int, sample: pyhog.Data) -> None:
    where = "the label" if sample.target is None else f"column {sample.target!r}"
    target = "no labels" if sample.y is None else f"the target is {where}"
    say(f"Read {rows:,} rows x {sample.X.shape[1]:,} columns; {target}.")


def _plain(values: Any) -> Any:
    """For JSON, which has no NaN."""
    return None if values is None else np.where(np.isnan(values), np.array(None), values).tolist()


def _described(model: pyhog.Model) -> dict[str, Any]:
    names = (
        "loss",
        "power",
        "delta",
        "l1",
        "l2",
        "standardize",
        "rows",
        "objective",
        "converged",
        "epochs",
        "target",
        "index_base",
        "names",
    )
    return {name: getattr(model, name) for name in names} | {
        "classes": None if model.classes is None else plain_labels(model.classes),
        "intercept": _plain(model.intercept),
        "coef": model.coef.tolist(),
        "stderr": _plain(model.stderr),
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
    if arguments.cv is not None and (arguments.stream or arguments.stderr or arguments.cv < 2):
        raise ValueError("--cv needs at least 2 folds, and goes with neither --stream nor --stderr")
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
    loss = arguments.loss or (_losses.LOGISTIC if two_labels else _losses.SQUARED).name
    same = ("power", "delta", "standardize", "tol", "threads", "seed", "max_epochs")
    options: dict[str, Any] = {name: getattr(arguments, name) for name in same} | {
        "loss": loss,
        "intercept": not arguments.no_intercept,
        "progress": sys.stderr.isatty(),
    }
    if arguments.cv:
        return _cross_validated(arguments, data, options)
    l1, needs_l2 = arguments.l1 or 0, _losses.named(loss).classifies and not arguments.stderr
    l2 = (needs_l2 and not l1) / rows if arguments.l2 is None else arguments.l2
    model = pyhog.fit(data, l1=l1, l2=l2, stderr=arguments.stderr, **options)
    if l1:
        say(f"{np.count_nonzero(model.coef):,} of {model.coef.size:,} coefficients are not zero.")
    return model


def _cross_validated(
    arguments: argparse.Namespace, data: pyhog.Data, options: dict[str, Any]
) -> pyhog.Model:
    l1, l2 = arguments.l1 or 0, arguments.l2 or 0
    ratio = l1 / (l1 + l2) if l1 + l2 else float(arguments.l1 is None)
    path = pyhog.path(data, l1_ratio=ratio, folds=arguments.cv, **options)
    assert path.best
    assert path.scores is not None
    last = "; it is the smallest tried, so less may be better" * (path.best is path.models[-1])
    say(
        f"The best of {len(path.models)} penalties has a held-out loss of {path.scores.min():.6g}, "
        f"and {np.count_nonzero(path.best.coef):,} coefficients that are not zero{last}."
    )
    return path.best


def _score(model: pyhog.Model, predicted: NDArray[Any], data: pyhog.Data) -> dict[str, float]:
    loss, classes, y = model._loss(), model.classes, data.y
    weights = None if data.weights is None else as_weights(data.weights, len(predicted))
    if y is None or (weights is not None and not weights.any()):
        return {}
    if classes is None:
        return loss.score(predicted, y.astype(float), weights) if y.dtype.kind in "fb" else {}
    if (classes.dtype.kind in "UO") != (y.dtype.kind == "U"):
        classes, predicted, y = (
            np.array(plain_labels(each)).astype(str) for each in (classes, predicted, y)
        )
    if not (known := np.isin(y, classes)).all():
        warnings.warn(
            f"the accuracy is n/a: the file has the label {plain_labels(y[~known][:1])[0]!r}, and "
            f"the model's are {plain_labels(classes)}",
            stacklevel=1,
        )
        return {}
    return loss.score(predicted, y, weights)


def _print_rows(columns: Iterable[list[Any]]) -> None:
    rows = zip(*columns, strict=True)
    sys.stdout.writelines("\t".join(printable(str(cell)) for cell in row) + "\n" for row in rows)


def predict(arguments: argparse.Namespace) -> None:
    model = pyhog.load(arguments.model)
    if arguments.proba and model.classes is None:
        raise ValueError("--proba needs a logistic model")
    data = pyhog.read(arguments.file, like=model, **_reading_options(arguments))
    _say_what_was_read(data.X.shape[0], data)
    if model.has_offset and data.offset is None:
        warnings.warn("the model had an offset, which is 0 here; see --offset", stacklevel=1)
    loss = model._loss()
    margins = model.decision_function(data.X, offset=data.offset, threads=arguments.threads)
    predicted = loss.predictions(margins, model.classes)
    shown = predicted.tolist() if model.classes is None else plain_labels(predicted)
    score = _score(model, predicted, data)
    extra: dict[str, Any] = {}
    if arguments.proba and model.classes is not None:
        extra = {
            "classes": plain_labels(model.classes),
            "probabilities": loss.probabilities(margins).tolist(),
        }
    if arguments.json:
        print(json.dumps({"rows": len(shown), **score, "predictions": shown, **extra}))
    elif extra:
        *others, last = map(repr, extra["classes"])
        say(f"Columns: the prediction, then the probabilities of {', '.join(others)} and {last}.")
        _print_rows([shown, *map(list, zip(*extra["probabilities"], strict=True))])
    else:
        _print_rows([shown])
    sys.stdout.flush()
    for name, value in score.items():
        say(SCORES[name].format(value))


def show(arguments: argparse.Namespace) -> None:
    model = pyhog.load(arguments.model)
    print(json.dumps(_described(model)) if arguments.json else model.summary())
