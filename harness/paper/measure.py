"""Runs the experiments into a record, which is saved as it grows."""

import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict, dataclass, fields, replace
from itertools import product
from pathlib import Path
from typing import Any

import pyhog
from harness import cli, optimum
from harness.counters import counting, self_check
from harness.machine import usable_cpus
from harness.paper import datasets, remedies
from harness.problem import Problem
from harness.records import Record
from harness.sweep import measure as sweep
from harness.sweep.plan import PAPER_THREADS, Plan, default_pages

STEPS: dict[str, Any] = {"polynomial": pyhog.Polynomial(), "backoff": pyhog.Backoff()}
MANY_WORKERS = 64
UNDAMPED = "undamped"
"""The paper's own method: hogwild with the serial step, however many the workers."""
SECONDS_BETWEEN_SAVES = 5


@dataclass(frozen=True)
class Settings:
    datasets: list[str]
    rows: int
    epochs: int
    seeds: int
    threads: list[int]
    """The counts that have real cores."""
    cpus: list[int]


@dataclass(frozen=True)
class Job:
    step: str
    seed: int
    mode: Any
    workers: int
    simulated: bool


def jobs(settings: Settings) -> Iterator[Job]:
    for step, seed in product(STEPS, range(settings.seeds)):
        yield Job(step, seed, "buffered", 1, False)
        for mode, workers in product(("hogwild", "synchronous", "buffered"), settings.threads[1:]):
            yield Job(step, seed, mode, workers, False)
        for workers in (count for count in PAPER_THREADS if count not in settings.threads):
            yield Job(step, seed, "hogwild", workers, True)
        for mode in ("hogwild", "buffered", UNDAMPED):
            yield Job(step, seed, mode, MANY_WORKERS, True)


def _solve(problem: Problem, settings: Settings, job: Job, **more: Any) -> pyhog.Run:
    step, mode = STEPS[job.step], job.mode
    if mode == UNDAMPED:  # only an automatic step is damped
        serial = replace(job, mode="buffered", workers=1)
        step, mode = _solve(problem, replace(settings, epochs=1), serial).step, "hogwild"
    return pyhog.solve(
        problem.X,
        problem.y,
        loss=problem.loss,
        l2=problem.l2,
        step=step,
        seed=job.seed,
        mode=mode,
        threads=job.workers,
        epochs=settings.epochs,
        simulate="round-robin" if job.simulated else None,
        pin=None if job.simulated else settings.cpus[: job.workers],
        pages=None
        if job.simulated
        else default_pages(pyhog.topology(), settings.cpus, shuffled=False),
        **more,
    )


def _run(problem: Problem, settings: Settings, job: Job, best: float) -> Record:
    """The paper's figures are of the last iterate, and its epochs do no averaging."""
    try:
        run = _solve(problem, settings, job, average=False, objective=True)
    except pyhog.DivergenceError as error:
        return {"failure": str(error)}
    assert run.objective is not None
    gaps = [float(f"{gap:.5g}") for gap in run.objective - best]
    seconds = [] if job.simulated else [float(f"{each:.4g}") for each in run.epoch_seconds]
    return {"alpha": run.step.alpha, "gaps": gaps, "epoch_seconds": seconds}


def _outcomes(run: Callable[[Job], Record], todo: list[Job]) -> Iterator[tuple[Job, Record]]:
    """Timed runs have the machine to themselves. Simulations are not timed, and share it."""
    yield from ((job, run(job)) for job in todo if not job.simulated)
    simulated, pool = [job for job in todo if job.simulated], ThreadPoolExecutor(usable_cpus())
    try:
        yield from zip(simulated, pool.map(run, simulated), strict=True)
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def _delays(problem: Problem, settings: Settings) -> Iterator[Record]:
    """From runs of their own, since recording takes time."""
    for mode in ("hogwild", "buffered"):
        job = Job("polynomial", 0, mode, max(settings.threads), False)
        delays = _solve(problem, settings, job, delays=True).delays
        assert delays is not None
        yield {
            "mode": mode,
            "workers": job.workers,
            "values": delays.values.tolist(),
            "counts": delays.counts.tolist(),
            "moments": [delays.moment(order) for order in (1, 2, 4)],
            "tau": min(delays.tau, 1e9),
            "admissible": delays.admits(STEPS["polynomial"].beta),
        }


def _table_one(problem: Problem, settings: Settings, best: float) -> Record:
    plan = Plan(
        batch_sizes=[1, 10],
        modes=["hogwild", "independent"],
        threads=settings.threads,
        epochs=settings.epochs,
        seeds=list(range(settings.seeds)),
        step="backoff",
        alpha=None,
        kernel=pyhog.kernels()[0],
        cpus=settings.cpus,
        pages=default_pages(pyhog.topology(), settings.cpus, shuffled=True),
        has_gaps=False,
    )
    counted = self_check.checked(counting.prepare(settings.cpus), settings.cpus)
    return {
        "problem": problem.record(),
        "plan": asdict(plan),
        "counters": counted.record(),
        "optimum": best,
        "runs": sweep.run_plan(problem, plan, counted)["runs"],
    }


def _measure_dataset(
    record: Record, settings: Settings, name: str, problem: Problem, save: Callable[[], None]
) -> None:
    if name not in record["problems"]:
        best = optimum.required_minimum(problem)
        record["problems"][name] = problem.record() | {"optimum": best}
    best = record["problems"][name]["optimum"]
    runs = (run for run in record["runs"] if run["dataset"] == name)
    done = {Job(*(run[field.name] for field in fields(Job))) for run in runs}
    todo, saved = [job for job in jobs(settings) if job not in done], time.monotonic()
    with cli.progress_bar(len(todo), name) as bar:
        for job, outcome in _outcomes(lambda job: _run(problem, settings, job, best), todo):
            record["runs"].append({"dataset": name, **asdict(job), **outcome})
            bar.update()
            if time.monotonic() - saved > SECONDS_BETWEEN_SAVES:
                save()
                saved = time.monotonic()
    if name == "density-1" and "table_one" not in record:
        record["table_one"] = _table_one(problem, settings, best)
    found = {"delays": list(_delays(problem, settings))}
    if name in remedies.DATASETS:
        cli.say(f"{name}: trying remedies for {MANY_WORKERS} workers")
        tried = remedies.measure(problem, MANY_WORKERS, settings.epochs, settings.seeds)
        found["remedies"] = list(tried)
    for part, entries in found.items():
        record.setdefault(part, []).extend({"dataset": name, **each} for each in entries)
    record["finished"].append(name)


def measure(
    record: Record, settings: Settings, paths: dict[str, list[Path]], save: Callable[[], None]
) -> None:
    """Does whatever the record still lacks."""
    for name in settings.datasets:
        if name in record["finished"] or (name in datasets.REAL and name not in paths):
            continue
        try:
            problem = datasets.load(name, paths.get(name, []), settings.rows, settings.cpus)
            _measure_dataset(record, settings, name, problem, save)
            del problem
        finally:
            save()
