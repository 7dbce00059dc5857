"""Speedup and cache misses against threads, as in the paper."""

from pathlib import Path
from typing import Any

from harness import estimates, plotting
from harness.document import Block, Image
from harness.estimates import Estimate
from harness.records import Record
from harness.sweep import cache_tables, fits
from harness.sweep.plan import MODES
from harness.sweep.summary import summarise

STYLES = ("--", "-", ":", "-.")
"""For the batch sizes in turn."""


def _line(axes: Any, points: dict[int, Estimate], **style: Any) -> None:
    values, errors = (
        [getattr(e, part) or 0 for e in points.values()] for part in ("value", "error")
    )
    axes.errorbar(list(points), values, errors, marker="o", markersize=3, capsize=2, **style)


def _style(record: Record, batch_size: int, mode: Any) -> dict[str, Any]:
    return {
        "color": plotting.COLOURS[1 + MODES.index(mode)],
        "linestyle": STYLES[record["plan"]["batch_sizes"].index(batch_size) % len(STYLES)],
        "label": f"{mode}, B = {batch_size}",
    }


def _speedups(axes: Any, record: Record) -> None:
    summaries, plan = summarise(record), record["plan"]
    for batch_size in plan["batch_sizes"]:
        for mode in plan["modes"]:
            points = {
                case.threads: summary.speedup
                for case, summary in summaries.items()
                if case.batch_size == batch_size and case.mode in ("serial", mode)
                if summary and summary.speedup
            }
            _line(axes, points, **_style(record, batch_size, mode))


def _fits(axes: Any, record: Record) -> None:
    for each, colour in zip(record["fits"], plotting.COLOURS[::5], strict=False):
        if 1 in (seconds := fits.seconds_by_threads(each)):
            points = {count: estimates.ratio(seconds[1], seconds[count]) for count in seconds}
            _line(
                axes,
                points | {1: Estimate(1, None)},
                color=colour,
                label=f"fit, {fits.label(each)}",
            )


def _finish(axes: Any, title: str, label: str, *, ideal: bool) -> None:
    counts = sorted({int(count) for line in axes.lines for count in line.get_xdata()} | {1})
    if ideal:
        axes.plot(counts, counts, color=plotting.COLOURS[-1], linewidth=1, label="linear")
    if counts[-1] > 16:
        axes.set_xscale("log")
        axes.minorticks_off()
    axes.set_xticks(counts, map(str, counts))
    axes.set(xlabel="threads", ylabel=label, ylim=(0, None))
    plotting.title(axes, title)


def draw(record: Record, path: Path) -> Block:
    title, misses = cache_tables.misses_against_threads(record)
    try:
        figure, panels = plotting.panels(1 + bool(misses) + bool(record.get("fits")))
    except ImportError as error:
        return f"There is no figure: {error}."
    _speedups(axes := panels.pop(0), record)
    _finish(axes, "An epoch, measured", "speedup", ideal=True)
    if misses:
        axes = panels.pop(0)
        for (batch_size, mode), points in misses.items():
            _line(axes, points, **_style(record, batch_size, mode))
        _finish(axes, title, "cache lines for a row of data", ideal=False)
    if panels:
        _fits(panels[0], record)
        _finish(panels[0], "fit, measured", "speedup", ideal=True)
    plotting.save(figure, path)
    return Image(path, "Speedup and cache misses against threads")
