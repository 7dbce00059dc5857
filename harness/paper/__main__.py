"""Runs the paper's experiments, and draws its Figures 1 to 8 and Table 1.

An interrupted run keeps what it finished; the same command resumes it.
"""

import argparse
import hashlib
import json
from dataclasses import asdict
from functools import partial
from pathlib import Path

import pyhog
from harness import cli, document, machine, plotting, records
from harness.paper import datasets, downloads, measure, report
from harness.sweep.plan import default_threads, one_cpu_a_core

PAPER = {"rows": 2 * 10**6, "seeds": 10}


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m harness.paper", description=__doc__)
    add = parser.add_argument
    add("--paper", action="store_true", help="the full protocol: all rows (8 GB) and 10 seeds")
    add(
        "--datasets",
        **cli.list_of(cli.one_of(*datasets.NAMES)),
        default=list(datasets.NAMES),
        metavar="NAME",
        help=f"default: {' '.join(datasets.NAMES)}",
    )
    add(
        "--rows",
        type=cli.count,
        default=40_000,
        help="at most, and half as many at densities 0.2 and 1 (default: 40000)",
    )
    add("--epochs", type=cli.count, default=20, help="default: 20")
    add("--seeds", type=cli.count, default=3, help="default: 3")
    add("--restart", action="store_true", help="discard an earlier run with the same settings")

    add = parser.add_argument_group("real data").add_argument
    add("--download", action="store_true", help="fetch the official files (Higgs is 2.8 GB)")
    add(
        "--cache",
        type=Path,
        default=downloads.default_cache(),
        metavar="FOLDER",
        help="where they are kept (default: ~/.cache/pyhog)",
    )
    for name in datasets.REAL:
        add(
            f"--{name}",
            type=Path,
            metavar="PATH",
            help="your copy: official, or with the label first",
        )
    cli.add_output_arguments(parser)
    if parser.parse_args().paper:
        parser.set_defaults(**PAPER)
    return parser.parse_args()


def find_data(arguments: argparse.Namespace) -> dict[str, list[Path]]:
    found = {}
    for name in (name for name in datasets.REAL if name in arguments.datasets):
        own_copy = getattr(arguments, name)
        for source in downloads.SOURCES[name] if arguments.download and not own_copy else ():
            downloads.fetch(source, arguments.cache)
        if paths := datasets.locate(name, own_copy, arguments.cache):
            found[name] = paths
    return found


def open_record(
    arguments: argparse.Namespace, identity: records.Record
) -> tuple[Path, records.Record]:
    """The folder is named for the settings, data and machine, so that only like runs resume."""
    digest = hashlib.sha256(json.dumps(identity).encode()).hexdigest()[:8]
    path = arguments.out / f"paper-{digest}" / "report.json"
    records.prepare_folder(path.parent)
    if path.exists() and not arguments.restart:
        cli.say(f"Resuming {path}; --restart measures afresh")
        return path, records.load(path, "paper")
    empty: records.Record = {"problems": {}, "finished": [], "runs": [], "delays": []}
    return path, records.new("paper") | identity | empty


def main() -> None:
    arguments = parse_arguments()
    plotting.require_matplotlib()
    if arguments.redraw:
        document.redraw_with_figures(arguments.redraw, "paper", report.report)
        return
    if "density-1" in arguments.datasets:
        machine.require_memory(8800 * min(10**6, arguments.rows // 2), "the dense problem")
    topology = pyhog.topology()
    threads = default_threads(topology)
    settings = measure.Settings(
        arguments.datasets,
        arguments.rows,
        arguments.epochs,
        arguments.seeds,
        threads,
        one_cpu_a_core(topology)[: max(threads)],
    )
    paths = find_data(arguments)
    files = {
        name: [[path.name, path.stat().st_size] for path in each] for name, each in paths.items()
    }
    path, record = open_record(
        arguments, {"machine": machine.detect(), "settings": asdict(settings), "files": files}
    )
    measure.measure(record, settings, paths, lambda: records.save(path, record))
    document.publish(record, path, partial(report.report, folder=path.parent))


if __name__ == "__main__":
    cli.run(main)
