"""Turns `pin` and `pages` into options for C, and what C found into a report."""

import operator
import os
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from pyhog._binding import engine
from pyhog._machine import limits, pinning
from pyhog._machine.topology import topology

Pin = Literal["socket", "spread"] | Sequence[int] | None


@dataclass(frozen=True, kw_only=True)
class Placement:
    """Where the workers of a pinned run and their memory were. None is unknown."""

    cpus: tuple[int | None, ...]
    """For each worker, the CPU that it ran on."""
    buffer_nodes: tuple[int | None, ...]
    """For each worker, the node of its buffers."""
    data_nodes: Mapping[int | None, float]
    """For each node, its share of a sample of the pages of X."""
    notes: tuple[str, ...]
    """What the system refused, and why. The run went ahead without it."""


def options(threads: int | None, pin: Any, pages: str | None) -> dict[str, Any]:
    if pin is None:
        if pages is not None:
            raise ValueError("pages needs pinned workers; pass pin='socket' or pin='spread' too")
        return {"threads": limits.default_threads() if threads is None else threads}
    if isinstance(pin, str):
        machine = topology()
        default = limits.within_environment(machine.default_threads)
        count = default if threads is None else operator.index(threads)
        pin = pinning.plan(machine, count, pin)
    cpus = np.asarray(pin)
    if cpus.ndim != 1 or cpus.dtype.kind not in "iu" or (cpus != cpus.astype(np.int32)).any():
        raise TypeError(f"pin must be 'socket', 'spread' or a list of CPU numbers, not {pin!r}")
    if threads is not None and threads != len(cpus):
        raise ValueError(f"pin lists {len(cpus)} CPUs for {threads} threads; give one for each")
    chosen = {"threads": len(cpus), "cpus": cpus.astype(np.int32)}
    if pages is None:
        return chosen
    node_of = topology().memory_node
    nodes = [node_of.get(cpu, min(node_of.values())) for cpu in cpus.tolist()]
    return {**chosen, "pages": pages, "nodes": np.array(nodes, np.int32)}


def report_placement(result: engine.Result, asked: Mapping[str, Any]) -> Placement | None:
    if not result.cpus:
        return None
    notes = [
        f"worker {worker} ran unpinned: CPU {wanted} was refused ({os.strerror(-found)})"
        for worker, (wanted, found) in enumerate(zip(asked["cpus"], result.cpus, strict=False))
        if found < 0
    ]
    if result.move_error:
        notes.append(f"some pages were not moved: move_pages said {os.strerror(result.move_error)}")
    if max(result.page_nodes + result.buffer_nodes) < 0:
        notes.append(f"the pages' nodes are unknown: {os.strerror(-result.page_nodes[0])}")

    def known(entries: list[int]) -> tuple[int | None, ...]:
        return tuple(entry if entry >= 0 else None for entry in entries)

    pages = Counter(known(sorted(result.page_nodes)))
    return Placement(
        cpus=known(result.cpus),
        buffer_nodes=known(result.buffer_nodes),
        data_nodes={node: count / pages.total() for node, count in pages.items()},
        notes=tuple(notes),
    )
