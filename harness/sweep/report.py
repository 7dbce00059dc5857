"""A sweep's record as tables."""

from harness import machine, problem
from harness.document import Block, Heading, Table
from harness.records import Record
from harness.sweep.plan import Case
from harness.sweep.summary import Summary, summarise

NOISY = 0.1
"""A standard error above this share of the epoch time earns a warning."""


def report(record: Record) -> list[Block]:
    summaries = summarise(record)
    plan = record["plan"]
    alpha = "from the data" if plan["alpha"] is None else f"= {plan['alpha']:g}"
    return [
        Heading("pyhog sweep", 1),
        f"Machine: {machine.describe(record['machine'])}; kernel {plan['kernel']}.",
        f"Data: {problem.describe(record['problem'])}.",
        f"Runs: {len(plan['seeds'])} of {plan['epochs']} epochs for each line, averaging on, "
        f"{plan['step']} steps with alpha {alpha}.",
        Heading("Speed and accuracy"),
        _table(record, summaries),
        *_notes(record, summaries),
    ]


def _table(record: Record, summaries: dict[Case, Summary | None]) -> Table:
    header = ["B", "mode", "threads", "epoch ms", "speedup", "M rows/s", "GB/s", "gap x", "gap avg"]
    rows = []
    for case, summary in summaries.items():
        oversubscribed = case.threads > record["machine"]["usable_cpus"]
        labels = [str(case.batch_size), case.mode, f"{case.threads}{'*' * oversubscribed}"]
        rows.append(labels + (_figures(record, summary) if summary else ["n/a"] * 6))
    return Table(header, rows, labels=3)


def _figures(record: Record, summary: Summary) -> list[str]:
    return [
        milliseconds(summary),
        f"{summary.speedup:.2f}" if summary.speedup else "n/a",
        f"{record['problem']['rows'] / summary.seconds.value / 1e6:.2f}",
        f"{record['problem']['bytes'] / summary.seconds.value / 1e9:.1f}",
        *(f"{gap.value:.2e}" if gap else "n/a" for gap in (summary.gap, summary.gap_avg)),
    ]


def milliseconds(summary: Summary) -> str:
    return f"{summary.seconds * 1000:.{1 if summary.seconds.value >= 0.01 else 3}f}"


def _notes(record: Record, summaries: dict[Case, Summary | None]) -> list[Block]:
    optimum, usable = record["optimum"], record["machine"]["usable_cpus"]
    notes: list[Block] = [
        "Speedup is the serial epoch time over the line's, at the same batch size B. "
        + (
            "± is a standard error over runs. "
            if len(record["plan"]["seeds"]) > 1
            else "One run gives no standard error. "
        )
        + (
            "The gaps are n/a: Newton's method did not find the exact optimum; try a larger --l2."
            if optimum is None
            else "The gaps are f - f* after the last epoch, for the last and the averaged iterate; "
            f"f* = {optimum:.10g} by Newton's method."
        )
    ]
    if any(case.threads > usable for case in summaries):
        notes.append(
            f"Starred lines are oversubscribed: more threads than the {usable} usable CPUs."
        )
    if failures := [run["failure"] for run in record["runs"] if "failure" in run]:
        notes.append(f"Lines with n/a had a run that failed. The first: {failures[0]}.")
    if record["problem"]["bytes"] < (record["machine"]["last_level_cache_bytes"] or 0):
        notes.append("The data fits in the last-level cache, so GB/s is not memory bandwidth.")
    timings = [summary.seconds for summary in summaries.values() if summary]
    if noisy := sum((seconds.error or 0) > NOISY * seconds.value for seconds in timings):
        notes.append(
            f"Noisy: the standard error is over {NOISY:.0%} of the time on {noisy} of "
            f"{len(timings)} lines. Close other programs, or raise --repeats."
        )
    return notes
