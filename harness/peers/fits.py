"""Time to a relative gap of 1e-4, for each solver at its cheapest setting."""

import tempfile
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from importlib import metadata
from pathlib import Path

import numpy as np

import pyhog
from harness.peers import objective
from harness.peers.isolation import isolated, timed
from harness.peers.solvers import SOLVERS, fit_by_pyhog, import_peers
from harness.problem import Problem, Vector
from harness.records import Record

TARGET = 1e-4
PATIENCE = {"multinomial": 20, "l1 logistic path": 12}
"""Times pyhog's own time, where no peer would end within the usual four."""
CLOSE = 5
"""Within this factor of the target, effort rises by a fifth: doubling could overshoot the limit."""
CONTENDERS = 2
"""A peer this many times as slow as the fastest is timed only once, and needs no longer limit."""


def least_objective(problem: Problem) -> list[float]:
    """For each l1, or else only one."""
    return list(objective.values(problem, fit_by_pyhog(problem, tol=1e-8)).tolist())


def relative_gap(problem: Problem, x: Vector, best: list[float]) -> float:
    worst = (objective.values(problem, x) / best - 1).max()
    return float(np.nan_to_num(worst, nan=1e300, posinf=1e300))


def search(attempt: Callable[[int], Record], limit: float) -> Iterator[Record]:
    """Raises the effort until the target is met or time is short, and then bisects."""
    low, high, seconds, gap = 0, 1, 0.0, np.inf
    while True:
        yield (found := attempt(high))
        if found["gap"] <= TARGET:
            break
        # Go as far as the limit allows, judging by the last doubling.
        per_effort = max((found["seconds"] - seconds) / (high - low), found["seconds"] / high / 4)
        further = min(2 * high, high + int((limit - found["seconds"]) / per_effort), 2**14)
        # Hopeless: late, a hundred times short, and not even gaining threefold in a doubling.
        stuck = found["seconds"] > limit / 4 and found["gap"] > max(100 * TARGET, gap / 3)
        close = found["gap"] < CLOSE * TARGET and found["seconds"] < limit
        if close:
            further = high + 1 + high // 5
        if stuck or high >= 2**14 or (further < 1.3 * high and not close):
            return
        low, high, seconds, gap = high, further, found["seconds"], found["gap"]
    while high - low > max(1, high // 6):
        yield (found := attempt(middle := (low + high) // 2))
        low, high = (low, middle) if found["gap"] <= TARGET else (middle, high)


def _attempts(
    name: str, problem: Problem, best: list[float], threads: int, limit: float, effort: int | None
) -> list[Record]:
    def steps(scratch: Path) -> Iterator[Record]:
        fit = SOLVERS[name].prepare(problem, threads, scratch)
        yield {}

        def attempt(effort: int) -> Record:
            x, cost = timed(partial(fit, effort))
            return {"effort": effort, "gap": relative_gap(problem, x, best), **cost}

        if effort is None:
            yield from search(attempt, limit)
            return
        fit(1)  # a first call also loads code and faults in memory
        yield attempt(effort)

    with tempfile.TemporaryDirectory() as scratch:
        return [step for step in isolated(partial(steps, Path(scratch)), 120, 1.5 * limit) if step]


def cheapest(attempts: list[Record]) -> Record | None:
    reached = [each for each in attempts if each.get("gap", 1) <= TARGET]
    return min(reached, key=lambda each: each["effort"], default=None)


def version(package: str) -> str | None:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return None


def compare(
    problem: Problem, names: list[str], threads: int, repeats: int, least_limit: float
) -> Record:
    best = least_objective(problem)
    names = [name for name in names if problem.kind in SOLVERS[name].losses]
    import_peers(SOLVERS[name].package for name in names)
    found = {"pyhog": _attempts("pyhog", problem, best, threads, 3600, 1)}
    limit = max(least_limit, PATIENCE.get(problem.kind, 4) * found["pyhog"][0].get("seconds", 0))
    allowed = limit
    for name in names:
        found[name] = _attempts(name, problem, best, threads, allowed, None)
        if reached := cheapest(found[name]):
            allowed = min(allowed, max(least_limit, CONTENDERS * reached["seconds"]))

    chosen = {name: each for name, attempts in found.items() if (each := cheapest(attempts))}
    fastest = min((each["seconds"] for name, each in chosen.items() if name != "pyhog"), default=0)
    close_ones = {
        name: each["effort"]
        for name, each in chosen.items()
        if name == "pyhog" or each["seconds"] <= CONTENDERS * fastest
    }
    timings: dict[str, list[Record]] = {name: [] for name in close_ones}
    alone: list[Record] = []
    for _ in range(repeats):
        alone += _attempts("pyhog", problem, best, 1, 3600, 1)
        for name, effort in close_ones.items():
            timings[name] += _attempts(name, problem, best, threads, 3 * limit, effort)

    single = replace(problem, X=problem.X.astype(np.float32))
    leaders = [name for name in close_ones if name == "pyhog" or chosen[name]["seconds"] == fastest]
    return {
        "problem": problem.record(),
        "optimum": best[-1],
        "limit": limit,
        "one_thread": alone,
        "solvers": [
            {
                "name": name,
                "version": version(SOLVERS[name].package),
                "differs": SOLVERS[name].differs,
                "search": attempts,
                "repeats": timings.get(name, []),
                "float32": _attempts(name, single, best, threads, 3 * limit, close_ones[name])
                if name in leaders
                else [],
            }
            for name, attempts in found.items()
        ],
    }


def growth(problem: Problem, threads: int, repeats: int) -> Record:
    """pyhog on all the rows, and on a tenth of them."""

    def seconds(rows: int) -> Iterator[Record]:
        X, y = problem.X[:rows], problem.y[:rows]
        fit = partial(pyhog.fit, X, y, loss=problem.loss, l2=1 / rows, threads=threads)
        fit()
        yield timed(fit)[1]

    sizes = {"tenth": len(problem.y) // 10, "all": len(problem.y)}
    runs = [
        {size: isolated(partial(seconds, rows), 600, 60)[0] for size, rows in sizes.items()}
        for _ in range(repeats)
    ]
    return {"problem": problem.record(), "runs": runs}
