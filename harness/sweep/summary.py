"""A sweep's raw samples, reduced over the repeats."""

import math
import statistics
from dataclasses import dataclass

from harness import estimates
from harness.estimates import Estimate
from harness.records import Record
from harness.sweep.plan import Case

GAP_TOLERANCE = 0.1


@dataclass(frozen=True)
class Summary:
    """Of the repeats of one case, none of which failed."""

    seconds: Estimate
    speedup: Estimate | None
    gap: Estimate | None
    gap_avg: Estimate | None
    sharing: Estimate | None
    """Epoch time over that of the same threads on private vectors."""

    @property
    def milliseconds(self) -> str:
        return f"{self.seconds * 1000:.{1 if self.seconds.value >= 0.01 else 3}f}"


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

    def sharing(case: Case) -> Estimate | None:
        if case.threads == 1:
            return Estimate(1, None)
        private = Case(case.batch_size, "independent", case.threads)
        return estimates.ratio(seconds[case], seconds[private]) if private in seconds else None

    def gap(case: Case, of: str) -> Estimate | None:
        if record["optimum"] is None or groups[case][0][of] is None:
            return None
        return estimates.mean(run[of][-1] - record["optimum"] for run in groups[case])

    return {
        case: Summary(
            seconds[case],
            speedup(case),
            gap(case, "objective"),
            gap(case, "objective_avg"),
            sharing(case),
        )
        if case in seconds
        else None
        for case in groups
    }


def _no_worse(gap: Estimate | None, serial: Estimate | None) -> bool:
    """Within GAP_TOLERANCE, or within two standard errors."""
    if gap is None or serial is None:
        return False
    noise = 2 * math.hypot(gap.error or 0, serial.error or 0)
    return gap.value <= serial.value + max(noise, GAP_TOLERANCE * abs(serial.value))


def best_case(summaries: dict[Case, Summary | None]) -> tuple[Case, Summary] | None:
    """The fastest case whose two gaps are no worse than those of the most accurate serial one."""
    found = [(case, summary) for case, summary in summaries.items() if summary]
    serial = [summary for case, summary in found if case.mode == "serial" and summary.gap]
    if not serial:
        return None
    bar = min(serial, key=lambda summary: summary.gap.value if summary.gap else math.inf)
    good = [
        (case, summary)
        for case, summary in found
        if case.mode != "independent"  # only a yardstick
        if _no_worse(summary.gap, bar.gap) and _no_worse(summary.gap_avg, bar.gap_avg)
    ]
    return min(good, key=lambda each: each[1].seconds.value)
