"""One drawn table, in every form and in any order of rows, is one model."""

import datetime as dt
import warnings

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pyhog
from pyhog._files import lines, parquet, workbook

ROWS = 120
KINDS = {
    "whole": lambda random: int(random.integers(-5000, 2_000_000)),
    "thousandths": lambda random: int(random.integers(1000, 10_000)) / 1000,
    "real": lambda random: round(random.normal(), 9),
    "truth": lambda random: bool(random.integers(2)),
    "day": lambda random: dt.date(1975, 1, 1) + dt.timedelta(int(random.integers(20_000))),
    "moment": lambda random: dt.datetime(2020, 1, 1) + dt.timedelta(0, int(random.integers(10**8))),
    "duration": lambda random: dt.timedelta(0, int(random.integers(300_000))),
    "word": lambda random: str(random.choice(["red", "a, b", "Ünï", "5+", 'say "x"'])),
}
DIALECTS = {
    "plain": (",", ".", "", "%Y-%m-%d", ""),
    "american": (",", ".", ",", "%m/%d/%y", "N/A"),
    "german": (";", ",", ".", "%d.%m.%Y", "-"),
    "french": ("\t", ",", " ", "%d/%m/%Y", "?"),
}
"""The delimiter, decimal mark, thousands separator, date and gap."""
FORMS = [*DIALECTS, "workbook", "parquet", "pandas", "objects", "polars", "arrow"]


def spelled(cell, point, group, date, gap):
    match cell:
        case None:
            return gap
        case bool() | str():
            return str(cell)
        case int() | float():
            return f"{cell:,}".translate({ord(","): group, ord("."): point})
        case dt.datetime():
            return cell.strftime(f"{date} %H:%M:%S")
        case dt.date():
            return cell.strftime(date)
    return "{}:{:02}:{:02}".format(
        24 * cell.days + cell.seconds // 3600, *divmod(cell.seconds % 3600, 60)
    )


def in_form(form, columns, path):
    """A frame, or the path of a file."""
    if form in DIALECTS:
        delimiter, *spelling = DIALECTS[form]
        words = {name: [spelled(c, *spelling) for c in cells] for name, cells in columns.items()}
        pd.DataFrame(words).to_csv(path, sep=delimiter, index=False)
    elif form == "workbook":
        book = openpyxl.Workbook()
        for row in [list(columns), *zip(*columns.values(), strict=True)]:
            book.active.append(row)
        book.save(path)
    elif form == "parquet":
        pd.DataFrame(columns).to_parquet(path)
    else:
        make = {"pandas": pd.DataFrame, "polars": pl.DataFrame, "arrow": pa.table}.get(form)
        return make(columns) if make else pd.DataFrame(columns, dtype=object)
    return path


def fitted(form, columns, path):
    options = {"l2": 1e-3, "standardize": True, "tol": 1e-12, "threads": 1}
    if form in FORMS[:6]:
        return pyhog.fit(pyhog.read(in_form(form, columns, path)), **options)
    features = {name: cells for name, cells in columns.items() if name != "y"}
    return pyhog.fit(in_form(form, features, path), columns["y"], **options)


def predicted(model, form, columns, path):
    X = in_form(form, columns, path)
    return model.predict(pyhog.read(X, like=model) if X is path else X)


def rows_of(columns, rows):
    return {name: [cells[row] for row in rows] for name, cells in columns.items()}


@pytest.mark.parametrize("form", FORMS)
@settings(max_examples=4)
@given(seed=st.integers(0, 2**32 - 1))
def test_every_form_gives_one_model_that_predicts_from_every_other(tmp_path_factory, form, seed):
    random, path = np.random.default_rng(seed), tmp_path_factory.mktemp("forms") / "table"
    columns = {"y": random.normal(size=ROWS).round(6).tolist()}
    for kind in random.permutation(list(KINDS))[: random.integers(2, 9)]:
        share = random.choice([0, 0.1]) * (kind != "word")
        columns[str(kind)] = [
            None if random.random() < share else KINDS[kind](random) for _ in range(ROWS)
        ]
    with pytest.MonkeyPatch.context() as patch, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Filled|ignoring 1 column.* 'y'|.*read the dates as")
        patch.setattr(lines, "BLOCK_BYTES", 300)
        patch.setattr("pyhog._files.delimited.BYTES_PER_TEXT_COLUMN", 0)
        patch.setattr(workbook, "CELLS_IN_PIECE", 0)
        patch.setattr(parquet, "BATCH_VALUES", 0)
        reference = fitted("arrow", columns, path)
        model = fitted(form, rows_of(columns, random.permutation(ROWS)), path)
        assert model.names == reference.names
        expected = predicted(reference, "arrow", columns, path)
        for other in FORMS:
            np.testing.assert_allclose(predicted(model, other, columns, path), expected, atol=1e-5)
        for other, row in zip([form] * 3 + FORMS[4:], random.permutation(ROWS), strict=False):
            found = predicted(model, other, rows_of(columns, [row]), path)
            np.testing.assert_allclose(found, expected[[row]], atol=1e-5)
