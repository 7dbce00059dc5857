"""Wald's test of linear hypotheses, which are parsed and never run as code."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from pyhog._binding.arrays import Vector
from pyhog._files.table import listed
from pyhog._formula.formula import suggestion
from pyhog._formula.syntax import fault

_NUMBER = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?(?![\w.])")
_QUOTED, _WORD = re.compile(r"`((?:[^`]|``)*)`"), re.compile(r"[^\s+*/]*")
DEPENDENT = 1e-10
"""On a unit diagonal, an eigenvalue under this share of the largest is 0."""


class Test(NamedTuple):
    statistic: float
    """Wald's. Over `df`, it is F."""
    df: int
    """How many independent restrictions there are."""
    p: float
    """From F if the model's intervals are Student's, and else from chi-squared."""


class _Parser:
    """Names may hold any sign, so the longest that fits is taken. A sum is its factor on each
    coefficient, and then its constant."""

    def __init__(self, text: str, names: Sequence[str]) -> None:
        self._text, self._names, self._place = text, names, 0

    def _accept(self, signs: str) -> str:
        self._place = len(self._text) - len(self._text[self._place :].lstrip())
        if (found := self._text[self._place : self._place + 1]) and found in signs:
            self._place += 1
            return found
        return ""

    def _name(self) -> int | None:
        text, place = self._text, self._place
        if quoted := _QUOTED.match(text, place):
            fits = [
                (len(quoted[0]), j)
                for j, name in enumerate(self._names)
                if name == quoted[1].replace("``", "`")
            ]
        else:
            fits = [
                (len(name), j)
                for j, name in enumerate(self._names)
                if name
                and text.startswith(name, place)
                and text[place + len(name) :][:1] in " \t+-*/="
            ]
        self._place += max(fits)[0] if fits else 0
        return max(fits)[1] if fits else None

    def _product(self) -> Vector:
        found, factor, column, operator = np.zeros(len(self._names) + 1), 1.0, None, "*"
        while operator:
            while sign := self._accept("+-"):
                factor *= -1 if sign == "-" else 1
            start = self._place
            if (number := _NUMBER.match(self._text, start)) and (
                operator == "*" or float(number[0])
            ):
                self._place, factor = (
                    number.end(),
                    factor * float(number[0]) ** (1 if operator == "*" else -1),
                )
            elif (name := self._name()) is None:
                word = _WORD.match(self._text, start)[0]  # type: ignore[index]
                raise fault(
                    self._text,
                    start,
                    f"{word!r:.60} is no coefficient{suggestion(word, self._names)}",
                )
            elif column is not None or operator == "/":
                raise fault(self._text, start, "a hypothesis must be linear in the coefficients")
            else:
                column = name
            operator = self._accept("*/")
        found[-1 if column is None else column] = factor
        return found

    def _sum(self) -> Vector:
        found = self._product()
        while sign := self._accept("+-"):
            found += self._product() * (-1 if sign == "-" else 1)
        return found

    def restrictions(self) -> Iterator[Vector]:
        """Sums that would be 0. There are two in a = b = c."""
        sides = [self._sum()]
        while self._accept("="):
            self._accept("=")
            sides.append(self._sum())
        if self._place < len(self._text):
            raise fault(self._text, self._place, "a hypothesis needs +, -, *, / or = here")
        for side in sides[1:] or [0 * sides[0]]:
            if not (found := sides[0] - side)[:-1].any() or not np.isfinite(found).all():
                raise fault(self._text, 0, "the hypothesis says nothing of any coefficient")
            yield found


def restrictions(
    hypotheses: Sequence[str], names: Sequence[str], terms: Mapping[str, Sequence[int]]
) -> Vector:
    if not hypotheses or not all(isinstance(each, str) for each in hypotheses):
        raise TypeError("test needs one or more hypotheses as text, such as 'age = 0'")
    found: list[Vector] = []
    terms = {"".join(name.split()): columns for name, columns in terms.items()}
    for text in hypotheses:
        if (
            columns := terms.get("".join(text.split()).removesuffix("=0"))
        ) is not None and text not in names:
            found += [np.eye(1, len(names) + 1, column)[0] for column in columns]
        else:
            found += _Parser(text, names).restrictions()
    return np.array(found)


def wald(
    sums: Vector, names: Sequence[str], x: Vector, covariance: Vector, degrees: int | None
) -> Test:
    from scipy.special import chdtrc, fdtrc  # slow to import

    used = np.flatnonzero(sums[:, :-1].any(axis=0))
    if lacking := [names[j] for j in used.tolist() if np.isnan(covariance[j, j])]:
        raise ValueError(
            f"these have no standard error, so they cannot be tested: {listed(lacking)}"
        )
    factors, values = sums[:, used], sums[:, used] @ x[used] + sums[:, -1]
    count = int(np.linalg.matrix_rank(factors))
    if np.linalg.matrix_rank(sums) > count:
        raise ValueError("the hypotheses contradict each other")
    spread = factors @ covariance[np.ix_(used, used)] @ factors.T
    unit = np.maximum(spread.diagonal(), 1e-300) ** -0.5
    sizes, directions = np.linalg.eigh(spread * unit * unit[:, None])
    if not sizes[-count] > DEPENDENT * sizes[-1]:
        raise ValueError(
            f"the errors cannot tell {count} restrictions apart; there may be too few clusters"
        )
    statistic = float(np.sum((values * unit @ directions[:, -count:]) ** 2 / sizes[-count:]))
    p = chdtrc(count, statistic) if degrees is None else fdtrc(count, degrees, statistic / count)
    return Test(statistic, count, float(p))
