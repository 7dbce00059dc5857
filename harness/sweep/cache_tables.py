"""The paper's Table 1: as measured here, as simulated, and as the paper has it."""

from collections.abc import Callable, Iterable
from itertools import product
from typing import Any

from harness import estimates
from harness.counters import counting
from harness.document import Block, Heading, Table
from harness.estimates import Estimate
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


class _Counts:
    """What the hardware counted, but for events that failed the self-check or never counted."""

    def __init__(self, record: Record) -> None:
        self._record, self._groups = record, runs_by_case(record["runs"])
        self.passes = [each for run in record["runs"] for each in run.get("counters", [])]
        self._alive = {n for each in self.passes for n, count in enumerate(each["counts"]) if count}
        if not record["counters"]["has_l2"]:
            self._alive.discard(2)
        faults = record["counters"].get("unreliable")
        self._was_checked, self._faults = faults is not None, dict(faults or [])

    def _mean(self, case: Case, link: int, of: Any) -> Estimate | None:
        values = (of(run.get("counters", []), link) for run in self._groups[case])
        known = [value for value in values if value is not None]
        return estimates.mean(known) if known and link in self._alive else None

    def per_row(self, case: Case, link: int) -> Estimate | None:
        rows = self._record["problem"]["rows"] * self._record["plan"]["epochs"]
        count = None if link in self._faults else self._mean(case, link, counting.misses)
        return count * (1 / rows) if count else None

    def _fraction_cell(self, case: Case, level: int) -> str:
        if not (share := self._mean(case, level, counting.fraction)):
            return "n/a"
        if self._faults.keys() & {level - 1, level}:
            return "unreliable"
        return f"{share:.4f}{'!' * (share.value > 1)}"

    def _count_cell(self, case: Case, link: int) -> str:
        if count := self.per_row(case, link):
            return f"{count:.1f}"
        return "unreliable" if link in self._faults and link in self._alive else "n/a"

    def cells(self, case: Case) -> dict[str, str]:
        links = {f"L{level} misses a row, demand": level for level in LEVELS} | {
            f"L{level} fills a row, with prefetches": link for level, link in counting.FILLS.items()
        }
        return {
            f"fraction of L{level} misses, demand": self._fraction_cell(case, level)
            for level in LEVELS
        } | {label: self._count_cell(case, link) for label, link in links.items()}

    def _verdict(self) -> str:
        if self._faults:
            return (
                "An event is unreliable if it was far off in a self-check whose counts are known: "
                f"{'; '.join(self._faults.values())}. `python -m harness.counters` shows the check."
            )
        return f"The events {'passed' if self._was_checked else 'did not have'} a self-check."

    def notes(self, tables: list[Table]) -> list[str]:
        notes = [
            "A level's fraction is its misses over the accesses that reach it. The kernels "
            "prefetch, so demand misses are few and the fills show the traffic. Neither can be "
            "compared with the paper's figures or the simulated ones.",
            self._verdict(),
        ]
        if (coverage := min(each["coverage"] for each in self.passes)) < 0.99:
            notes.append(
                f"Counters ran for as little as {coverage:.0%} of the time; counts are scaled."
            )
        cells = [cell for table in tables for row in table.rows for cell in row]
        if any("!" in cell for cell in cells):
            notes.append("A fraction marked ! is over 1: the two events do not count like things.")
        if "n/a" in cells:
            notes.append("An event that this CPU lacks, or that never counted, is n/a.")
        return notes


def _sharing_modes(record: Record) -> list[str]:
    """A synchronous worker's counts would be diluted by its spinning at barriers."""
    modes = [mode for mode in record["plan"]["modes"] if mode in ("hogwild", "buffered")]
    return modes if record["plan"]["threads"][1:] else ["serial"]


def _cases(cases: Iterable[Case], batch_size: int, mode: str) -> list[Case]:
    chosen = (c for c in cases if c.batch_size == batch_size and c.mode in ("serial", mode))
    return sorted(chosen, key=lambda case: case.threads)


def _tables(
    record: Record,
    cases: Iterable[Case],
    modes: list[str],
    cells: Callable[[Case], dict[str, str]],
    *,
    starred: bool,
) -> list[Table]:
    """As the paper's: one for each batch size and mode, with a column for each number of cores."""
    tables, usable = [], record["machine"]["usable_cpus"]
    for batch_size, mode in product(record["plan"]["batch_sizes"], modes):
        columns = {case: cells(case) for case in _cases(cases, batch_size, mode)}
        heads = (case.threads_label(usable) if starred else str(case.threads) for case in columns)
        labels = next(iter(columns.values()))
        rows = [[label, *(each[label] for each in columns.values())] for label in labels]
        tables.append(Table([f"B = {batch_size}, {mode}, cores", *heads], rows))
    return tables


def measured(record: Record, summaries: dict[Case, Summary | None]) -> list[Block]:
    counts, counters = _Counts(record), record["counters"]

    def cells(case: Case) -> dict[str, str]:
        summary = summaries[case]
        return (counts.cells(case) if counts.passes else {}) | {
            "epoch time (ms)": summary.milliseconds if summary else "n/a",
            "speedup": f"{summary.speedup:.2f}" if summary and summary.speedup else "n/a",
            "cost of sharing": f"{summary.sharing:.2f}" if summary and summary.sharing else "n/a",
        }

    tables = _tables(record, summaries, _sharing_modes(record), cells, starred=True)
    notes = [
        "The cost of sharing is the epoch time over that of the same threads on private vectors, "
        "the independent mode. Near 1, what limits the speedup is memory or cores, not sharing.",
        *(counts.notes(tables) if counts.passes else []),
    ]
    return [
        Heading("Cache misses and the cost of sharing, measured"),
        *([f"Miss counts are n/a: {counters['unavailable']}."] if counters["unavailable"] else []),
        *(f"Events for accesses, misses and any fills: {names}" for names in counters["events"]),
        *tables,
        " ".join(notes),
    ]


def _replays(record: Record) -> dict[Case, Record]:
    runs = (run for run in record.get("simulated", []) if run["interleaving"] == "at random")
    return {case: each[0] for case, each in runs_by_case(list(runs)).items()}


def _simulated_fractions(run: Record) -> list[str]:
    reaching = [run["accesses"], *run["misses"]]
    return [f"{reaching[n] / reaching[n - 1]:.3f}" if reaching[n - 1] else "n/a" for n in LEVELS]


def brief(record: Record, summaries: dict[Case, Summary | None]) -> list[Block]:
    """The paper's own mode, if it was swept: measured, or else simulated."""
    counts, replays = _Counts(record), _replays(record)
    if counts.passes:
        tables = _tables(record, summaries, _sharing_modes(record)[:1], counts.cells, starred=True)
        return [Heading("Cache misses, measured"), *tables, " ".join(counts.notes(tables))]
    why = f"Measured misses are n/a: {record['counters']['unavailable'] or 'no run was counted'}."

    def cells(case: Case) -> dict[str, str]:
        labels, run = (f"fraction of L{level} misses" for level in LEVELS), replays[case]
        taken = {"lines lost to other cores, a row": f"{run['coherence'] / run['rows']:.1f}"}
        return dict(zip(labels, _simulated_fractions(run), strict=True)) | taken

    if not replays:
        return [why]
    modes = [mode for mode in record["plan"]["modes"] if mode != "independent"][:1] or ["serial"]
    tables = _tables(record, replays, modes, cells, starred=False)
    return [Heading("Cache misses, simulated and not validated against hardware"), *tables, why]


def misses_against_threads(
    record: Record,
) -> tuple[str, dict[tuple[int, str], dict[int, Estimate]]]:
    """What they are, and a line for each batch size and mode. Never two kinds together."""
    counts, replays = _Counts(record), _replays(record)
    measured_cases = list(runs_by_case(record["runs"]))
    kinds: dict[str, dict[Case, Estimate | None]] = {
        "L2 fills with prefetches, measured": {
            case: counts.per_row(case, counting.FILLS[2]) for case in measured_cases
        },
        "L2 demand misses, measured": {case: counts.per_row(case, 2) for case in measured_cases},
        "L2 misses, simulated": {
            case: Estimate(run["misses"][1] / run["rows"], None) for case, run in replays.items()
        },
    }
    modes = [mode for mode in record["plan"]["modes"] if mode in ("hogwild", "buffered")]
    for title, values in kinds.items():
        if any(values.values()):
            return title, {
                key: {c.threads: value for c in _cases(values, *key) if (value := values[c])}
                for key in product(record["plan"]["batch_sizes"], modes)
            }
    return "", {}


def simulated(record: Record) -> list[Block]:
    geometry = record["cache_geometry"]
    groups = runs_by_case(record["simulated"])
    rows = []
    for case in sorted(groups, key=lambda c: (c.batch_size, c.threads > 1, c.mode, c.threads)):
        run = next(run for run in groups[case] if run["interleaving"] == "at random")
        coherence = [each["coherence"] / each["rows"] for each in groups[case]]
        rows.append(
            [
                *map(str, (case.batch_size, case.mode, case.threads)),
                *_simulated_fractions(run),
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
