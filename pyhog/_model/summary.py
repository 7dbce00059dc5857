"""The table of coefficients."""

import math
import re
from dataclasses import dataclass
from html import escape
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyhog._binding.arrays import Vector
from pyhog._features.encoder import Encoder
from pyhog._features.expansion import Expansion
from pyhog._features.terms.levels import Contrasts
from pyhog._files import numbers
from pyhog._files.table import listed, printable
from pyhog._model.convention import Convention

MOST_LEVELS_SHOWN, LARGEST_SHOWN = 60, 10
"""A column with more levels than the first has only that many of its coefficients in the table."""
MOST_TERMS_SHOWN, MOST_HTML_ROWS = 20, 100
Rows = list[list[str]]
"""Of a table, with the header first."""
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


def as_text(word: str) -> str:
    """Printable, with a ' before what a spreadsheet would run as a formula."""
    word = _LATER_FORMULA.sub("'", printable(word))
    is_formula = _FORMULA.match(word) and word.strip("+-")
    return f"'{word}" if is_formula and numbers.parse(word, ".") is None else word


def abridge(shown: NDArray[np.bool_], coef: Vector, coding: Encoder | Expansion) -> list[str]:
    """Leaves only the largest coefficients of a term with many, and none of an s(), which mean
    nothing by themselves. Returns notes."""
    notes = []
    for curve in coding.curves() if isinstance(coding, Expansion) else ():
        shown[..., coding.spans()[curve]] = False
    for name, span in coding.spans().items():
        if (count := shown[..., span].sum(axis=-1).max()) > MOST_LEVELS_SHOWN:
            smaller = np.argsort(-np.abs(coef[..., span]), kind="stable")[..., LARGEST_SHOWN:]
            np.put_along_axis(shown[..., span], smaller, False, axis=-1)
            notes.append(
                f"Of the {count:,} coefficients for {printable(name)}, the {LARGEST_SHOWN} largest "
                "are shown; coef or --json has them all."
            )
    if baselines := coding.baselines():
        is_shown = (
            set(baseline_rows(coding).values())
            if isinstance(coding, Expansion) and coef.ndim == 1
            else ()
        )
        if names := ", ".join(printable(each) for each in baselines if each not in is_shown):
            notes.append(f"The baseline, against which the other levels are measured: {names}.")
    return notes


def baseline_rows(expansion: Expansion) -> dict[range, str]:
    """For each factor that is a term by itself, its columns and its baseline's name."""
    return {
        range(span.start, span.stop): cross.variables[0].baseline_name
        for cross, span in expansion.located()
        if len(cross.variables) == 1 and isinstance(cross.variables[0], Contrasts)
    }


def absorbed_note(expansion: Expansion | None) -> list[str]:
    factors = [
        f"{each.title} ({each.width:,} levels)"
        for each in (expansion.absorbed if expansion else ())
    ]
    return [f"Absorbed: {listed(factors)}."] * bool(factors)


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


def error_note(
    convention: Convention, caveats: dict[str, list[int]] | None, *, pooled: bool
) -> str:
    note = f"Standard errors are {printable(convention.label)}"
    if pooled:
        note = "Standard errors take" if convention == Convention() else f"{note}, and take"
        note += " the residuals' density at the quantile to be the same for all rows"
        note += " (Epanechnikov kernel, Hall-Sheather bandwidth)"
    note += ", but for those that are widened" * ("widened" in (caveats or {}))
    degrees = convention.degrees
    return f"{note}." if degrees is None else f"{note}; t has {degrees:,} degrees of freedom."


def caveat_notes(
    names: list[str], errors: Vector | None, caveats: dict[str, list[int]] | None
) -> list[str]:
    """The intercept is last in `names` and `errors`, and is named first."""
    notes: list[str] = []
    if caveats is None:
        caveats = {} if errors is None else {"collinear": np.flatnonzero(np.isnan(errors)).tolist()}
    for reason, positions in caveats.items():
        named = [names[j] for j in sorted(positions, key=lambda j: j < len(names) - 1)]
        notes += [f"{CAVEATS[reason]}: {listed(named)}."] * bool(named)
    return notes


@dataclass(frozen=True)
class Lines:
    names: list[str]
    columns: dict[str, Vector]
    has_errors: bool
    is_students: bool
    ratios: str
    """What exp(coef) is called, if it is to be shown."""

    def _formats(self) -> dict[str, tuple[str, str]]:
        """Each column's heading and format."""
        inference = {
            "stderr": ("std err", ".4g"),
            "statistic": ("t" if self.is_students else "z", ".2f"),
            "p": ("p", ".3g"),
            "low": ("2.5%", ".5g"),
            "high": ("97.5%", ".5g"),
        }
        return {"estimate": ("coef", ".6g")} | (inference if self.has_errors else {})

    def _line(self, place: int) -> list[str]:
        pairs = ((self.columns[name][place], spec) for name, (_, spec) in self._formats().items())
        cells = ["n/a" if math.isnan(value) else format(value, spec) for value, spec in pairs]
        with np.errstate(over="ignore"):
            ratio = [f"{np.exp(self.columns['estimate'][place]):.4g}"] * bool(self.ratios)
        return [as_text(self.names[place]), *cells, *ratio]

    def rows(self, order: list[int], baselines: dict[range, str]) -> Rows:
        """A baseline goes before the first of its factor's other levels."""
        header = [
            "",
            *(heading for heading, _ in self._formats().values()),
            *filter(None, [self.ratios]),
        ]
        rows, waiting = [], dict(baselines)
        for place in order:
            for span in [each for each in waiting if place in each]:
                blanks = [""] * (len(self._formats()) - 1)
                rows.append(
                    [as_text(waiting.pop(span)), "baseline", *blanks, *["1"] * bool(self.ratios)]
                )
            rows.append(self._line(place))
        return [header, *rows]


def importance_rows(terms: list[tuple[str, float]]) -> Rows:
    rows = [[as_text(title), f"{size:.3g}"] for title, size in terms[:MOST_TERMS_SHOWN]]
    more = [[f"and {len(terms) - len(rows):,} more", ""]] * (len(rows) < len(terms))
    return [["term", "importance"], *rows, *more]


def tabulated(table: Rows, form: str) -> str:
    from tabulate import tabulate  # slow to import, and seldom needed

    header, *rows = table
    alignment = ("left",) + ("right",) * (len(header) - 1)
    return str(
        tabulate(rows, header, form, disable_numparse=True, colalign=alignment if rows else None)
    )


@dataclass(frozen=True)
class Summary:
    heading: list[str]
    tables: list[Rows]
    notes: list[str]

    def text(self) -> str:
        tables = (tabulated(each, "simple") for each in self.tables)
        parts = ["\n".join(self.heading), *tables, "\n".join(self.notes)]
        return "\n\n".join(filter(None, parts))

    def html(self) -> str:
        """The classes keep a notebook from reading dollar signs as mathematics."""
        tables = [tabulated(each[: MOST_HTML_ROWS + 1], "html") for each in self.tables]
        is_cut = any(len(each) > MOST_HTML_ROWS + 1 for each in self.tables)
        notes = [
            *[f"These are the first {MOST_HTML_ROWS} rows of summary()."] * is_cut,
            *self.notes,
        ]
        heading, footing = (
            [f"<p>{escape(line)}</p>" for line in each] for each in (self.heading, notes)
        )
        return "\n".join(
            ['<div class="tex2jax_ignore mathjax_ignore">', *heading, *tables, *footing, "</div>"]
        )
