"""Times a call by pyhog and by each rival, at the loosest tolerance that reaches the gap."""

import statistics
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

import pyhog
from harness.peers.breadth.calls import Call
from harness.peers.breadth.rivals import Rival, design, losses_and_slopes, rivals_for
from harness.peers.fits import CONTENDERS, TARGET
from harness.peers.isolation import isolated
from harness.problem import Vector
from harness.records import Record

TOLERANCES = np.geomspace(0.1, 1e-10, 19).tolist()
BRIEF_SECONDS = 0.2
"""A shorter call is repeated for this long, and its median counts as one run."""


def by_pyhog(call: Call, **options: Any) -> tuple[pyhog.Model, ...]:
    options["loss"] = call.loss.replace("multinomial", "logistic")
    if len(call.l1s) > 1:
        return pyhog.path(call.X, call.y, penalties=call.l1s, folds=call.folds, **options).models
    return (pyhog.fit(call.X, call.y, l1=sum(call.l1s), l2=call.l2, **options),)


def _objective(call: Call, z: Vector, coef: Vector, l1: float) -> float:
    penalty = l1 * np.abs(coef).sum() + call.l2 / 2 * np.square(coef).sum()
    return float(losses_and_slopes(call.loss, z, call.y)[0].mean() + penalty)


def of_models(call: Call, models: tuple[pyhog.Model, ...]) -> Vector:
    return np.array([_objective(call, m.decision_function(call.X), m.coef, m.l1) for m in models])


def of_rows(call: Call, x: Vector) -> Vector:
    z, coef = design(call.X) @ x[:, :-1].T + x[:, -1], x[:, :-1]
    if call.loss == "multinomial":
        return np.array([_objective(call, z, coef, 0)])
    return np.array(
        [_objective(call, *each) for each in zip(z.T, coef, call.l1s or [0], strict=True)]
    )


def timed_runs(work: Callable[[], object], repeats: int) -> Iterator[Record]:
    for _ in range(repeats):
        seconds: list[float] = []
        while sum(seconds) < BRIEF_SECONDS:
            start = time.perf_counter()
            work()
            seconds.append(time.perf_counter() - start)
        yield {"seconds": statistics.median(seconds)}


def _by_rival(rival: Rival, call: Call, best: Vector, repeats: int) -> Iterator[Record]:
    rival(replace(call, l1s=call.l1s[:2], folds=0), 1)  # which loads and compiles it
    yield {}
    for tol in TOLERANCES:
        gap = float(np.nan_to_num((of_rows(call, rival(call, tol)) / best - 1).max(), nan=1e300))
        yield {"tol": tol, "gap": gap}
        if gap <= TARGET:
            yield from timed_runs(partial(rival, call, tol), repeats)
            return
    yield {"failure": "short of the gap"}


def compare(call: Call, threads: int, repeats: int, limit: float) -> Record:
    best = of_models(call, by_pyhog(call, tol=1e-7, max_epochs=1000))

    def ours() -> Iterator[Record]:
        models = by_pyhog(call, threads=threads)
        yield {
            "gap": float((of_models(call, models) / best - 1).max()),
            "converged": all(model.converged for model in models),
            "method": models[-1].method,
        }
        yield from timed_runs(partial(by_pyhog, call, threads=threads), repeats)

    found: dict[str, list[Record]] = {}
    for name, rival in rivals_for(call).items():
        steps = partial(_by_rival, rival, call, best, repeats)
        found[name] = runs = isolated(steps, 60 + limit, limit)
        limit = min([limit, *(1 + CONTENDERS * run["seconds"] for run in runs if "seconds" in run)])
    return {"shape": list(design(call.X).shape), "pyhog": isolated(ours, 600, 600), "rivals": found}
