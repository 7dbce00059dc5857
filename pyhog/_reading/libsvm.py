"""LIBSVM files, through the C parser."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import scipy.sparse

from pyhog import _binding
from pyhog._reading.data import Data, Growing, realigned
from pyhog._reading.source import Source

BYTES_PER_THREAD = 1 << 17


def looks_like(block: bytes) -> bool:
    """Whether most of the first lines with more than a label have index:value for the rest."""
    lines = (line.partition(b"#")[0].split() for line in re.split(rb"[\r\n]", block[: 1 << 18]))
    votes = [
        all(b":" in token for token in tokens[1:-1])
        and bool(re.match(rb"(-?\w+):", tokens[min(1, len(tokens) - 1)]))
        for tokens in lines
        if tokens[1:] or (tokens and b":" in tokens[0])
    ]
    return sum(votes) > len(votes) / 3


def read(
    source: Source, blocks: Iterable[bytes], threads: int, index_base: int | None, like: Any
) -> Data:
    grown = [Growing(dtype) for dtype in (np.float64, np.int32, np.int32, np.float64)]
    parser, summaries = _binding.LibsvmParser(), []
    lines, unlabelled_line = 0, 0
    for block in blocks:
        for part, arrays in parser.parse(
            block, lines, max(1, min(threads, len(block) // BYTES_PER_THREAD))
        ):
            for growing, array in zip(grown, arrays, strict=True):
                growing.append(array)
            if part["unlabelled_line"] and not unlabelled_line:
                unlabelled_line = lines + part["unlabelled_line"]
            lines += int(part["lines"])
            summaries.append((part["least_index"], part["greatest_index"], part["unsorted"]))
        source.require_memory(sum(each.nbytes for each in grown))
    del parser
    y, lengths, indices, values = (each.finish() for each in grown)
    if unlabelled_line and (like is None or not np.isnan(y).all()):
        raise ValueError(f"line {unlabelled_line}: the row has no label")

    least, (_, greatest, unsorted) = int(min(summaries)[0]), np.max(summaries, axis=0).tolist()
    base = _index_base(least, greatest, index_base, like)
    shift = min(base, least)
    indices -= shift
    offsets = np.zeros(len(y) + 1, np.int32 if len(values) < 2**31 else np.int64)
    np.cumsum(lengths, out=offsets[1:])
    X = scipy.sparse.csr_array(
        (values, indices, offsets), shape=(len(y), max(1, greatest + 1 - shift))
    )
    if unsorted:
        X.sum_duplicates()
    X = realigned(X, shift, base, X.shape[1] if like is None else like.columns)
    if like is not None:  # its columns are now the model's, however the file counted them
        X.index_base = like.index_base
    return Data(X=X, y=None if unlabelled_line else y, index_base=base)


def _index_base(least: int, greatest: int, given: int | None, like: Any) -> int:
    if given is not None:
        if least < given and like is None:
            raise ValueError("has an index 0, so its index base cannot be 1")
        return given
    if like is not None and like.index_base is not None:
        return int(like.index_base)
    if like is not None and least > 0 and greatest < like.columns:
        raise ValueError(
            "may count its columns from 0 or from 1, and the model was not fitted to a LIBSVM "
            "file; say which with index_base (--index-base)"
        )
    return min(least, 1)
