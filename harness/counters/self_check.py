"""Counts a loop whose misses are known by construction, to find events that count something else.

Dependent loads in random order miss every cache that is smaller than their memory, and no other.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import pyhog
from harness import machine, native
from harness.counters import counting
from harness.counters.counting import FILLS, Counting

LOADS = 500_000
MEMORY = 4
"""The level after the last cache."""
LINKS = ("accesses", "L1 misses", "L2 misses", "L3 misses", "L2 fills", "L3 fills")
# These are counts a load. Walks of the page table and adjacent-line prefetches add to the misses.
HIT, MISS, ONCE = (0.0, 0.5), (0.5, 8.0), (0.5, 2.0)


@dataclass(frozen=True)
class Chase:
    level: int
    """The first that has room for it."""
    bytes: int
    seconds: float
    counts: dict[int, float]
    """For each link of the chain that was counted, its count a load."""

    @property
    def place(self) -> str:
        return "memory" if self.level == MEMORY else f"L{self.level}"

    def expected(self, link: int) -> tuple[float, float]:
        if link == 0:  # a load that misses may be issued again
            return ONCE if self.level == 1 else MISS
        level = next((level for level, fill in FILLS.items() if fill == link), link)
        return MISS if level < self.level else HIT

    def faults(self) -> dict[int, str]:
        return {
            link: f"{LINKS[link]} were {count:.3g} a load from {self.place}, "
            f"not about {round(self.expected(link) != HIT)}"
            for link, count in self.counts.items()
            if not self.expected(link)[0] <= count <= self.expected(link)[1]
        }


def cache_sizes(topology: pyhog.Topology, cpu: int) -> list[int]:
    return sorted(cache.size for cache in topology.caches if cpu in cache.cpus and cache.size)[:3]


def chases(counted: Counting, cpu: int, caches: Sequence[int]) -> list[Chase]:
    """One well inside each cache and beyond the one before, and one far beyond them all."""
    inside = (int((below * size) ** 0.5) for below, size in pairwise(caches))
    sizes = dict(enumerate([caches[0] // 4, *inside], 1))
    if 16 * caches[-1] < machine.available_memory():
        sizes[MEMORY] = 8 * caches[-1]
    return [_chase(counted, cpu, level, size) for level, size in sizes.items()]


def _chase(counted: Counting, cpu: int, level: int, size: int) -> Chase:
    passes = []
    for links in counted.passes or [()]:
        seconds, readings = native.chase_pointers(cpu, size, LOADS, counted.groups(links))
        if links and (total := counting.totals(readings, links)):
            passes.append(total)
    sees_demand = all(each.fills_include_demand for each in counted.sets)
    counts = {
        link: count / LOADS
        for link in range(len(LINKS))
        if (count := counting.misses(passes, link)) is not None
        and (sees_demand or link not in FILLS.values())
    }
    return Chase(level, size, seconds, counts)


def checked(counted: Counting, cpus: Sequence[int]) -> Counting:
    """With the verdict of a check on each type of core among these CPUs."""
    if not counted.passes:
        return counted
    topology, faults = pyhog.topology(), dict[int, str]()
    for alike in topology.core_types:
        for cpu in [cpu for cpu in cpus if cpu in alike][:1]:
            if not (caches := cache_sizes(topology, cpu)):
                return counted
            for chase in chases(counted, cpu, caches):
                faults |= chase.faults()
    return replace(counted, unreliable=faults)
