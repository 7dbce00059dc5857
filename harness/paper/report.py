"""The record as a report, with its figures."""

from itertools import product
from pathlib import Path

from harness import machine, problem
from harness.document import Block, Heading, Image, Table
from harness.paper import datasets, figures, remedies
from harness.paper.figures import final_gap, label_of, runs_of
from harness.paper.measure import MANY_WORKERS, STEPS, UNDAMPED
from harness.records import Record
from harness.sweep import cache_tables
from harness.sweep.summary import summarise

STEP_NAMES = {"polynomial": "steps alpha k^-0.55", "backoff": "steps alpha 0.95^epoch"}
KIND_NAMES = {"gap": "Optimality gap", "speedup": "Speedup"}
_UNDAMPED = "Undamped is the paper's own method: hogwild with the serial step. n/a: it diverged."


def report(record: Record, folder: Path) -> list[Block]:
    """Draws the figures into the folder."""
    settings = record["settings"]
    blocks: list[Block] = [
        Heading("The paper's experiments", 1),
        f"Machine: {machine.describe(record['machine'])}.",
        f"Runs: {settings['seeds']} seeds of {settings['epochs']} epochs, B = 10, alpha from the "
        "data. Error bars are standard errors over seeds. Gaps are hogwild's; where there are more "
        "workers than cores they are simulated, with round-robin delays. Speedups are measured. "
        "Where the delay would make the step unstable, it is damped.",
        *(_describe(record, name) for name in settings["datasets"]),
    ]
    groups = {"synthetic regression": list(datasets.DENSITIES), "real data": list(datasets.REAL)}
    for number, (group, kind, step) in enumerate(product(groups, KIND_NAMES, STEPS), 1):
        if names := [name for name in groups[group] if name in settings["datasets"]]:
            caption = f"Figure {number}. {KIND_NAMES[kind]} on {group}, {STEP_NAMES[step]}"
            figures.draw(record, names, step, kind, folder / f"figure-{number}.png")
            blocks += [Heading(caption), Image(folder / f"figure-{number}.png", caption)]
    if table := record.get("table_one"):
        table = table | {"machine": record["machine"]}
        blocks += [Heading("Table 1"), f"Data: {problem.describe(table['problem'])}."]
        blocks += cache_tables.measured(table, summarise(table))[1:] + cache_tables.quoted()
    if failures := [run["failure"] for run in record["runs"] if "failure" in run]:
        blocks.append(f"{len(failures)} runs failed and are left out. The first: {failures[0]}.")
    tried = remedies.blocks(record["remedies"], MANY_WORKERS) if "remedies" in record else []
    return blocks + _final_gaps(record) + tried + _delays(record)


def _describe(record: Record, name: str) -> str:
    if name in record["problems"]:
        unfinished = "" if name in record["finished"] else " Unfinished."
        return f"{label_of(name)}: {problem.describe(record['problems'][name])}.{unfinished}"
    if name in datasets.REAL and name not in record["files"]:
        return f"{label_of(name)}: absent. Pass --download, or --{name} with a copy of your own."
    return f"{label_of(name)}: not yet measured."


def _ratio(value: float) -> str:
    return f"{value:.2f}" if value < 1e4 else f"{value:.0e}"


def _final_gaps(record: Record) -> list[Block]:
    def table(simulated: bool) -> Table:
        runs = runs_of(record, simulated=simulated)
        kinds = sorted({(run["workers"], run["mode"]) for run in runs if run["workers"] > 1})
        rows = []
        for step, name in product(STEPS, record["problems"]):
            serial = final_gap(runs_of(record, dataset=name, step=step, workers=1))
            gaps = (
                final_gap(
                    runs_of(
                        record, dataset=name, step=step, workers=n, mode=mode, simulated=simulated
                    )
                )
                for n, mode in kinds
            )
            ratios = (_ratio(gap / serial) if gap and serial else "n/a" for gap in gaps)
            rows.append([step, label_of(name), f"{serial:.2e}" if serial else "n/a", *ratios])
        return Table(["step", "data", "serial gap", *(f"{mode} {n}" for n, mode in kinds)], rows, 2)

    return [
        Heading("Final gap over the serial one, on real threads"),
        table(simulated=False),
        Heading(f"Final gap over the serial one, simulated for up to {MANY_WORKERS} workers"),
        table(simulated=True),
        *([_UNDAMPED] if any(run["mode"] == UNDAMPED for run in record["runs"]) else []),
    ]


def _delays(record: Record) -> list[Block]:
    rows = [
        [
            label_of(each["dataset"]),
            f"{each['mode']} {each['workers']}",
            *(f"{moment:.1f}" for moment in each["moments"]),
            f"{each['values'][-1]:.0f}",
            f"{each['tau']:.1f}" if each["tau"] < 1e9 else "all",
            "yes" if each["admissible"] else "no",
        ]
        for each in record["delays"]
    ]
    header = ["data", "run", "mean", "order 2", "order 4", "longest", "tau", "admits 0.55"]
    return [
        Heading("Delays on real threads"),
        Table(header, rows, labels=2),
        "Delays are in updates, and the moment of order p is E[M^p]^(1/p). Tau estimates the order "
        "up to which moments are finite; Theorem 1 asks for beta > 1/2 + 1/(tau - 1). The JSON has "
        "the histograms.",
    ]
