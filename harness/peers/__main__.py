"""Times an epoch of pyhog.solve and of scikit-learn's SGDRegressor on the paper's dense problem."""

import argparse
import resource
import statistics
import time

import psutil

import pyhog
from harness import cli, document, estimates, machine, problem, records, synthetic
from harness.document import Block, Heading, Table
from harness.problem import Problem

EPOCHS = 3


def pyhog_epoch(data: Problem) -> float:
    return statistics.fmean(pyhog.solve(data.X, data.y, threads=2, epochs=EPOCHS).epoch_seconds)


def sklearn_epoch(data: Problem) -> float:
    """The difference between a longer and a shorter fit, so that its input checks do not count."""
    from sklearn.linear_model import SGDRegressor

    def seconds(epochs: int) -> float:
        model = SGDRegressor(
            penalty=None, fit_intercept=False, average=True, eta0=1e-4, max_iter=epochs, tol=None
        )
        start = time.perf_counter()
        model.fit(data.X, data.y)
        return time.perf_counter() - start

    return (seconds(EPOCHS) - seconds(1)) / (EPOCHS - 1)


def report(record: records.Record) -> list[Block]:
    ours, theirs = (estimates.mean(record[name]) for name in ("pyhog_seconds", "sklearn_seconds"))
    return [
        Heading("An epoch beside scikit-learn", 1),
        f"Machine: {machine.describe(record['machine'])}.",
        f"Data: {problem.describe(record['problem'])}.",
        Table(
            ["pyhog s", "SGDRegressor s", "ratio", "pyhog's extra memory MB"],
            [
                [
                    *(f"{figure:.2f}" for figure in (ours, theirs, estimates.ratio(theirs, ours))),
                    f"{extra / 1e6:.0f}" if (extra := record["extra_bytes"]) > 1e6 else "under 1",
                ]
            ],
            labels=0,
        ),
        "pyhog runs on two threads with B = 10. Both average their iterates.",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m harness.peers", description=__doc__)
    parser.add_argument("--rows", type=cli.count, default=10**6)
    parser.add_argument("--repeats", type=cli.count, default=3)
    cli.add_output_arguments(parser)
    arguments = parser.parse_args()
    if arguments.redraw:
        document.redraw(arguments.redraw, "peers", report)
        return
    records.prepare_folder(arguments.out)
    data = synthetic.regression(arguments.rows, 1000)
    record = records.new("peers") | {"machine": machine.detect(), "problem": data.record()}

    before = psutil.Process().memory_info().rss
    pyhog_epoch(data)
    record["extra_bytes"] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 - before
    pairs = [(pyhog_epoch(data), sklearn_epoch(data)) for _ in range(arguments.repeats)]
    record["pyhog_seconds"], record["sklearn_seconds"] = zip(*pairs, strict=True)
    document.publish(record, records.unused_path(arguments.out, "peers"), report)


if __name__ == "__main__":
    cli.run(main)
