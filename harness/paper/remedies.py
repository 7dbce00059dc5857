"""Why backoff with many workers can end far from the serial gap on uncentred columns.

A constant step is stable only while step x curvature x delay is small, and uncentred columns have
a large curvature along their mean. Each remedy changes one thing: the rows, the step or the mean.
"""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from typing import Any

import pyhog
from harness import estimates, machine, optimum
from harness.document import Block, Heading, Table
from harness.paper.datasets import REAL, drawn_rows
from harness.problem import Problem, centered
from harness.records import Record

DATASETS = ("higgs", "forest")
"""Those that are narrow enough to centre in a dense copy."""
ROW_DIVISORS = (16, 4, 1)


def _subset(problem: Problem, rows: int) -> Problem:
    kept = drawn_rows(len(problem.y), rows)
    return replace(problem, X=problem.X[kept], y=problem.y[kept], l2=1 / rows)


def _solve(problem: Problem, alpha: float | None, **options: Any) -> pyhog.Run:
    options |= {"loss": problem.loss, "l2": problem.l2, "mode": "hogwild", "average": False}
    return pyhog.solve(problem.X, problem.y, step=pyhog.Backoff(alpha), **options)


def _final_gap(
    problem: Problem, alpha: float | None, best: float, epochs: int, workers: int, seed: int
) -> float:
    delays = "round-robin" if workers > 1 else None
    run = _solve(problem, alpha, epochs=epochs, threads=workers, simulate=delays, seed=seed)
    return float(f"{optimum.objective(problem, run.x) - best:.4g}")


def measure(whole: Problem, workers: int, epochs: int, seeds: int) -> Iterator[Record]:
    for divisor in ROW_DIVISORS:
        problem = _subset(whole, max(1, len(whole.y) // divisor))
        quarter = (_solve(problem, None, epochs=1, threads=1).step.alpha or 0) / 4
        least, shifted = optimum.required_minimum(problem), centered(problem)
        for remedy, data, alpha, best in (
            ("none", problem, None, least),
            ("a quarter of the step", problem, quarter, least),
            ("centring", shifted, None, optimum.required_minimum(shifted)),
        ):
            gap = partial(_final_gap, data, alpha, best, epochs)
            with ThreadPoolExecutor(machine.usable_cpus()) as pool:
                serial, delayed = (
                    list(pool.map(gap, [n] * seeds, range(seeds))) for n in (1, workers)
                )
            yield {"rows": len(data.y), "remedy": remedy, "serial": serial, "delayed": delayed}


def blocks(found: list[Record], workers: int) -> list[Block]:
    rows = []
    for each in found:
        serial, delayed = estimates.mean(each["serial"]), estimates.mean(each["delayed"])
        ratio = f"{estimates.ratio(delayed, serial):.2f}" if serial.value else "n/a"
        labels = REAL[each["dataset"]], f"{each['rows']:,}", each["remedy"]
        rows.append([*labels, f"{serial.value:.1e}", f"{delayed.value:.1e}", ratio])
    header = ["data", "rows", "remedy", "serial gap", f"gap of {workers}, simulated", "ratio"]
    return [
        Heading(f"Backoff with {workers} workers on uncentred columns"),
        Table(header, rows, labels=3),
        "With no remedy, the workers' step is damped and the serial one is not. A quarter of the "
        "serial step is given to both, and is not damped. Centring subtracts each column's mean "
        "and adds a column of ones, and leaves the steps automatic.",
    ]
