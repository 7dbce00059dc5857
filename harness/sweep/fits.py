"""`fit` against threads: the time to the answer, and how much of the work is serial."""

import statistics
import warnings
from functools import partial

import pyhog
from harness import estimates
from harness.document import Block, Heading, Table
from harness.estimates import Estimate
from harness.peers import workloads
from harness.peers.isolation import timed
from harness.problem import Problem
from harness.records import Record

SPARSE_ROWS_PER_ROW, MOST_SPARSE_ROWS = 2, 400_000


def problems(swept: Problem, *, synthetic: bool) -> list[Problem]:
    """The sweep's own; and beside synthetic rows, which have no rare columns, some like text."""
    rows = min(max(100, SPARSE_ROWS_PER_ROW * len(swept.y)), MOST_SPARSE_ROWS)
    return [swept, workloads.rcv1_shape(rows)] if synthetic else [swept]


def run(problem: Problem, threads: int, seed: int) -> Record:
    fit = partial(pyhog.fit, problem.X, problem.y, loss=problem.loss, l2=problem.l2)
    with warnings.catch_warnings(action="ignore", category=pyhog.ConvergenceWarning):
        model, cost = timed(partial(fit, threads=threads, seed=seed))
    return {"threads": threads, "seed": seed, "converged": model.converged, **cost}


def seconds_by_threads(each: Record) -> dict[int, Estimate]:
    """Only for those whose every run got to the answer."""
    counts = sorted({run["threads"] for run in each["runs"]})
    groups = {count: [run for run in each["runs"] if run["threads"] == count] for count in counts}
    return {
        count: estimates.mean(run["seconds"] for run in runs)
        for count, runs in groups.items()
        if all(run["converged"] for run in runs)
    }


def label(each: Record) -> str:
    shape = each["problem"]
    layout = "dense" if shape["stored"] is None else "sparse"
    return f"{layout} {shape['rows']:,} x {shape['columns']:,}"


def table(record: Record) -> list[Block]:
    if not (fits := record.get("fits")):
        return []
    counts, rows = sorted({run["threads"] for run in fits[0]["runs"]}), []
    for each in fits:
        seconds = seconds_by_threads(each)
        shares = [
            run["caller_cpu_seconds"] / run["cpu_seconds"]
            for run in each["runs"]
            if run["threads"] == counts[-1] > 1 and run["cpu_seconds"]
        ]
        times = (f"{seconds[count]:.2f}" if count in seconds else "n/a" for count in counts)
        rows.append([label(each), *times, f"{statistics.median(shares):.0%}" if shares else "n/a"])
    unfinished = any(not run["converged"] for each in fits for run in each["runs"])
    return [
        Heading("fit: seconds to a proven gap of 1e-4"),
        Table(["data, threads", *map(str, counts), "serial share"], rows),
        "The serial share is the calling thread's part of the CPU time, at the most threads; it "
        "needs two or more." + " A time is n/a where a fit did not converge." * unfinished,
    ]
