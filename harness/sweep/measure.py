"""Runs a plan, and keeps every raw sample."""

import math
import time
from collections.abc import Sequence
from dataclasses import asdict, replace

import numpy as np

import pyhog
from harness import cli, machine
from harness.counters.counting import Counting, Groups, totals
from harness.problem import Problem
from harness.records import Record
from harness.sweep import fits
from harness.sweep.plan import Case, Plan


def _solve(problem: Problem, plan: Plan, case: Case, seed: int, groups: Groups) -> pyhog.Run:
    schedule = pyhog.Backoff if plan.step == "backoff" else pyhog.Polynomial
    return pyhog.solve(
        problem.X,
        problem.y,
        loss=problem.loss,
        l2=problem.l2,
        batch_size=case.batch_size,
        mode="buffered" if case.mode == "serial" else case.mode,
        threads=case.threads,
        epochs=plan.epochs,
        seed=seed,
        step=schedule(plan.alpha),
        kernel=plan.kernel,
        objective=plan.has_gaps,
        burn_in=plan.burn_in,
        pin=plan.cpus and plan.cpus[: case.threads],
        pages=plan.pages,
        counters=groups,
    )


def run_case(problem: Problem, plan: Plan, case: Case, seed: int, counted: Counting) -> Record:
    """The first pass of the counters is also the timed run."""
    # This mode takes no penalty on sparse rows, so it is timed without, and has no gaps.
    unpenalised = case.mode == "independent" and problem.sparse and problem.l2 > 0
    problem = replace(problem, l2=0) if unpenalised else problem
    try:
        runs = [
            _solve(problem, plan, case, seed, counted.groups(links))
            for links in counted.passes or [()]
        ]
    except pyhog.DivergenceError as error:
        return {**asdict(case), "seed": seed, "failure": str(error)}
    run = runs[0]
    last, averaged = (
        None if unpenalised or each is None else each.tolist()
        for each in (run.objective, run.objective_avg)
    )
    counts = (
        totals(each.counters, links)
        for each, links in zip(runs, counted.passes, strict=False)
        if each.counters is not None
    )
    return {
        **asdict(case),
        "seed": seed,
        "alpha": run.step.alpha,
        "epoch_seconds": run.epoch_seconds.tolist(),
        "objective": last,
        "objective_avg": averaged,
        "counters": [each for each in counts if each],
        "data_nodes": list(run.placement.data_nodes.items()) if run.placement else [],
        "notes": run.placement.notes if run.placement else [],
    }


def rehearse(plan: Plan, l2: float) -> None:
    """Has pyhog refuse a bad setting now, before any data is made."""
    one_row = Problem("", np.ones((1, 1)), np.ones(1), l2=l2)
    largest = Case(1, "buffered", max(plan.threads))
    for seed in (plan.seeds[0], plan.seeds[-1]):
        run_case(one_row, replace(plan, epochs=1), largest, seed, Counting([]))


def run_plan(
    problem: Problem,
    plan: Plan,
    counted: Counting,
    fitted: Sequence[Problem] = (),
    deadline: float = math.inf,
) -> Record:
    """Repeats are interleaved, so that a slow spell of the machine falls on all cases alike. After
    the first, none is begun that would end past the deadline, which is by `time.monotonic`."""
    cases, runs, seeds = list(plan.cases()), [], []
    counts = [count for count in plan.threads if count <= machine.usable_cpus()]
    fit_runs: list[list[Record]] = [[] for _ in fitted]
    with cli.progress_bar(len(cases) * len(plan.seeds), "Sweeping") as bar:
        run_case(problem, replace(plan, epochs=1), cases[0], plan.seeds[0], counted)  # to warm up
        for seed in plan.seeds:
            began = time.monotonic()
            for case in cases:
                runs.append(run_case(problem, plan, case, seed, counted))
                bar.update()
            for each, found in zip(fitted, fit_runs, strict=True):
                found += (fits.run(each, count, seed) for count in counts)
            seeds.append(seed)
            if 2 * time.monotonic() - began > deadline:
                break
    return {
        "plan": asdict(replace(plan, seeds=seeds)),
        "over_budget": seeds != plan.seeds,
        "runs": runs,
        "fits": [{"problem": p.record(), "runs": r} for p, r in zip(fitted, fit_runs, strict=True)],
    }
