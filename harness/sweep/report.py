"""A sweep's record as tables."""

from harness import machine, problem
from harness.document import Block, Heading, Table
from harness.records import Record
from harness.sweep import cache_tables, fits
from harness.sweep.plan import Case
from harness.sweep.summary import Summary, best_case, summarise
from harness.topology import spans

NOISY = 0.1
"""A standard error above this share of the epoch time earns a warning."""


def setting(record: Record) -> list[str]:
    plan = record["plan"]
    alpha = "from the data" if plan["alpha"] is None else f"= {plan['alpha']:g}"
    cut = ", as many as the time budget allowed" * bool(record.get("over_budget"))
    return [
        f"Machine: {machine.describe(record['machine'])}; kernel {plan['kernel']}.",
        f"Data: {problem.describe(record['problem'])}.",
        f"Runs: {len(plan['seeds'])} for each line{cut}, of {plan['epochs']} epochs with averaging "
        f"and {plan['step']} steps, alpha {alpha}.",
    ]


def report(record: Record, *, quoted: bool = False) -> list[Block]:
    summaries = summarise(record)
    errors = (
        "± is a standard error over runs."
        if len(record["plan"]["seeds"]) > 1
        else "One run gives no standard error."
    )
    optimum = (
        "" if record["optimum"] is None else f" f* = {record['optimum']:.10g}, by Newton's method."
    )
    return [
        Heading("pyhog sweep", 1),
        *setting(record),
        *_placement(record),
        Heading("Speed and accuracy"),
        _table(record, summaries),
        "Speedup is the serial epoch time over the line's, at the same batch size B. "
        f"{errors} {gaps(record)}{optimum}",
        *cautions(record, summaries),
        *cache_tables.measured(record, summaries),
        *(cache_tables.quoted() if quoted else []),
        *(cache_tables.simulated(record) if "simulated" in record else []),
        *fits.table(record),
        Heading("Conclusion"),
        conclusion(summaries),
    ]


def _table(record: Record, summaries: dict[Case, Summary | None]) -> Table:
    header = ["B", "mode", "threads", "epoch ms", "speedup", "M rows/s", "GB/s", "gap x", "gap avg"]
    rows = []
    for case, summary in summaries.items():
        labels = [
            str(case.batch_size),
            case.mode,
            case.threads_label(record["machine"]["usable_cpus"]),
        ]
        rows.append(labels + (_figures(record, summary) if summary else ["n/a"] * 6))
    return Table(header, rows, labels=3)


def _figures(record: Record, summary: Summary) -> list[str]:
    return [
        summary.milliseconds,
        f"{summary.speedup:.2f}" if summary.speedup else "n/a",
        f"{record['problem']['rows'] / summary.seconds.value / 1e6:.2f}",
        f"{record['problem']['bytes'] / summary.seconds.value / 1e9:.1f}",
        *(f"{gap.value:.2e}" if gap else "n/a" for gap in (summary.gap, summary.gap_avg)),
    ]


def _placement(record: Record) -> list[Block]:
    cpus, runs = record["plan"]["cpus"], [run for run in record["runs"] if "failure" not in run]
    text = f"Placement: workers on CPUs {spans(cpus)}" if cpus else "Placement: workers unpinned"
    shares = runs[-1]["data_nodes"] if runs else []
    if nodes := [f"{share:.0%} on node {node}" for node, share in shares if node is not None]:
        text += f"; data {', '.join(nodes)}"
    if record["plan"]["pages"]:
        text += f", in the last run; each run has it moved to its nodes ({record['plan']['pages']})"
    if record["machine"]["numa_balancing"] and record["machine"]["nodes"] > 1:
        text += "; the kernel's NUMA balancing is on and may move pages"
    refusals = dict.fromkeys(note for run in runs for note in run["notes"])
    return [f"{'; '.join([text, *refusals])}."]


def conclusion(summaries: dict[Case, Summary | None]) -> str:
    if not (best := best_case(summaries)):
        return "Advice: n/a, since there is no serial gap to compare with."
    case, summary = best
    mode = "" if case.mode == "serial" else f", mode={case.mode!r}"
    return (
        f"Fastest with no worse a gap than serial: batch_size={case.batch_size}{mode}, "
        f"threads={case.threads} ({summary.seconds.value * 1000:.3g} ms)."
    )


def gaps(record: Record) -> str:
    if record["optimum"] is None:
        return (
            "The gaps are n/a: Newton's method did not find the exact optimum; try a larger --l2."
        )
    burn_in = record["plan"].get("burn_in", 0)
    start = f"after a burn-in of {burn_in:.0%}" if burn_in else "from the very start"
    return f"Gaps are f - f* at the end, for the last iterate and for the average {start}."


def cautions(record: Record, summaries: dict[Case, Summary | None]) -> list[str]:
    usable, notes = record["machine"]["usable_cpus"], []
    if record["throttled"]:
        notes.append(
            f"The CPU quota paused the sweep {record['throttled']} times, so times are high."
        )
    if any(case.threads > usable for case in summaries):
        notes.append(
            f"Starred counts are oversubscribed: more threads than the {usable} usable CPUs."
        )
    if failures := [run["failure"] for run in record["runs"] if "failure" in run]:
        notes.append(f"Lines with n/a had a run that failed. The first: {failures[0]}.")
    if any(run.get("objective", []) is None for run in record["runs"]):
        notes.append("On sparse rows the independent mode runs without l2, so its gaps are n/a.")
    if record["problem"]["bytes"] < (record["machine"]["last_level_cache_bytes"] or 0):
        notes.append("The data fits in the last-level cache, so GB/s is not memory bandwidth.")
    timings = [summary.seconds for summary in summaries.values() if summary]
    if noisy := sum((seconds.error or 0) > NOISY * seconds.value for seconds in timings):
        notes.append(
            f"Noisy: the standard error is over {NOISY:.0%} of the time on {noisy} of "
            f"{len(timings)} lines. Close other programs, or raise --repeats."
        )
    return notes
