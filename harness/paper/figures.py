"""Figures 1 to 8, from the record."""

import statistics
from pathlib import Path
from typing import Any

from harness import estimates, plotting
from harness.paper import datasets
from harness.records import Record
from harness.sweep.plan import PAPER_THREADS
from harness.sweep.summary import epoch_seconds


def runs_of(record: Record, **wanted: object) -> list[Record]:
    """Those that match and did not fail."""
    return [
        run
        for run in record["runs"]
        if "failure" not in run and all(run[key] == value for key, value in wanted.items())
    ]


def label_of(name: str) -> str:
    return datasets.REAL.get(name) or f"density {datasets.DENSITIES[name]:g}"


def speedup(
    record: Record, name: str, step: str, mode: str, workers: int
) -> estimates.Estimate | None:
    serial = runs_of(record, dataset=name, step=step, workers=1)
    runs = runs_of(record, dataset=name, step=step, mode=mode, workers=workers, simulated=False)
    if workers == 1:
        return estimates.Estimate(1, None)
    return estimates.ratio(epoch_seconds(serial), epoch_seconds(runs)) if serial and runs else None


def _gap_panel(axes: Any, record: Record, name: str, step: str) -> None:
    runs = runs_of(record, dataset=name, step=step, workers=1)
    hogwild = runs_of(record, dataset=name, step=step, mode="hogwild")
    runs += (run for run in hogwild if run["workers"] in PAPER_THREADS or not run["simulated"])
    for colour, workers in zip(
        plotting.COLOURS, sorted({run["workers"] for run in runs}), strict=False
    ):
        seeds = [run for run in runs if run["workers"] == workers]
        gaps = [
            estimates.mean(epoch) for epoch in zip(*(run["gaps"] for run in seeds), strict=True)
        ]
        simulated = seeds[0]["simulated"]
        axes.errorbar(
            range(1, len(gaps) + 1),
            [gap.value for gap in gaps],
            [gap.error or 0 for gap in gaps],
            color=colour,
            linestyle="--" if simulated else "-",
            linewidth=1.2,
            capsize=1.5,
            label=f"{workers} workers, simulated"
            if simulated
            else f"{workers} core{'s' * (workers > 1)}",
        )
    axes.set(xlabel="epoch", ylabel="f(x) - f*")
    plotting.plain_log_y(axes)
    axes.xaxis.get_major_locator().set_params(integer=True, steps=[1, 2, 5, 10])


def _speedup_panel(axes: Any, record: Record, name: str, step: str) -> None:
    threads = record["settings"]["threads"]
    axes.plot(threads, threads, ":", color=plotting.COLOURS[-1], label="ideal")
    modes = {
        "hogwild": "asynchronous (hogwild)",
        "synchronous": "synchronous",
        "buffered": "asynchronous (buffered)",
    }
    for colour, (mode, label) in zip(plotting.COLOURS[1:], modes.items(), strict=False):
        found = {n: each for n in threads if (each := speedup(record, name, step, mode, n))}
        values, errors = [e.value for e in found.values()], [e.error or 0 for e in found.values()]
        axes.errorbar(
            list(found),
            values,
            errors,
            color=colour,
            marker="o",
            markersize=3,
            capsize=2,
            label=label,
        )
    axes.set(xlabel="cores", ylabel="speedup", xticks=threads, ylim=(0, None))


def draw(record: Record, names: list[str], step: str, kind: str, path: Path) -> None:
    figure, panels = plotting.panels(len(names))
    for axes, name in zip(panels, names, strict=True):
        if runs_of(record, dataset=name, step=step):
            (_gap_panel if kind == "gap" else _speedup_panel)(axes, record, name, step)
            plotting.title(axes, f"{label_of(name)}, {record['problems'][name]['rows']:,} rows")
        else:
            axes.set_axis_off()
            axes.text(0.5, 0.5, f"{label_of(name)}: absent", ha="center", va="center")
    plotting.save(figure, path)


def final_gap(runs: list[Record]) -> float | None:
    return statistics.fmean(run["gaps"][-1] for run in runs) if runs else None
