"""Sweeps batch size, threads and sharing mode, and prints speed and accuracy."""

import argparse
import math
import re
import time
from dataclasses import replace
from itertools import cycle, islice
from pathlib import Path

import pyhog
from harness import cli, document, machine, optimum, problem, records, synthetic
from harness.counters import counting, events, self_check
from harness.problem import Problem
from harness.sweep import brief, figure, fits, measure, plan, report, simulate

PAPER = {"rows": 10**6, "epochs": 20, "repeats": 10, "quoted": True}
BUDGET_SECONDS = 48
"""Which leaves room for the imports and the figure within a minute."""


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m harness.sweep", description=__doc__)
    add = parser.add_argument
    add("--paper", action="store_true", help="10^6 x 1000 (8 GB), 20 epochs, 10 repeats")

    add = parser.add_argument_group("synthetic data").add_argument
    add("--rows", type=cli.count, help="default: more than the last-level cache holds")
    add("--columns", type=cli.count, help="default: 1000")
    add("--density", type=float, help="share of non-zeros; under 1 the rows are CSR (default: 1)")

    add = parser.add_argument_group("your data").add_argument
    add("--data", type=Path, metavar="FILE", help="any that pyhog reads")
    add("--target", metavar="COLUMN", help="its labels' name or position (default: the first)")
    add("--loss", choices=["squared", "logistic"], default="squared")
    add("--scale", action="store_true", help="divide each column by its largest magnitude")
    add(
        "--center",
        action="store_true",
        help="subtract each column's mean and add one of ones, in a dense copy",
    )

    add = parser.add_argument_group("what to sweep").add_argument
    add(
        "--batch-sizes",
        **cli.list_of(cli.count),
        default=[1, 10],
        metavar="B",
        help="default: 1 10",
    )
    add(
        "--threads",
        **cli.list_of(cli.count),
        metavar="N",
        help="default: 1 2 4 8 10, one socket's cores, and all the cores",
    )
    add(
        "--modes",
        **cli.list_of(cli.one_of(*plan.MODES)),
        default=list(plan.MODES),
        metavar="MODE",
        help=f"default: {' '.join(plan.MODES)}",
    )

    add = parser.add_argument_group("each run").add_argument
    add("--epochs", type=cli.count, default=3, help="default: 3")
    add("--repeats", type=cli.count, default=5, help="default: 5, or as the budget allows")
    add(
        "--budget",
        type=cli.count,
        default=math.inf,
        metavar="SECONDS",
        help=f"begin no repeat that would end later (default: {BUDGET_SECONDS}; none with "
        "--repeats or --paper)",
    )
    add("--step", choices=["backoff", "polynomial"], default="backoff", help="default: backoff")
    add("--alpha", type=float, help="the first step (default: a safe one from the data)")
    add("--l2", type=float, help="default: 1 / rows for the logistic loss, else 0")
    add("--dtype", choices=["float64", "float32"], default="float64")
    add("--kernel", choices=pyhog.kernels(), default=pyhog.kernels()[0])
    add("--seed", type=int, default=0, help="of the data and the first repeat (default: 0)")

    add = parser.add_argument_group("hardware").add_argument
    add("--pin", default="socket", help="socket (default), spread, none, or CPUs such as 0,2,4")
    add(
        "--pages",
        choices=["local", "interleave"],
        help="move the data to each run's nodes (default: if the CPUs span several)",
    )
    add("--events", metavar="A,M1,M2,M3", help="raw counter codes in hexadecimal; - for none")
    add(
        "--simulate",
        choices=["detected", "xeon", "none"],
        default="detected",
        help="whose caches the model has (default: this machine's)",
    )
    add("--quoted", action="store_true", help="also print the paper's own Table 1")
    add("--verbose", action="store_true", help="print the whole report")
    cli.add_output_arguments(parser)

    arguments = parser.parse_args()
    if arguments.data and any(getattr(arguments, name) for name in ("rows", "columns", "density")):
        parser.error("--rows, --columns and --density describe synthetic data, not --data")
    if not arguments.data and arguments.loss != "squared":
        parser.error("the synthetic data is a regression; --loss logistic needs --data")
    if arguments.paper:
        parser.set_defaults(**PAPER)
    elif not parser.parse_args(namespace=argparse.Namespace(repeats=None)).repeats:
        parser.set_defaults(budget=BUDGET_SECONDS)
    return parser.parse_args()


def load_problem(
    arguments: argparse.Namespace, cache_bytes: int | None, cpus: list[int] | None
) -> Problem:
    if arguments.data:
        cli.say(f"Reading {arguments.data}")
        X, y = problem.read(arguments.data, arguments.target)
        if arguments.loss == "squared" and y.dtype.kind == "U":
            raise ValueError("the labels are text, which needs --loss logistic")
        y = problem.signs(y) if arguments.loss == "logistic" else y.astype(float)
        found = Problem(
            arguments.data.name, X.astype(arguments.dtype, copy=False), y, arguments.loss
        )
        pyhog.solve(found.X, found.y, epochs=1)  # names any bad value before Newton meets it
    else:
        columns = arguments.columns or 1000
        density = 1.0 if arguments.density is None else arguments.density
        row_bytes = synthetic.row_bytes(columns, density, arguments.dtype)
        rows = arguments.rows or plan.default_rows(
            row_bytes, cache_bytes, machine.available_memory()
        )
        cli.say(f"Generating {rows:,} x {columns:,}")
        found = synthetic.regression(
            rows, columns, density=density, dtype=arguments.dtype, seed=arguments.seed, cpus=cpus
        )
    if arguments.scale:
        problem.scale_columns(found.X)
        found = replace(found, name=f"{found.name} with scaled columns")
    if arguments.center:
        found = problem.centered(found)
    default_l2 = 1 / len(found.y) if found.loss == "logistic" else 0.0
    return replace(found, l2=default_l2 if arguments.l2 is None else arguments.l2)


def choose_cpus(
    pin: str, threads: int, topology: pyhog.Topology, *, one_a_core: bool
) -> list[int] | None:
    if pin == "none":
        return None
    if pin in ("socket", "spread"):
        policy: plan.Policy = "socket" if pin == "socket" else "spread"
        if one_a_core:
            return plan.one_cpu_a_core(topology, policy)[:threads]
        return list(topology.plan(threads, policy))
    if not re.fullmatch(r"\d+(,\d+)*", pin):
        raise ValueError(f"--pin takes socket, spread, none or CPUs such as 0,2,4, not {pin!r}")
    return list(islice(cycle(map(int, pin.split(","))), threads))


def make_plan(arguments: argparse.Namespace, topology: pyhog.Topology) -> plan.Plan:
    threads = arguments.threads or (
        plan.threads_up_to(len(arguments.pin.split(",")))
        if arguments.pin[:1].isdigit()
        else plan.default_threads(topology)
    )
    cpus = choose_cpus(arguments.pin, max(threads), topology, one_a_core=not arguments.threads)
    made = plan.Plan(
        batch_sizes=arguments.batch_sizes,
        modes=arguments.modes,
        threads=sorted({1, *threads}),
        epochs=arguments.epochs,
        seeds=list(range(arguments.seed, arguments.seed + arguments.repeats)),
        step=arguments.step,
        alpha=arguments.alpha,
        kernel=arguments.kernel,
        cpus=cpus,
        pages=arguments.pages or plan.default_pages(topology, cpus, shuffled=not arguments.data),
    )
    measure.rehearse(made, arguments.l2 or 0.0)
    return made


def _show(record: records.Record, image: document.Block, arguments: argparse.Namespace) -> None:
    reporter = report.report if arguments.verbose else brief.brief
    print(document.as_text([*reporter(record, quoted=arguments.quoted), image]))


def main() -> None:
    arguments = parse_arguments()
    deadline = time.monotonic() + arguments.budget
    if arguments.redraw:
        record = records.load(arguments.redraw, "sweep")
        records.prepare_folder(arguments.out)
        with document.naming_damage(arguments.redraw):
            image = figure.draw(record, arguments.out / f"{arguments.redraw.stem}.png")
            _show(record, image, arguments)
        return
    topology = pyhog.topology()
    made = make_plan(arguments, topology)
    raw_events = events.parse_raw(arguments.events) if arguments.events else None
    cpus = made.cpus or list(topology.usable_cpus)
    counted = self_check.checked(counting.prepare(cpus, raw_events), cpus)
    records.prepare_folder(arguments.out)

    record = records.new("sweep") | {"machine": machine.detect()}
    data = load_problem(arguments, record["machine"]["last_level_cache_bytes"], made.cpus)
    record |= {"problem": data.record(), "counters": counted.record()}
    cli.say("Solving for the exact optimum")
    record["optimum"] = optimum.minimum(data)
    if arguments.simulate != "none":
        cli.say("Simulating caches")
        detected = arguments.simulate == "detected" and simulate.detected_geometry(topology)
        record |= simulate.simulate(data, made, detected or simulate.XEON, topology.default_threads)

    throttled = pyhog.topology().throttled
    fitted = fits.problems(data, synthetic=not arguments.data)
    record |= measure.run_plan(data, made, counted, fitted, deadline)
    record["throttled"] = pyhog.topology().throttled - throttled
    records.save(path := records.unused_path(arguments.out, "sweep"), record)
    image = figure.draw(record, path.with_suffix(".png"))
    whole = [*report.report(record, quoted=arguments.quoted), image]
    records.write_text(path.with_suffix(".md"), document.as_markdown(whole))
    cli.say(f"Wrote {path}, and the whole report in {path.with_suffix('.md').name}")
    _show(record, image, arguments)


if __name__ == "__main__":
    cli.run(main)
