"""pyhog.dask.fit beside dask-ml, on worker processes that talk over loopback."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np
import psutil

from harness.peers import fits
from harness.peers.isolation import isolated, timed
from harness.problem import Problem, Vector
from harness.records import Record

PARTITIONS = 16
MORE_PARTITIONS = (4, 64, 256)
SOLVERS = {
    "pyhog": "",
    "dask-ml newton": "no penalty",
    "dask-ml lbfgs": "penalises the intercept",
    "dask-ml admm": "penalises the intercept",
}
"""With how their objectives differ."""
LIMIT = 30


def _loopback_bytes() -> int:
    counters = psutil.net_io_counters(pernic=True)
    return sum(counters[name].bytes_sent for name in ("lo", "lo0") if name in counters)


@contextmanager
def _cluster(workers: int) -> Iterator[Callable[[], int]]:
    """Gives a count of rounds so far: the times that the client has sent work and waited for it."""
    from distributed import Client, LocalCluster

    class Counting(Client):  # type: ignore[misc]
        rounds = 0

        def get(self, *arguments: Any, **options: Any) -> Any:
            self.rounds += 1
            return super().get(*arguments, **options)

    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with LocalCluster(n_workers=workers, **options) as cluster, Counting(cluster) as client:
        yield lambda: client.rounds


def _on_the_workers(problem: Problem, partitions: int) -> tuple[Any, Any]:
    import dask.array
    from distributed import get_client, wait

    def scattered(array: Any) -> Any:
        blocks = np.array_split(array, partitions)
        futures = get_client().scatter(blocks, hash=False)
        whole = dask.array.concatenate(
            [
                dask.array.from_delayed(future, block.shape, block.dtype)
                for future, block in zip(futures, blocks, strict=True)
            ]
        ).persist()
        wait(whole)
        return whole

    return scattered(problem.X), scattered(1.0 * (problem.y > 0))


def _fit(name: str, problem: Problem, X: Any, y: Any, effort: int) -> Vector:
    if name == "pyhog":
        import pyhog.dask

        model = pyhog.dask.fit(X, y, loss="logistic", l2=problem.l2)
        return np.append(model.coef, model.intercept)
    from dask_ml.linear_model import LogisticRegression

    solver = name.split()[1]
    theirs = LogisticRegression(
        C=1 / (problem.l2 * len(problem.y)),
        solver=solver,
        max_iter=effort - (solver == "newton"),  # which takes one step more than it is told
        tol=1e-14,
        solver_kwargs={"normalize": False}
        | ({"abstol": 0, "reltol": 0} if solver == "admm" else {}),
    ).fit(X, y)
    return np.append(theirs.coef_, theirs.intercept_)


def _attempts(
    problem: Problem, best: list[float], workers: int, runs: list[tuple[str, int, int | None]]
) -> list[Record]:
    """Each run is a solver, the partitions, and an effort or None to search for one."""

    def steps() -> Iterator[Record]:
        with _cluster(workers) as rounds:

            def attempt(name: str, data: tuple[Any, Any], effort: int) -> Record:
                before, bytes_before = rounds(), _loopback_bytes()
                x, cost = timed(partial(_fit, name, problem, *data, effort))
                return {
                    "name": name,
                    "partitions": data[0].npartitions,
                    "effort": effort,
                    "seconds": cost["seconds"],
                    "rounds": rounds() - before,
                    "bytes": _loopback_bytes() - bytes_before,
                    "gap": fits.relative_gap(problem, x, best),
                }

            placed = {count: _on_the_workers(problem, count) for count in {run[1] for run in runs}}
            for name in {run[0] for run in runs}:  # to load its code on the workers
                X, y = placed[runs[0][1]]
                _fit(name, problem, X[::100], y[::100], 1)
            for name, partitions, effort in runs:
                once = partial(attempt, name, placed[partitions])
                yield from fits.search(once, LIMIT) if effort is None else [once(effort)]

    return isolated(steps, 3 * LIMIT, 2 * LIMIT)


def compare(problem: Problem, workers: int, repeats: int) -> Record:
    """The columns must be standardised, as dask-ml would otherwise do at a cost of its own."""
    attempts = partial(_attempts, problem, fits.least_objective(problem), workers)
    searches = {name: attempts([(name, PARTITIONS, None)]) for name in SOLVERS if name != "pyhog"}
    reached = [found for search in searches.values() if (found := fits.cheapest(search))]
    fastest = sorted(reached, key=lambda found: found["seconds"])[:1]
    turn = [("pyhog", PARTITIONS, 1), *((f["name"], PARTITIONS, f["effort"]) for f in fastest)]
    return {
        "problem": problem.record(),
        "workers": workers,
        "partitions": PARTITIONS,
        "limit": LIMIT,
        "versions": {name: fits.version(name) for name in ("dask", "dask-ml")},
        "differs": SOLVERS,
        "searches": searches,
        "runs": attempts(turn * repeats + [("pyhog", count, 1) for count in MORE_PARTITIONS]),
    }
