"""Reads a LIBSVM or CSV file of numbers, label first, plain or gzipped."""

import gzip
from array import array
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse

from harness.problem import Vector

MOST_COLUMNS = 2**28


def read(path: Path) -> tuple[Any, Vector]:
    content = path.read_bytes()
    try:
        content = gzip.decompress(content) if content.startswith(b"\x1f\x8b") else content
        text = content.decode("utf-8-sig")
    except (EOFError, gzip.BadGzipFile, UnicodeError) as error:
        raise ValueError(f"{path} is not UTF-8 text or whole gzip: {error}") from None
    lines = {
        number: stripped
        for number, line in enumerate(text.splitlines(), 1)
        if (stripped := line.partition("#")[0].strip())
    }
    if not lines:
        raise ValueError(f"{path} has no rows")
    return (
        _read_csv(path, lines) if "," in next(iter(lines.values())) else _read_libsvm(path, lines)
    )


def _read_csv(path: Path, lines: dict[int, str]) -> tuple[Any, Vector]:
    rows = list(lines.values())
    has_header = rows[0].lstrip('"')[:1].isalpha()
    try:
        table = np.loadtxt(rows[has_header:] or rows, delimiter=",", quotechar='"', ndmin=2)
    except ValueError as error:
        raise ValueError(f"{path} is not a comma-separated table of numbers: {error}") from None
    return np.ascontiguousarray(table[:, 1:]), table[:, 0].copy()


def _read_libsvm(path: Path, lines: dict[int, str]) -> tuple[Any, Vector]:
    labels, values, indices, offsets = array("d"), array("d"), array("i"), array("i", [0])
    for number, line in lines.items():
        label, *entries = line.split()
        try:
            labels.append(float(label))
            for entry in entries:
                index, _, value = entry.partition(":")
                if index != "qid":
                    if not 0 <= int(index) < MOST_COLUMNS:
                        raise ValueError(f"index {index} is not from 0 to {MOST_COLUMNS - 1}")
                    indices.append(int(index))
                    values.append(float(value))
        except ValueError as error:
            raise ValueError(f"{path}, line {number}: not LIBSVM or CSV: {error}") from None
        offsets.append(len(values))
    if not values:
        raise ValueError(f"{path} has no features")
    columns = np.array(indices) - min(1, min(indices))
    shape = (len(labels), columns.max() + 1)
    X = scipy.sparse.csr_array((np.array(values), columns, np.array(offsets)), shape=shape)
    return X, np.array(labels)
