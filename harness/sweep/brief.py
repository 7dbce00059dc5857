"""What a sweep prints: the paper's two tables, fit's times, and a conclusion."""

from harness.document import Block, Heading, Table
from harness.records import Record
from harness.sweep import cache_tables, fits, report
from harness.sweep.plan import Case
from harness.sweep.summary import Summary, summarise

_LEGEND = "B is the batch size. The epoch time and gaps are at the most threads."


def brief(record: Record, *, quoted: bool = False) -> list[Block]:
    summaries = summarise(record)
    return [
        " ".join(report.setting(record)),
        Heading("Speedup of an epoch over serial SGD"),
        _speedups(record, summaries),
        " ".join([_LEGEND, report.gaps(record), *report.cautions(record, summaries)]),
        *cache_tables.brief(record, summaries),
        *(cache_tables.quoted() if quoted else []),
        *fits.table(record),
        Heading("Conclusion"),
        report.conclusion(summaries),
    ]


def _speedups(record: Record, summaries: dict[Case, Summary | None]) -> Table:
    counts, rows = record["plan"]["threads"][1:], []
    for batch_size, mode in dict.fromkeys((case.batch_size, case.mode) for case in summaries):
        found = [summaries.get(Case(batch_size, mode, count)) for count in counts]
        last = summaries[Case(batch_size, mode, 1 if mode == "serial" else counts[-1])]
        speedups = [f"{each.speedup:.2f}" if each and each.speedup else "n/a" for each in found]
        gaps = (last.gap, last.gap_avg) if last else (None, None)
        rows.append(
            [
                str(batch_size),
                mode,
                *([""] * len(counts) if mode == "serial" else speedups),
                last.milliseconds if last else "n/a",
                *(f"{gap.value:.1e}" if gap else "n/a" for gap in gaps),
            ]
        )
    usable = record["machine"]["usable_cpus"]
    threads = (f"on {Case(1, 'serial', count).threads_label(usable)}" for count in counts)
    return Table(["B", "mode", *threads, "epoch ms", "gap x", "gap avg"], rows, labels=2)
