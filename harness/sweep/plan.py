"""What a sweep will measure."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import pyhog

Mode = Literal["buffered", "hogwild", "synchronous", "independent"]
Policy = Literal["socket", "spread"]

MODES: tuple[Mode, ...] = ("hogwild", "synchronous", "buffered", "independent")
PAPER_THREADS = (1, 4, 8, 10)


@dataclass(frozen=True)
class Case:
    batch_size: int
    mode: Mode | Literal["serial"]
    threads: int

    def threads_label(self, usable_cpus: int) -> str:
        """Starred if oversubscribed."""
        return f"{self.threads}{'*' * (self.threads > usable_cpus)}"


@dataclass(frozen=True)
class Plan:
    batch_sizes: list[int]
    modes: list[Mode]
    threads: list[int]
    epochs: int
    seeds: list[int]
    """One for each repeat."""
    step: Literal["polynomial", "backoff"]
    alpha: float | None
    kernel: str
    cpus: list[int] | None
    """A run with n threads is pinned to the first n."""
    pages: Literal["local", "interleave"] | None
    burn_in: float = 0.5
    """Of the updates. An average with the start in it is far worse than the last iterate."""
    has_gaps: bool = True
    """Evaluating the objective for them takes about as long again as the epochs."""

    def cases(self) -> Iterator[Case]:
        """On one thread the modes are one algorithm: the serial SGD that speedups refer to."""
        for batch_size in self.batch_sizes:
            yield Case(batch_size, "serial", 1)
            for mode in self.modes:
                yield from (Case(batch_size, mode, count) for count in self.threads if count > 1)


def one_cpu_a_core(topology: pyhog.Topology, policy: Policy = "socket") -> list[int]:
    """The policy's order without SMT siblings, which it would fill before the next socket."""
    core_of = {cpu: core for core in topology.cores for cpu in core}
    first: dict[tuple[int, ...], int] = {}
    for cpu in topology.plan(len(topology.usable_cpus), policy):
        first.setdefault(core_of[cpu], cpu)
    return list(first.values())


def default_threads(topology: pyhog.Topology) -> list[int]:
    """The paper's counts, then one socket's cores, and then all of them."""
    cpus = one_cpu_a_core(topology)[: topology.default_threads]
    socket = next(each for each in topology.sockets if cpus[0] in each)
    return sorted({*threads_up_to(len(cpus)), len(set(cpus) & set(socket)), len(cpus)})


def default_pages(
    topology: pyhog.Topology, cpus: list[int] | None, *, shuffled: bool
) -> Literal["local", "interleave"] | None:
    """If the workers span nodes, no one placement suits every case: the serial one would read rows
    that were placed for all, and so flatter every speedup. Shards need rows in no special order."""
    if len({topology.memory_node.get(cpu) for cpu in cpus or []}) < 2:
        return None
    return "local" if shuffled else "interleave"


def threads_up_to(cores: int) -> list[int]:
    return sorted(count for count in (*PAPER_THREADS, 2) if count <= cores)


def default_rows(row_bytes: int, cache_bytes: int | None, memory_bytes: int) -> int:
    """Enough that the data does not fit in cache, if memory allows."""
    wanted = max(min(400e6, 500_000 * row_bytes), 2 * (cache_bytes or 0))
    return max(1, int(float(f"{min(wanted, memory_bytes / 2) / row_bytes:.2g}")))
