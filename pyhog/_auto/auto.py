"""From a raw table to a validated model."""

from collections.abc import Sequence
from typing import Any

from pyhog import _losses
from pyhog._auto.job import Job
from pyhog._auto.table import Columns
from pyhog._features.columns import Column, listed_columns
from pyhog._features.data import warn
from pyhog._model.model import Model


def auto(
    table: Any,
    target: str,
    *,
    loss: _losses.Name | None = None,
    ignore: Sequence[Column] = (),
    categorical: Sequence[Column] = (),
    text: Sequence[str] = (),
    sample_weight: Any = None,
    groups: str | None = None,
    time: str | bool | None = None,
    power: float = 1.5,
    delta: float = 1.0,
    quantile: float = 0.5,
    threads: int | None = None,
    seed: int = 0,
    progress: bool | None = None,
    **reading: Any,
) -> Model:
    """Choose a loss, terms and their penalties for a table, and fit them.

    Up to a fifth of the rows are held out while it chooses and fits, and give `model.validation`.
    The same terms and penalties are then fitted to all the rows. `model.formula` has the terms.

    Args:
        table: A file's path, as for `read`; or a pandas, Polars or Arrow frame.
        target: The name of the column to predict.
        loss: As for `fit`. By default it is logistic for labels or two values, Poisson for counts,
            and for other numbers whichever of the squared and Poisson losses fits better.
        ignore: Columns to leave out.
        categorical, text: Columns to take as levels, or as free text, whatever they look like.
        sample_weight: A column's name, or a weight for each row of a frame.
        groups: The column, such as a customer, whose rows belong together. Validation is then on
            whole groups, and the column is not a feature.
        time: The column that orders the rows, or True if they are in order. Validation is then on
            the latest.
        power, delta, quantile: The parameters of those losses that have one.
        threads: As for `fit`.
        seed: It draws the rows for validation. On one thread, it fixes every bit of the result.
        progress: Show a bar on standard error. By default, in a terminal or a notebook.
        reading: For a file, any of `read`'s header, delimiter, quote, decimal, dates, gaps,
            missing, encoding and sheet.

    Warns:
        UserWarning: A column may be a leak, the model is no better than the intercept, the table
            is too small to validate, or rows or columns were left out.
    """
    columns = Columns(
        target=target,
        ignore=listed_columns(ignore),
        categorical=listed_columns(categorical),
        text=list(map(str, listed_columns(text))),
        groups=groups,
        time=time,
    )
    job = Job.of(columns, loss, (power, delta, quantile), threads, seed, progress)
    data, notes = columns.read(table, sample_weight, job.settings.threads, reading)
    warn(notes, stacklevel=2)
    return job.run(data, are_classes=columns.are_classes(table))
