"""The table of coefficients."""

import math
import re
from statistics import NormalDist
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyhog._binding.arrays import Vector
from pyhog._features.encoder import Encoder
from pyhog._files import numbers
from pyhog._files.table import listed, printable

MOST_LEVELS_SHOWN, LARGEST_SHOWN = 60, 10
"""A column with more levels than the first has only that many of its coefficients in the table."""
_FORMULA = re.compile(r"""["\s]*[=+@-]""")
_LATER_FORMULA = re.compile(r"""(?<=[,;])(?=["\s]*(?:[=@]|[+-][^,;]*[A-Za-z(|]))""")
"""Where a line that is opened as CSV has one in another cell. (-2,-1] has none."""
CAVEATS = {
    "separated": "Separation: some rows can be predicted perfectly, so the data sets no limit to",
    "collinear": "Not identified, being collinear or constant",
    "too few rows": "No error, since the fit passes through the rows that it rests on (leverage 1)",
    "widened": "Errors widened to allow for high leverage, since they rest on few rows",
    "at a bound": "Held at a bound",
    "unpenalised": "Not penalised",
}
ROBUST_ERRORS = "Standard errors are robust (sandwich, HC0)."
POOLED_ERRORS = (
    "Standard errors take the residuals' density at the quantile to be the same for all rows "
    "(Epanechnikov kernel, Hall-Sheather bandwidth)."
)


def as_text(word: str) -> str:
    """Printable, with a ' before what a spreadsheet would run as a formula."""
    word = _LATER_FORMULA.sub("'", printable(word))
    is_formula = _FORMULA.match(word) and word.strip("+-")
    return f"'{word}" if is_formula and numbers.parse(word, ".") is None else word


def abridge(shown: NDArray[np.bool_], coef: Vector, encoder: Encoder) -> list[str]:
    """Leaves only the largest coefficients of a column with many levels. Returns notes."""
    notes = []
    for factor, start in zip(encoder.factors, encoder.starts, strict=False):
        levels = slice(start, start + factor.width)
        if (count := shown[..., levels].sum(axis=-1).max()) > MOST_LEVELS_SHOWN:
            smaller = np.argsort(-np.abs(coef[..., levels]), kind="stable")[..., LARGEST_SHOWN:]
            np.put_along_axis(shown[..., levels], smaller, False, axis=-1)
            name = printable(encoder.heading.name(factor.column))
            notes.append(
                f"Of the {count:,} coefficients for {name}, the {LARGEST_SHOWN} largest are shown; "
                "coef or --json has them all."
            )
    baselines = [
        encoder.level_names(factor, [factor.levels[factor.commonest]])[0]
        for factor in encoder.factors
        if factor.has_baseline
    ]
    if baselines:
        names = ", ".join(map(printable, baselines))
        notes.append(f"The baseline, against which the other levels are measured: {names}.")
    return notes


def _inference(value: float, error: float) -> list[str]:
    if math.isnan(error):
        return ["n/a"] * 5
    reach = NormalDist().inv_cdf(0.975) * error
    test = (
        [f"{value / error:.2f}", f"{math.erfc(abs(value / error) / math.sqrt(2)):.3g}"]
        if error
        else ["n/a"] * 2
    )
    return [f"{error:.4g}", *test, f"{value - reach:.5g}", f"{value + reach:.5g}"]


def plain_labels(values: NDArray[Any]) -> list[Any]:
    """Whole numbers lose the point that a file's reader gave them."""
    whole = (
        values.dtype.kind == "f"
        and (values == values.round()).all()
        and (abs(values) < 2**53).all()
    )
    return list((values.astype(np.int64) if whole else values).tolist())


def class_note(classes: NDArray[Any]) -> str:
    if len(classes) > 2:
        return "A coefficient favours its class over those with a smaller one for that column."
    negative, positive = classes.tolist()
    return f"A positive coefficient favours the class {positive!r} over {negative!r}."


def error_notes(
    names: list[str], errors: Vector | None, caveats: dict[str, list[int]] | None, *, pooled: bool
) -> list[str]:
    """The intercept is last in `names` and `errors`, and is named first."""
    notes = [] if errors is None else [POOLED_ERRORS if pooled else ROBUST_ERRORS]
    if caveats is None:
        caveats = {} if errors is None else {"collinear": np.flatnonzero(np.isnan(errors)).tolist()}
    for reason, positions in caveats.items():
        named = [names[j] for j in sorted(positions, key=lambda j: j < len(names) - 1)]
        notes += [f"{CAVEATS[reason]}: {listed(named)}."] * bool(named)
    return notes


def table(
    heading: str, names: list[str], values: Vector, errors: Vector | None, notes: list[str]
) -> str:
    from tabulate import tabulate  # slow to import, and seldom needed

    header = ["", "coef"]
    rows = [[as_text(name), f"{value:.6g}"] for name, value in zip(names, values, strict=True)]
    if errors is not None:
        header += ["std err", "z", "p", "2.5%", "97.5%"]
        rows = [
            row + _inference(*pair)
            for row, *pair in zip(rows, values.tolist(), errors.tolist(), strict=True)
        ]
    alignment = ("left",) + ("right",) * (len(header) - 1)
    text = tabulate(rows, header, disable_numparse=True, colalign=alignment)
    return "\n".join([heading, "", text, *([""] if notes else []), *notes])
