"""Checks that the cache counters mean what the sweep says they do.

Random dependent loads through memory of a given size should miss the caches that are smaller than
it, and no others.
"""

import argparse
from collections.abc import Sequence
from itertools import pairwise

import pyhog
from harness import cli, document, native
from harness.counters import counting, events
from harness.document import Block, Heading, Table

LOADS = 2_000_000


def sizes_to_chase(cache_sizes: Sequence[int]) -> list[int]:
    """One well inside each cache and beyond the one before, and one far beyond them all."""
    inside = [int((below * size) ** 0.5) for below, size in pairwise(cache_sizes)]
    return [cache_sizes[0] // 4, *inside, 8 * cache_sizes[-1]]


def verdict(misses_per_load: Sequence[float | None], level_that_fits: int) -> str:
    wrong = [
        f"L{level} should {'miss' if level < level_that_fits else 'hit'}"
        for level, share in enumerate(misses_per_load, 1)
        if share is not None and (share > 0.5) != (level < level_that_fits)
    ]
    if all(share is None for share in misses_per_load):
        return "n/a"
    return "; ".join(wrong) or "as expected"


def self_test(counted: counting.Counting, cpu: int, cache_sizes: Sequence[int]) -> list[Block]:
    rows = []
    for fits, size in enumerate(sizes_to_chase(cache_sizes), 1):
        seconds, _ = native.chase_pointers(cpu, size, LOADS, [])
        readings = (
            counting.totals(
                native.chase_pointers(cpu, size, LOADS, counted.groups(links))[1], links
            )
            for links in counted.passes
        )
        passes = [each for each in readings if each]
        counts = [counting.misses(passes, level) for level in (1, 2, 3)]
        shares = [None if count is None else count / LOADS for count in counts]
        rows.append(
            [
                f"L{fits}" if fits <= len(cache_sizes) else "memory",
                f"{size >> 10:,}",
                f"{seconds / LOADS * 1e9:.1f}",
                *("n/a" if share is None else f"{share:.3f}" for share in shares),
                verdict(shares, fits if fits <= len(cache_sizes) else 4),
            ]
        )
    header = ["fits in", "KiB", "ns a load", *(f"L{n} misses a load" for n in (1, 2, 3)), "verdict"]
    notes = [f"Events: {names}" for names in counted.record()["events"]]
    return [
        Heading(f"Pointer chase on CPU {cpu}", 1),
        Table(header, rows),
        *(notes or [f"Misses are n/a: {counted.unavailable}."]),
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
    sizes = sorted(cache.size for cache in machine.caches if cpu in cache.cpus and cache.size)
    if not sizes:
        raise ValueError("this system does not report its cache sizes")
    raw = events.parse_raw(arguments.events) if arguments.events else None
    print(document.as_text(self_test(counting.prepare([cpu], raw), cpu, sizes[:3])))


if __name__ == "__main__":
    cli.run(main)
