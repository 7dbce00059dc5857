"""A sweep's raw samples, reduced over the repeats."""

import statistics
from dataclasses import dataclass

from harness import estimates
from harness.estimates import Estimate
from harness.records import Record
from harness.sweep.plan import Case


@dataclass(frozen=True)
class Summary:
    """Of the repeats of one case, none of which failed."""

    seconds: Estimate
    speedup: Estimate | None
    gap: Estimate | None
    gap_avg: Estimate | None


def runs_by_case(runs: list[Record]) -> dict[Case, list[Record]]:
    groups: dict[Case, list[Record]] = {}
    for run in runs:
        groups.setdefault(Case(run["batch_size"], run["mode"], run["threads"]), []).append(run)
    return groups


def epoch_seconds(runs: list[Record]) -> Estimate:
    """A run's epochs share its luck, so the standard error is over runs."""
    return estimates.mean(statistics.fmean(run["epoch_seconds"]) for run in runs)


def summarise(record: Record) -> dict[Case, Summary | None]:
    groups = runs_by_case(record["runs"])
    seconds = {
        case: epoch_seconds(runs)
        for case, runs in groups.items()
        if not any("failure" in run for run in runs)
    }

    def speedup(case: Case) -> Estimate | None:
        """Serial epoch time over this case's, at the same batch size: the paper's definition."""
        serial = Case(case.batch_size, "serial", 1)
        if case == serial:
            return Estimate(1, None)
        return estimates.ratio(seconds[serial], seconds[case]) if serial in seconds else None

    def gap(case: Case, of: str) -> Estimate | None:
        if record["optimum"] is None:
            return None
        return estimates.mean(run[of][-1] - record["optimum"] for run in groups[case])

    return {
        case: Summary(
            seconds[case], speedup(case), gap(case, "objective"), gap(case, "objective_avg")
        )
        if case in seconds
        else None
        for case in groups
    }
