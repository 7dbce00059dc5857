"""The table of coefficients."""

import math
from statistics import NormalDist

from pyhog._binding.arrays import Vector


def printable(name: str) -> str:
    return name if name.isprintable() else repr(name)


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


def table(heading: str, names: list[str], values: Vector, errors: Vector | None) -> str:
    from tabulate import tabulate  # slow to import, and seldom needed

    header = ["", "coef"]
    rows = [[printable(name), f"{value:.6g}"] for name, value in zip(names, values, strict=True)]
    notes = []
    if errors is not None:
        header += ["std err", "z", "p", "2.5%", "97.5%"]
        rows = [
            row + _inference(*pair)
            for row, *pair in zip(rows, values.tolist(), errors.tolist(), strict=True)
        ]
        notes.append("Standard errors are robust (sandwich, HC0).")
        if unknown := [row[0] for row in rows if row[2] == "n/a"]:
            notes.append(f"Not identified, being collinear or constant: {', '.join(unknown)}.")
    alignment = ("left",) + ("right",) * (len(header) - 1)
    text = tabulate(rows, header, disable_numparse=True, colalign=alignment)
    return "\n".join([heading, "", text, *([""] if notes else []), *notes])
