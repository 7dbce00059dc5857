"""Words that differ only in their digits are parsed once, and their digits read all together."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

Digits = NDArray[np.uint8]
"""A row for each word."""

_TO_ONES = bytes.maketrans(b"0123456789", b"1" * 10)
_NOT_DIGITS = bytes(set(range(256)).difference(b"0123456789"))


def shape_of(word: str) -> str:
    """With 1 for each digit."""
    return word.encode("utf-8", "replace").translate(_TO_ONES).decode()


def by_shape(words: Sequence[str]) -> Iterator[tuple[str, NDArray[np.intp], Digits]]:
    """Each shape, with its words' places and digits."""
    joined = "\0".join(words).encode("utf-8", "replace")
    if len(shapes := joined.translate(_TO_ONES).split(b"\0")) != len(words):
        shapes = [shape_of(word).encode() for word in words]  # some have NULs of their own
    numbers = {shape: number for number, shape in enumerate(dict.fromkeys(shapes))}
    kinds = np.fromiter(map(numbers.__getitem__, shapes), np.intp, len(shapes))
    lengths = np.array([shape.count(b"1") for shape in numbers], np.intp)
    digits = np.frombuffer(joined.translate(None, _NOT_DIGITS), np.uint8) - np.uint8(ord("0"))
    ends, order = lengths[kinds].cumsum(), kinds.argsort(kind="stable")
    groups = np.split(order, np.bincount(kinds).cumsum()[:-1])
    for shape, places, length in zip(numbers, groups, lengths.tolist(), strict=False):
        yield shape.decode(), places, digits[ends[places, None] + np.arange(-length, 0)]


def whole_numbers(digits: Digits) -> NDArray[np.int64]:
    """Of up to 18 digits."""
    return np.asarray(digits @ 10 ** np.arange(digits.shape[1] - 1, -1, -1))
