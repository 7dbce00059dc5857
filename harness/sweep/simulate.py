"""Cache misses from a model, for machines without counters and for cores that they lack."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict, replace

import pyhog
from harness import native
from harness.problem import Problem
from harness.records import Record
from harness.sweep.plan import PAPER_THREADS, Plan

INTERLEAVINGS = ("at random", "by access", "by update")
ACCESSES = 150_000_000
"""Over all cases, which bounds the time."""

# The paper names no model. Its four sockets of twelve cores, in 2015, fit an Ivy Bridge Xeon E7.
XEON = {"name": "a 12-core Xeon of 2015", "line": 64, "sets": [64, 512, 24576], "ways": [8, 8, 20]}


def detected_geometry(machine: pyhog.Topology) -> Record | None:
    own = {cache.level: cache for cache in machine.caches if machine.plan(1)[0] in cache.cpus}
    if not all(level in own and own[level].size for level in (1, 2, 3)):
        return None
    line = own[1].line or 64
    ways = [min(own[level].ways or 16, 32) for level in (1, 2, 3)]
    sets = [max(1, (own[level].size or 0) // line // ways[level - 1]) for level in (1, 2, 3)]
    return {"name": "this machine", "line": line, "sets": sets, "ways": ways}


def simulate(problem: Problem, plan: Plan, geometry: Record, threads: int) -> Record:
    cases = [
        {**asdict(case), "interleaving": interleaving}
        for case in replace(plan, threads=list(PAPER_THREADS)).cases()
        if case.mode != "independent"
        for interleaving in (INTERLEAVINGS if case.threads > 1 else INTERLEAVINGS[:1])
    ]

    def replay(share: list[Record]) -> list[Record]:
        return native.replay(
            problem, plan.step, plan.alpha, geometry, ACCESSES // len(cases), share
        )

    threads = min(threads, 4)  # each reads all the data once, to choose the step
    with ThreadPoolExecutor(threads) as pool:
        shares = pool.map(replay, [cases[first::threads] for first in range(threads)])
        return {
            "cache_geometry": geometry,
            "simulated": [case for share in shares for case in share],
        }
