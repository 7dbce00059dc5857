"""Finds a way to count a chain of events here, and adds up the workers' readings."""

import errno
import os
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

import pyhog
from harness.counters import events
from harness.counters.events import EventSet
from harness.records import Record

Links = tuple[int, ...]
"""Positions in the chain that are counted together."""
Groups = list[list[tuple[int, int]]]
Readings = NDArray[np.void]
FILLS = {2: 4, 3: 5}
"""For a level, the position after the chain of its fills with prefetches."""


@dataclass(frozen=True)
class Counting:
    sets: list[EventSet]
    passes: list[Links] = field(default_factory=list)
    """Each needs a run of its own."""
    unavailable: str | None = None
    unreliable: dict[int, str] | None = None
    """The links that failed the self-check, and how; or None if there was no check."""

    def groups(self, links: Links) -> Groups:
        return [
            [(each.type, event[1]) for link in links if (event := each.links[link])]
            for each in self.sets
            if links
        ]

    def record(self) -> Record:
        def names(each: EventSet) -> str:
            named = (f"{event[0]} ({event[1]:#06x})" if event else "n/a" for event in each.links)
            return f"{', '.join(named)}: {each.label}. {each.caution}".strip()

        return {
            "unavailable": self.unavailable,
            "events": [] if self.unavailable else [names(each) for each in self.sets],
            "has_l2": all(each.has_l2 for each in self.sets),
            "unreliable": None if self.unreliable is None else sorted(self.unreliable.items()),
        }


def totals(readings: Readings, links: Links) -> Record | None:
    """Counts over all workers, or None unless every worker was counted.

    A worker has a group for each type of core, and at most one of them runs at a time. What is
    left of the enabled time went to other users of the counters, and is made up by scaling.
    """
    enabled = readings["enabled_ns"].max(axis=1).astype(float)
    running = readings["running_ns"].sum(axis=1).astype(float)
    if readings["error"].any() or not running.all():
        return None
    counts = np.maximum(enabled / running, 1) @ readings["counts"].sum(axis=1).astype(float)
    by_link: list[float | None] = [None] * max(4, max(links) + 1)
    for link, count in zip(links, counts.tolist(), strict=False):
        by_link[link] = count
    return {"counts": by_link, "coverage": min(1.0, running.sum() / enabled.sum())}


def fraction(passes: list[Record], level: int) -> float | None:
    """Misses of that level over accesses to it, from a pass that counted both."""
    pairs = (each["counts"][level - 1 : level + 1] for each in passes)
    return next(
        (misses / accesses for accesses, misses in pairs if accesses and misses is not None), None
    )


def misses(passes: list[Record], link: int) -> float | None:
    counts = (each["counts"][link] for each in passes if link < len(each["counts"]))
    return next((count for count in counts if count is not None), None)


def _trial(cpus: list[int]) -> Callable[[Groups], Readings]:
    def run(groups: Groups) -> Readings:
        X = np.ones((20_000, 50))
        readings = pyhog.solve(X, X[:, 0], pin=cpus, counters=groups).counters
        assert readings is not None
        return readings

    return run


def arrange(
    sets: list[EventSet], trial: Callable[[Groups], Any], root: Path, cpus: list[int]
) -> Counting:
    """The chain, and then the fills in a pass of their own."""
    counting = _arrange_chain(sets, trial, root, cpus)
    fills = tuple(link for link in FILLS.values() if all(each.links[link] for each in sets))
    if counting.passes and fills and totals(trial(counting.groups(fills)), fills):
        return Counting(sets, [*counting.passes, fills])
    return counting


def _arrange_chain(
    sets: list[EventSet], trial: Callable[[Groups], Any], root: Path, cpus: list[int]
) -> Counting:
    """The whole chain as one group if the hardware will run it, and otherwise pair by pair."""
    counting = Counting(sets)
    links = tuple(link for link in range(4) if all(each.chain[link] for each in sets))
    if not links:
        return Counting(sets, unavailable="--events names no event")
    readings = trial(counting.groups(links))
    if whole := totals(readings, links):
        if whole["counts"][0] == 0:
            return Counting(sets, unavailable="the events open but count nothing on this machine")
        return Counting(sets, [links])
    pairs: list[Links] = [(link - 1, link) for link in links if link - 1 in links]
    if working := [pair for pair in pairs if totals(trial(counting.groups(pair)), pair)]:
        return Counting(sets, working)
    return Counting(sets, unavailable=explain(int(readings["error"].max()), root, cpus))


def prepare(cpus: list[int], raw: events.Chain | None = None) -> Counting:
    root = Path("/")
    return arrange(events.choose(root, cpus, raw), _trial(cpus), root, cpus)


def explain(error: int, root: Path, cpus: list[int]) -> str:
    """The cause, and the remedy if there is one."""
    if error == errno.ENOSYS:
        return "this system has no perf_event_open"
    if not events.core_pmus(root, cpus):
        return (
            "the kernel sees no counters, as in most virtual machines; sudo will not help, "
            "but bare metal or a virtual PMU will"
        )
    paranoid = events.read(root / "proc/sys/kernel/perf_event_paranoid")
    return {
        0: "the events never got a counter; stop other profilers, or try "
        "`sysctl kernel.nmi_watchdog=0`",
        errno.EACCES: f"access is denied at perf_event_paranoid = {paranoid or 'unknown'}; try "
        "`sysctl kernel.perf_event_paranoid=2`",
        errno.EPERM: "a sandbox forbids perf_event_open; in Docker, add `--cap-add PERFMON`",
        errno.EMFILE: "there are too few file descriptors; raise `ulimit -n`",
        errno.EBUSY: "another profiler holds the counters; stop it",
    }.get(
        error, f"the kernel refused these events ({os.strerror(error)}); --events takes raw codes"
    )
