"""Checks the paper's Theorems 1 and 2 by Monte Carlo."""

import argparse
from functools import partial

from harness import cli, document, machine, plotting, records
from harness.theory import measure, report
from harness.theory.populations import POPULATIONS


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m harness.theory", description=__doc__)
    parser.add_argument("--rows", type=cli.count, default=100_000, help="n (default: 100000)")
    parser.add_argument("--repeats", type=cli.count, default=400, help="default: 400")
    cli.add_output_arguments(parser)
    arguments = parser.parse_args()
    plotting.require_matplotlib()
    if arguments.redraw:
        document.redraw_with_figures(arguments.redraw, "theory", report.report)
        return
    if arguments.rows < 1000:
        parser.error("--rows must be at least 1000")
    machine.require_memory(300 * arguments.rows, "a sample")
    records.prepare_folder(arguments.out)

    n, repeats, fewer = arguments.rows, arguments.repeats, max(2, arguments.repeats // 10)
    threads = min(10, max(2, machine.usable_cpus()))
    methods = measure.methods(threads)
    lengths = {
        n // 4: repeats,
        n: repeats,
        4 * n: max(2, repeats // 2),
        16 * n: max(2, repeats // 4),
    }
    record = records.new("theory") | {
        "machine": machine.detect(),
        "repeats": repeats,
        "burn_in": measure.BURN_IN,
    }
    with cli.progress_bar(7 * repeats + 2 * fewer + sum(lengths.values()), "Sampling") as bar:
        record["experiments"] = [
            *(measure.regression(name, methods, n, repeats, bar.update) for name in POPULATIONS),
            measure.game(methods, n, repeats, bar.update),
        ]
        record["lengths"] = [
            measure.game_with_lost_writes(threads, *each, bar.update) for each in lengths.items()
        ]
        record["coverage"] = [
            measure.coverage(name, n * 6 // 5, 2 * repeats, bar.update) for name in POPULATIONS
        ]
        record["delayed"] = [
            measure.regression(name, measure.delayed_methods(), n // 5, fewer, bar.update)
            for name in POPULATIONS
        ]
    folder = records.unused_path(arguments.out, "theory").with_suffix("")
    records.prepare_folder(folder)
    document.publish(record, folder / "report.json", partial(report.report, folder=folder))


if __name__ == "__main__":
    cli.run(main)
