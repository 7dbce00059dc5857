"""The page. It has no script and fetches nothing, and its policy forbids both."""

import io
import math
import os
import warnings
from collections.abc import Iterator, Mapping, Sequence
from html import escape
from pathlib import Path
from typing import Any

from pyhog._files.table import printable
from pyhog._model import figures, validation
from pyhog._model.model import Model
from pyhog._model.score import Calibration
from pyhog._model.shapes import Shape
from pyhog._model.storage import write_atomically
from pyhog._model.summary import Rows, plain_labels
from pyhog._report import columns

MOST_ROWS = 1000
POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"
STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #222; background: #fff;
       max-width: 78rem; margin: 1.5rem auto; padding: 0 1rem; overflow-wrap: anywhere }
h1 { font-size: 1.6rem; margin-bottom: 0.2rem }
h2 { font-size: 1.2rem; margin-top: 1.8rem; border-bottom: 1px solid #ddd }
table { border-collapse: collapse }
th, td { padding: 0.2rem 1.2rem 0.2rem 0; text-align: left; vertical-align: top; min-width: 6rem }
tr + tr { border-top: 1px solid #eee }
.numbers :is(td, th) + :is(td, th) { text-align: right; font-variant-numeric: tabular-nums }
.doubt { background: #fff4d6; border-left: 4px solid #d99a00; padding: 0.5rem 0.8rem }
.quiet { color: #666 }
.beside { display: flex; flex-wrap: wrap; gap: 1rem 2rem; align-items: flex-start }
.terms { display: grid; gap: 1.2rem;
         grid-template-columns: repeat(auto-fill, minmax(min(22rem, 100%), 1fr)) }
figure { margin: 0; display: flex; flex-direction: column; justify-content: space-between }
svg { max-width: 100%; height: auto }
"""
HOW_TO_READ = (
    "Each picture shows what a term adds to the prediction, beside the average. Grey bars and "
    "percentages are shares of the rows. A cross shows only what its columns do not explain "
    "apart, and its grey cells have no rows. Importance is the standard deviation of the effect."
)


def _tag(name: str, text: str, attributes: str = "") -> str:
    return f"<{name}{' ' * bool(attributes)}{attributes}>{escape(printable(text))}</{name}>"


def _quiet(text: str) -> str:
    return _tag("p", text, 'class="quiet"')


def _table(table: Rows, kind: str) -> str:
    header, *rows = table
    lines = ["".join(_tag("th", each) for each in header)]
    lines += ["".join(_tag("td", each) for each in row) for row in rows[:MOST_ROWS]]
    more = _quiet(f"And {len(rows) - MOST_ROWS:,} more.") * (len(rows) > MOST_ROWS)
    return f'<table class="{kind}"><tr>' + "</tr>\n<tr>".join(lines) + f"</tr></table>{more}"


def _svg(figure: Any, number: int) -> str:
    """Its words stay text, for the browser to draw with fonts that matplotlib may lack."""
    import matplotlib

    text = io.StringIO()
    nothing = dict.fromkeys(("Creator", "Date", "Format", "Type"))
    style = {"svg.fonttype": "none", "svg.hashsalt": str(number), "svg.image_inline": True}
    with matplotlib.rc_context(style), warnings.catch_warnings(action="ignore"):  # type: ignore[arg-type]
        figure.savefig(text, format="svg", metadata=nothing)
    return "<svg" + text.getvalue().partition("<svg")[2]


def _calibration_names(model: Model) -> tuple[str, str]:
    if model.classes is None:
        return "predicted", "observed mean"
    if len(model.classes) > 2:
        return "chance given to the likeliest class", "share that were right"
    return f"predicted chance of {plain_labels(model.classes)[1]}", "observed share"


def _score(
    model: Model, score: Mapping[str, Any] | None, bins: Calibration | None
) -> Iterator[str]:
    yield "<h2>How good it is</h2>"
    if score is None:
        yield _quiet("n/a: no rows were scored.")
        return
    if model.validation:
        yield _quiet(
            f"{validation.heading(score)}. They had no part in choosing or fitting the terms, "
            "which were afterwards fitted again to all the rows."
        )
    else:
        yield _quiet(
            f"On the {score['rows']:,} rows that it was fitted to. New rows usually do worse."
        )
    yield f'<div class="beside">{_table(validation.rows(score), "numbers")}'
    if bins:
        yield _svg(figures.of_calibration(bins, _calibration_names(model)), 0)
    yield "</div>"


def _terms(shapes: Sequence[Shape], unit: str) -> Iterator[str]:
    yield f'<h2>What it has learnt</h2>{_quiet(HOW_TO_READ)}<div class="terms">'
    for number, shape in enumerate((each for each in shapes if each.kind), 1):
        figures.draw((figure := figures.new_figure()).add_subplot(), shape, unit, titled=False)
        size = "" if math.isnan(shape.importance) else f"importance {shape.importance:.3g}"
        about = _tag("span", "; ".join(filter(None, [size, shape.note])), 'class="quiet"')
        caption = f"<figcaption>{_tag('b', shape.title)} {about}</figcaption>"
        yield f"<figure>{caption}{_svg(figure, number)}</figure>"
    yield "</div>"
    if others := [[each.title, f"{each.importance:.3g}"] for each in shapes if not each.kind]:
        table = _table([["term", "importance"], *others], "numbers")
        yield f"<details><summary>{len(others):,} terms that matter less</summary>{table}</details>"


def _parts(model: Model, rows: Any, notes: Sequence[str]) -> Iterator[str]:
    title = f"A model of {printable(model.target)}" if isinstance(model.target, str) else "A model"
    yield '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
    yield '<meta name="viewport" content="width=device-width, initial-scale=1">'
    yield f'<meta http-equiv="Content-Security-Policy" content="{POLICY}">'
    yield f"{_tag('title', title)}<style>{STYLE}</style></head><body>"
    yield _tag("h1", title) + _quiet(model._description())
    score, bins = model.validation, model._calibration
    yield from (
        _tag("p", each, 'class="doubt"') for each in (validation.doubts(score) if score else ())
    )
    yield from (_tag("p", each) for each in model._remarks)
    if score is None and rows is not None:
        targets, z, offset = model._judged(rows, None, None, None)
        score, bins = targets.score(z, offset), targets.calibration(z)
    yield from _score(model, score, bins)
    yield from _terms(
        model._pictures(rows if model._shapes is None else None), model._margin_unit()
    )
    if model._encoder:
        given = {"target": model.target, **(model._roles or {})}
        roles = {name: role for role, name in given.items() if isinstance(name, str)}
        yield "<h2>What was done to each column</h2>"
        yield _table(columns.described(model._encoder, model._expansion, roles), "words")
    yield from map(_quiet, notes)
    if model.formula:
        yield f"<h2>The formula</h2><p>{_tag('code', ' '.join(model.formula.split()))}</p>"
    yield "</body></html>\n"


def write(
    path: str | os.PathLike[str], model: Model, rows: Any = None, notes: Sequence[str] = ()
) -> None:
    """A model with no validation is scored on the `rows` of its fit. `notes` are the reader's."""
    page = "\n".join(_parts(model, rows, notes)).encode(errors="replace")
    write_atomically(Path(path), memoryview(page))
