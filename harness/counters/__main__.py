"""Shows the self-check that a sweep makes of the cache counters.

Random dependent loads through memory of a given size should miss the caches that are smaller than
it, and no others.
"""

import argparse
from collections.abc import Sequence

import pyhog
from harness import cli, document
from harness.counters import counting, events, self_check
from harness.counters.self_check import LINKS, LOADS
from harness.document import Block, Heading, Table


def report(counted: counting.Counting, cpu: int, caches: Sequence[int]) -> list[Block]:
    chases = self_check.chases(counted, cpu, caches)
    rows = [
        [
            chase.place,
            f"{chase.bytes >> 10:,}",
            f"{chase.seconds / LOADS * 1e9:.1f}",
            *(f"{chase.counts[n]:.3f}" if n in chase.counts else "n/a" for n in range(len(LINKS))),
        ]
        for chase in chases
    ]
    faults = [f"Unreliable: {fault}." for chase in chases for fault in chase.faults().values()]
    verdict = faults or ["Every count is as expected."] * any(chase.counts for chase in chases)
    return [
        Heading(f"Time and counts a load, in a pointer chase on CPU {cpu}", 1),
        Table(["fits in", "KiB", "ns", *LINKS], rows),
        *(f"Events: {names}" for names in counted.record()["events"]),
        *(verdict or [f"Counts are n/a: {counted.unavailable or 'the events never ran'}."]),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m harness.counters", description=__doc__)
    parser.add_argument("--cpu", type=int, help="default: the first that a sweep would use")
    parser.add_argument("--events", metavar="A,M1,M2,M3", help="raw codes, in hexadecimal")
    arguments = parser.parse_args()
    machine = pyhog.topology()
    cpu = machine.plan(1)[0] if arguments.cpu is None else arguments.cpu
    if cpu not in machine.usable_cpus:
        raise ValueError(f"CPU {cpu} is not one that this process may use")
    if not (caches := self_check.cache_sizes(machine, cpu)):
        raise ValueError("this system does not report its cache sizes")
    raw = events.parse_raw(arguments.events) if arguments.events else None
    print(document.as_text(report(counting.prepare([cpu], raw), cpu, caches)))


if __name__ == "__main__":
    cli.run(main)
