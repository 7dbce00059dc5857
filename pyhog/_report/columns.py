"""What was done to each column of a model's table."""

from collections import defaultdict

from pyhog._features.columns import EMPTY, IDENTIFIERS, OFFSET, ROW_NAMES, TARGET, WEIGHTS
from pyhog._features.encoder import PLAIN, Encoder, Factor
from pyhog._features.expansion import Expansion
from pyhog._features.terms.grid import Grid, Knots
from pyhog._features.terms.number import Indicator
from pyhog._files.table import counted
from pyhog._model.summary import Rows

PARTS = {
    TARGET: "The target",
    WEIGHTS: "The weights",
    OFFSET: "The offset",
    ROW_NAMES: "Left out, as row numbers or names",
    IDENTIFIERS: "Left out, as text that differs in nearly every row",
    EMPTY: "Left out, as empty",
}
KINDS = {"number": "Numbers", "moment": "Dates, in days", "duration": "Durations, in days"}
FILLED, OWN_CELL = "gaps get the mean and an indicator", "gaps have an effect of their own"


def _of_factor(factor: Factor) -> str:
    if factor.is_text:
        return "Free text, as words"
    return counted(len(factor.levels), "level") + "; gaps are one" * ("" in factor.levels)


def _uses(expansion: Expansion) -> tuple[dict[str, dict[str, None]], dict[str, str]]:
    """For each column, its terms, and what became of any gaps."""
    terms, gaps = defaultdict[str, dict[str, None]](dict), {}
    for term in [*(c.term for c in expansion.crosses), *((each,) for each in expansion.absorbed)]:
        for variable in term:
            for name in variable.node.names():
                if isinstance(variable, Indicator):
                    gaps[name.word] = FILLED
                else:
                    terms[name.word][":".join(each.label for each in term)] = None
            for axis in variable.axes if isinstance(variable, Grid) else ():
                if isinstance(axis, Knots) and axis.has_gaps:
                    gaps |= {name.word: OWN_CELL for name in axis.node.names()}
    return terms, gaps


def described(encoder: Encoder, expansion: Expansion | None, roles: dict[str, str]) -> Rows:
    """`roles` has the names of a frame's target and weights, which its encoder only ignores."""
    heading, (terms, gaps) = encoder.heading, _uses(expansion) if expansion else ({}, {})
    if not expansion:
        gaps = {heading.name(encoder.numeric[place]): FILLED for place in encoder.indicated}
    found = {factor.column: _of_factor(factor) for factor in encoder.factors}
    for column in encoder.numeric:
        style, gap = encoder.styles.get(column, PLAIN), gaps.get(heading.name(column))
        kind = "Percentages, as fractions" if style.unit == "%" else KINDS[style.kind]
        found[column] = f"{kind}; {gap}" if gap else kind
    rows = [["column", "read as", *["terms"] * bool(expansion)]]
    for column in range(heading.width):
        name = heading.name(column)
        part = PARTS.get(roles.get(name) or encoder.others.get(column, ""), "Not used")
        used = [", ".join(terms.get(name, ()))] * bool(expansion)
        rows.append([name, found.get(column, part), *used])
    return rows
