"""Runs a plan, and keeps every raw sample."""

from dataclasses import asdict, replace

import numpy as np

import pyhog
from harness import cli
from harness.problem import Problem
from harness.records import Record
from harness.sweep.plan import Case, Plan


def run_case(problem: Problem, plan: Plan, case: Case, seed: int) -> Record:
    schedule = pyhog.Backoff if plan.step == "backoff" else pyhog.Polynomial
    try:
        run = pyhog.solve(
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
            objective=True,
        )
    except pyhog.DivergenceError as error:
        return {**asdict(case), "seed": seed, "failure": str(error)}
    assert run.objective is not None
    assert run.objective_avg is not None
    return {
        **asdict(case),
        "seed": seed,
        "alpha": run.step.alpha,
        "epoch_seconds": run.epoch_seconds.tolist(),
        "objective": run.objective.tolist(),
        "objective_avg": run.objective_avg.tolist(),
    }


def rehearse(plan: Plan, l2: float) -> None:
    """Has pyhog refuse a bad setting now, before any data is made."""
    one_row = Problem("", np.ones((1, 1)), np.ones(1), l2=l2)
    for seed in (plan.seeds[0], plan.seeds[-1]):
        run_case(one_row, replace(plan, epochs=1), Case(1, "buffered", max(plan.threads)), seed)


def run_plan(problem: Problem, plan: Plan) -> list[Record]:
    """Repeats are interleaved, so that a slow spell of the machine falls on all cases alike."""
    cases = list(plan.cases())
    runs = []
    with cli.progress_bar(len(cases) * len(plan.seeds), "Sweeping") as bar:
        run_case(problem, plan, cases[0], plan.seeds[0])  # to warm up
        for seed in plan.seeds:
            for case in cases:
                runs.append(run_case(problem, plan, case, seed))
                bar.update()
    return runs
