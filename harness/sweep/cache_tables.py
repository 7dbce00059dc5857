"""The paper's Table 1: as measured here, as simulated, and as the paper has it."""

from collections.abc import Callable

from harness import estimates
from harness.counters import counting
from harness.document import Block, Heading, Table
from harness.records import Record
from harness.sweep.plan import PAPER_THREADS, Case
from harness.sweep.summary import Summary, runs_by_case

LEVELS = (1, 2, 3)

# Duchi, Chaturapruek and Ré (2015), Table 1: by batch size, then by row, for 1, 4, 8 and 10 cores.
QUOTED = {
    1: {
        "fraction of L1 misses": "0.0021 ± 0.0001|0.0061 ± 0.0001|0.0096 ± 0.0001|0.0102 ± 0.0001",
        "fraction of L2 misses": "0.50 ± 0.01|0.63 ± 0.01|0.76 ± 0.01|0.78 ± 0.01",
        "fraction of L3 misses": "0.41 ± 0.01|0.25 ± 0.01|0.24 ± 0.01|0.25 ± 0.01",
        "epoch time (s)": "4.55|1.85|1.61|1.47",
        "speedup": "1.00|2.46 ± 0.01|2.83 ± 0.01|3.09 ± 0.01",
    },
    10: {
        "fraction of L1 misses": "0.0027 ± 0.0002|0.0033 ± 0.0001|0.0043 ± 0.0001|0.0046 ± 0.0001",
        "fraction of L2 misses": "0.44 ± 0.01|0.50 ± 0.01|0.60 ± 0.01|0.63 ± 0.01",
        "fraction of L3 misses": "0.35 ± 0.03|0.33 ± 0.01|0.33 ± 0.01|0.33 ± 0.01",
        "epoch time (s)": "2.97|0.87|0.58|0.51",
        "speedup": "1.00|3.42 ± 0.01|5.16 ± 0.02|5.80 ± 0.03",
    },
}


def quoted() -> list[Block]:
    return [
        Heading("Quoted from the paper's Table 1, not measured here"),
        "Hogwild on 10^6 x 1000 dense rows, on one socket of a 48-core Xeon.",
        *(
            Table(
                [f"B = {batch_size}, cores", *map(str, PAPER_THREADS)],
                [[label, *cells.split("|")] for label, cells in rows.items()],
            )
            for batch_size, rows in QUOTED.items()
        ),
    ]


def measured(record: Record, summaries: dict[Case, Summary | None]) -> list[Block]:
    plan, counters = record["plan"], record["counters"]
    blocks: list[Block] = [Heading("Cache misses and the cost of sharing, measured")]
    if counters["unavailable"]:
        blocks.append(f"Miss counts are n/a: {counters['unavailable']}.")
    blocks += [f"Events for accesses, L1, L2 and L3: {names}" for names in counters["events"]]
    # A synchronous worker's counts would be diluted by its spinning at barriers.
    modes = [mode for mode in plan["modes"] if mode in ("hogwild", "buffered")]
    tables = [
        _measured_table(record, summaries, batch_size, mode)
        for batch_size in plan["batch_sizes"]
        for mode in (modes if plan["threads"][1:] else ["serial"])
    ]
    notes = [
        "The cost of sharing is the epoch time over that of the same threads on private vectors, "
        "the independent mode. Near 1, what limits the speedup is memory or cores, not sharing."
    ]
    passes = [each for run in record["runs"] for each in run.get("counters", [])]
    if passes:
        notes.append("A level's fraction is its misses over the accesses that reach it.")
    if (coverage := min((each["coverage"] for each in passes), default=1)) < 0.99:
        notes.append(
            f"Counters ran for as little as {coverage:.0%} of the time; counts are scaled."
        )
    if any("!" in cell for table in tables for row in table.rows for cell in row):
        notes.append("A fraction marked ! is over 1: the two events do not count like things.")
    return [*blocks, *tables, " ".join(notes)]


def _measured_table(
    record: Record, summaries: dict[Case, Summary | None], batch_size: int, mode: str
) -> Table:
    groups = runs_by_case(record["runs"])
    cases = [
        case
        for case in summaries
        if case.batch_size == batch_size and case.mode in ("serial", mode)
    ]
    rows_read = record["problem"]["rows"] * record["plan"]["epochs"]

    def counted(
        case: Case, level: int, of: Callable[[list[Record], int], float | None]
    ) -> estimates.Estimate | None:
        values = [of(run.get("counters", []), level) for run in groups[case]]
        known = [value for value in values if value is not None]
        usable = known and (level != 2 or record["counters"]["has_l2"])
        return estimates.mean(known) if usable else None

    def column(case: Case) -> dict[str, str]:
        cells, summary = {}, summaries[case]
        for level in LEVELS:
            share = counted(case, level, counting.fraction)
            cells[f"fraction of L{level} misses"] = (
                f"{share:.4f}{'!' * (share.value > 1)}" if share else "n/a"
            )
        for level in LEVELS if record["counters"]["events"] else ():
            count = counted(case, level, counting.misses)
            cells[f"L{level} misses a row"] = f"{count * (1 / rows_read):.1f}" if count else "n/a"
        return cells | {
            "epoch time (ms)": summary.milliseconds if summary else "n/a",
            "speedup": f"{summary.speedup:.2f}" if summary and summary.speedup else "n/a",
            "cost of sharing": f"{summary.sharing:.2f}" if summary and summary.sharing else "n/a",
        }

    columns = [column(case) for case in cases]
    usable = record["machine"]["usable_cpus"]
    return Table(
        [f"B = {batch_size}, {mode}, cores", *(case.threads_label(usable) for case in cases)],
        [[label, *(cells[label] for cells in columns)] for label in columns[0]],
    )


def simulated(record: Record) -> list[Block]:
    geometry = record["cache_geometry"]
    groups = runs_by_case(record["simulated"])
    rows = []
    for case in sorted(groups, key=lambda c: (c.batch_size, c.threads > 1, c.mode, c.threads)):
        run = next(run for run in groups[case] if run["interleaving"] == "at random")
        reaching = [run["accesses"], *run["misses"]]
        coherence = [each["coherence"] / each["rows"] for each in groups[case]]
        rows.append(
            [
                *map(str, (case.batch_size, case.mode, case.threads)),
                *(
                    f"{reaching[n] / reaching[n - 1]:.3f}" if reaching[n - 1] else "n/a"
                    for n in LEVELS
                ),
                *(f"{run[name] / run['rows']:.1f}" for name in ("cold", "capacity", "coherence")),
                f"{min(coherence):.1f} to {max(coherence):.1f}",
                f"{run['upgrades'] / run['rows']:.1f}",
            ]
        )
    header = [
        "B",
        "mode",
        "cores",
        "L1",
        "L2",
        "L3",
        "cold",
        "evicted",
        "coherence",
        "range",
        "upgrades",
    ]
    sizes = " / ".join(
        f"{sets * ways * geometry['line'] >> 10:,}"
        for sets, ways in zip(geometry["sets"], geometry["ways"], strict=True)
    )
    return [
        Heading("Cache misses, simulated and not validated against hardware"),
        f"A MESI model with the caches of {geometry['name']} ({sizes} KiB) and no prefetcher "
        "replays the start of a run, one cache line at a time.",
        Table(header, rows, labels=3),
        "L1, L2 and L3 are miss fractions. The other figures are per row of data: L2 misses by "
        "cause, where coherence means that another core's write took the line away; their range "
        "over three ways of interleaving the cores; and writes to a line that others also hold.",
    ]
