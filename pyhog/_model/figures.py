"""Shapes and calibration, drawn by matplotlib."""

from collections.abc import Sequence
from importlib import import_module
from typing import Any

import numpy as np

from pyhog._files.table import printable
from pyhog._model.score import Calibration
from pyhog._model.shapes import Shape

PANEL, MOST_PANELS, ACROSS = (4.2, 3.0), 12, 3
"""The first is in inches."""
BLUE, RED, GREY = "#2166ac", "#b2182b", "#d9d9d9"
LONGEST_TITLE, LONGEST_LABEL, LONGEST_TICK = 44, 30, 14
LITERAL = {"parse_math": False, "usetex": False}
"""A name with dollar signs is not mathematics."""


def new_figure(down: int = 1, across: int = 1) -> Any:
    try:
        from matplotlib.figure import Figure
    except ImportError:
        raise ImportError("pictures need the plot extra: pip install matplotlib") from None
    return Figure(figsize=(PANEL[0] * across, PANEL[1] * down), layout="constrained")


def _short(text: str, most: int) -> str:
    text = printable(text)
    return text if len(text) <= most else f"{text[: most // 2]}…{text[-(most // 2) + 1 :]}"


def _ticks(axis: Any, places: Any, labels: Sequence[str], most: int, **style: Any) -> None:
    axis.set_ticks(places, [_short(each, most) for each in labels], **LITERAL, **style)


def _curve(axes: Any, shape: Shape, unit: str) -> None:
    points = np.array(shape.points)
    width = 0.8 * (np.median(np.diff(points)) if len(points) > 1 else 1)
    behind = axes.twinx()
    behind.bar(points, shape.shares, width, color=GREY)
    behind.set(ylim=(0, 3 * max(shape.shares, default=1)))
    behind.axis("off")
    axes.set_zorder(1)
    axes.patch.set_visible(False)
    colour = {} if shape.row_labels else {"color": BLUE}
    lines = axes.plot(points, np.transpose(shape.values), marker=".", markersize=3, **colour)
    axes.set_ylabel(_short(unit, LONGEST_TITLE), fontsize=8, **LITERAL)
    if shape.is_dated:
        dates = import_module("matplotlib.dates")
        axes.xaxis.set_major_locator(locator := dates.AutoDateLocator(minticks=2, maxticks=7))
        axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
    if shape.row_labels:
        # Named afterwards, since a legend may drop a name that begins with _.
        legend = axes.legend(lines, ["-"] * len(lines), fontsize=7, framealpha=0.6)
        for text, label in zip(legend.get_texts(), shape.row_labels, strict=True):
            text.set(text=_short(label, LONGEST_TICK), **LITERAL)


def _bars(axes: Any, shape: Shape, unit: str) -> None:
    (values,), places = shape.values, range(len(shape.labels))
    axes.barh(places, values, 0.7, color=[RED if each > 0 else BLUE for each in values])
    _ticks(axes.yaxis, places, shape.labels, LONGEST_LABEL)
    axes.set_ylim(len(places) - 0.5, -0.5)
    axes.set_xlabel(_short(unit, LONGEST_TITLE), fontsize=8, **LITERAL)
    beside = {"transform": axes.get_yaxis_transform(), "va": "center", "color": "0.4", "size": 7}
    for place, share in enumerate(shape.shares):
        axes.text(1.02, place, f"{share:.0%}" if share >= 0.01 else "<1%", **beside)


def _map(axes: Any, shape: Shape, unit: str) -> None:
    values = np.ma.masked_invalid(shape.values)
    reach = float(np.abs(values.filled(0)).max(initial=0)) or 1
    mesh = axes.pcolormesh(values, cmap="RdBu_r", vmin=-reach, vmax=reach)
    axes.set_facecolor(GREY)
    slanted = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
    _ticks(axes.xaxis, np.arange(len(shape.labels)) + 0.5, shape.labels, LONGEST_TICK, **slanted)
    _ticks(axes.yaxis, np.arange(len(values)) + 0.5, shape.row_labels, LONGEST_TICK)
    for name, label in zip(shape.axes, (axes.set_xlabel, axes.set_ylabel), strict=True):
        label(_short(name, LONGEST_LABEL), fontsize=8, **LITERAL)
    bar = axes.figure.colorbar(mesh, ax=axes)
    bar.ax.tick_params(labelsize=7)
    bar.set_label(_short(unit, LONGEST_LABEL), fontsize=8, **LITERAL)


def _tidy(axes: Any) -> None:
    axes.spines[["top", "right"]].set_visible(False)
    axes.tick_params(labelsize=8)


def draw(axes: Any, shape: Shape, unit: str, *, titled: bool) -> None:
    {"curve": _curve, "bars": _bars, "map": _map}[shape.kind](axes, shape, unit)
    _tidy(axes)
    if titled:
        note = f"\n({_short(shape.note, LONGEST_TITLE + 10)})" * bool(shape.note)
        axes.set_title(_short(shape.title, LONGEST_TITLE) + note, fontsize=9, **LITERAL)


def of_shapes(shapes: Sequence[Shape], unit: str) -> Any:
    drawn = [each for each in shapes if each.kind][:MOST_PANELS]
    across = max(1, min(len(drawn), ACROSS))
    figure = new_figure(down := max(1, -(-len(drawn) // across)), across)
    for place, shape in enumerate(drawn, 1):
        draw(figure.add_subplot(down, across, place), shape, unit, titled=True)
    if len(drawn) < len(shapes):
        figure.suptitle(f"The {len(drawn)} terms that matter most", fontsize=10)
    return figure


def of_calibration(found: Calibration, names: tuple[str, str]) -> Any:
    """`names` are of what was predicted and what was observed."""
    figure = new_figure(1, count := 1 + bool(found.low))
    first, *residuals = panels = figure.subplots(1, count, squeeze=False)[0]
    ends = [min(found.predicted), max(found.predicted)]
    first.plot(ends, ends, color="0.6", linestyle=":")
    first.plot(found.predicted, found.observed, "o-", color=BLUE, markersize=4)
    first.set_ylabel(_short(names[1], LONGEST_TITLE), fontsize=8, **LITERAL)
    for axes in residuals:
        axes.fill_between(
            found.predicted, found.low, found.high, color=BLUE, alpha=0.25, linewidth=0
        )
        axes.axhline(0, color="0.6", linestyle=":")
        axes.set_ylabel("the middle 90% of the residuals", fontsize=8)
    for axes in panels:
        axes.set_xlabel(_short(names[0], LONGEST_TITLE), fontsize=8, **LITERAL)
        _tidy(axes)
    return figure
