"""Which CPUs to pin workers to."""

from collections.abc import Iterable, Sequence
from itertools import chain, cycle, islice, zip_longest
from typing import Protocol

from pyhog._binding.library import MOST_THREADS

Groups = Sequence[Sequence[int]]


class Machine(Protocol):
    """What a plan needs of a Topology."""

    @property
    def usable_cpus(self) -> Sequence[int]: ...
    @property
    def sockets(self) -> Groups: ...
    @property
    def cores(self) -> Groups: ...
    @property
    def core_types(self) -> Groups: ...
    @property
    def l3_domains(self) -> Groups: ...
    @property
    def nodes(self) -> Groups: ...


def plan(machine: Machine, threads: int, policy: str) -> tuple[int, ...]:
    if policy not in ("socket", "spread"):
        raise ValueError(f"pin must be 'socket', 'spread', a list of CPUs or None, not {policy!r}")
    if not 1 <= threads <= MOST_THREADS:
        raise ValueError(f"threads must be from 1 to {MOST_THREADS}, not {threads}")
    usable = set(machine.usable_cpus)
    cores, sockets = (_within(groups, usable) for groups in (machine.cores, machine.sockets))
    sibling_rank = {cpu: rank for core in cores for rank, cpu in enumerate(core)}
    core_type = _group_index(machine.core_types)

    def by_worth(groups: list[list[int]]) -> list[list[int]]:
        """The groups with the most cores of the fastest type come first."""
        return sorted(
            groups,
            key=lambda group: [
                -sum(core_type[cpu] == kind and sibling_rank[cpu] == 0 for cpu in group)
                for kind in range(len(machine.core_types))
            ],
        )

    l3, node = (
        _group_index(by_worth(_within(groups, usable)))
        for groups in (machine.l3_domains, machine.nodes)
    )

    def preference(cpu: int) -> tuple[int, ...]:
        return sibling_rank[cpu], core_type[cpu], l3.get(cpu, 0), node.get(cpu, 0), cpu

    per_socket = [sorted(socket, key=preference) for socket in by_worth(sockets)]
    if policy == "socket":
        order = list(chain(*per_socket))
    else:
        in_turn = [cpu for cpu in chain(*zip_longest(*per_socket)) if cpu is not None]
        order = sorted(in_turn, key=lambda cpu: preference(cpu)[:2])
    return tuple(islice(cycle(order), threads))


def _within(groups: Iterable[Sequence[int]], usable: set[int]) -> list[list[int]]:
    return [kept for group in groups if (kept := [cpu for cpu in group if cpu in usable])]


def _group_index(groups: Iterable[Sequence[int]]) -> dict[int, int]:
    return {cpu: index for index, group in enumerate(groups) for cpu in group}
