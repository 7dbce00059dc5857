"""The machine's sockets, cores, memory nodes and caches, from sysfs."""

import math
import os
import re
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from pyhog._binding.openmp import affinity
from pyhog._machine import limits, pinning
from pyhog._machine.limits import read_text

Cpus = tuple[int, ...]


@dataclass(frozen=True, kw_only=True)
class Cache:
    """One data or unified cache. A field is None where the kernel does not say."""

    level: int
    """From 1, the nearest to the core."""
    size: int | None
    """In bytes."""
    line: int | None
    """In bytes."""
    ways: int | None
    """Its associativity."""
    cpus: Cpus
    """Those that share it."""


@dataclass(frozen=True, kw_only=True, repr=False)
class Topology:
    """What the machine has and, apart from that, what this process may use.

    A socket, core, node, L3 domain or core type is the sorted tuple of its online CPUs.
    """

    cpus: Cpus
    """All that are online."""
    sockets: tuple[Cpus, ...]
    """The physical packages."""
    cores: tuple[Cpus, ...]
    """The CPUs of a core are SMT siblings."""
    core_types: tuple[Cpus, ...]
    """Fastest first."""
    l3_domains: tuple[Cpus, ...]
    """The CPUs of each share an L3 cache."""
    nodes: tuple[Cpus, ...]
    """A node may have no CPUs, and a CPU may be in no node."""
    node_ids: tuple[int, ...]
    """The kernel's number for each of `nodes`."""
    caches: tuple[Cache, ...]
    """Of every level and core."""

    usable_cpus: Cpus
    """The online CPUs in the affinity mask."""
    quota: float | None
    """The control group's limit, in CPUs."""
    throttled: int
    """How many times so far that limit has paused the control group."""
    memory_node: Mapping[int, int]
    """For each CPU, the id of the nearest node whose memory the process may use."""

    @property
    def default_threads(self) -> int:
        """As many as can run at once."""
        return limits.threads_within(len(self.usable_cpus), self.quota)

    def plan(self, threads: int, policy: Literal["socket", "spread"] = "socket") -> Cpus:
        """A usable CPU for each thread. With more threads than CPUs, the plan repeats."""
        return pinning.plan(self, threads, policy)

    def __repr__(self) -> str:
        parts = ("sockets", "cores", "cpus", "nodes", "l3_domains", "usable_cpus")
        return f"<Topology: {', '.join(f'{len(getattr(self, p))} {p}' for p in parts)}>"


def topology(root: str | os.PathLike[str] = "/") -> Topology:
    """Describe this machine, or one whose /sys and /proc were copied under `root`.

    Where there is no sysfs, every CPU counts as a core of one socket and node.
    """
    root = Path(root)
    live = root == Path("/")
    system = root / "sys/devices/system"
    online = _online_cpus(system / "cpu") or (affinity() if live else frozenset())
    if not online:
        raise ValueError(f"there are no CPUs under {system / 'cpu'}")

    def folder(cpu: int) -> Path:
        return system / f"cpu/cpu{cpu}"

    def core(cpu: int) -> Hashable:
        names = ("core_cpus_list", "thread_siblings_list", "core_cpus", "thread_siblings")
        return _cpu_set(folder(cpu) / "topology", *names) & online or cpu

    def socket(cpu: int) -> Hashable:
        package = read_text(folder(cpu) / "topology/physical_package_id")
        names = ("package_cpus_list", "core_siblings_list", "package_cpus", "core_siblings")
        return package if package.isdigit() else _cpu_set(folder(cpu) / "topology", *names) & online

    caches = dict.fromkeys(
        cache for cpu in sorted(online) for cache in _caches(folder(cpu), cpu, online)
    )
    node_folders = _numbered(system / "node", "node")
    nodes = {
        node: tuple(sorted(_cpu_set(path, "cpulist", "cpumap") & online))
        for node, path in node_folders.items()
    } or {0: tuple(sorted(online))}
    status = dict(
        re.findall(r"^(\w+):\s*(.*)$", read_text(root / "proc/self/status"), re.MULTILINE)
    )
    mask = affinity() if live else _parse_list(status.get("Cpus_allowed_list", ""))
    allowed_nodes = _parse_list(status.get("Mems_allowed_list", "")) or frozenset(nodes)
    return Topology(
        cpus=tuple(sorted(online)),
        sockets=_group(online, socket),
        cores=_group(online, core),
        core_types=_core_types(root, online),
        l3_domains=tuple(sorted({cache.cpus for cache in caches if cache.level == 3})),
        nodes=tuple(nodes.values()),
        node_ids=tuple(nodes),
        caches=tuple(caches),
        usable_cpus=tuple(sorted(mask & online or online)),
        quota=limits.cpu_quota(root),
        throttled=limits.throttled_periods(root),
        memory_node=_memory_nodes(nodes, node_folders, allowed_nodes, online),
    )


def _parse_list(text: str) -> frozenset[int]:
    spans = re.findall(r"(\d+)(?:-(\d+))?", text)
    return frozenset(n for first, last in spans for n in range(int(first), int(last or first) + 1))


def _cpu_set(folder: Path, *names: str) -> frozenset[int]:
    """From the first of these lists or hexadecimal masks that says anything."""
    for name in names:
        if text := read_text(folder / name):
            if name.endswith("list"):
                return _parse_list(text)
            mask = int(text.replace(",", ""), 16)
            return frozenset(cpu for cpu in range(mask.bit_length()) if mask >> cpu & 1)
    return frozenset()


def _number(path: Path) -> int | None:
    match = re.fullmatch(r"(\d+)([KMG]?)", read_text(path))
    return int(match[1]) << {"": 0, "K": 10, "M": 20, "G": 30}[match[2]] or None if match else None


def _numbered(folder: Path, prefix: str) -> dict[int, Path]:
    paths = folder.glob(f"{prefix}[0-9]*")
    return dict(sorted((int(path.name.removeprefix(prefix)), path) for path in paths))


def _group(cpus: Iterable[int], key: Callable[[int], Hashable]) -> tuple[Cpus, ...]:
    groups: dict[Hashable, list[int]] = {}
    for cpu in sorted(cpus):
        groups.setdefault(key(cpu), []).append(cpu)
    return tuple(map(tuple, groups.values()))


def _online_cpus(folder: Path) -> frozenset[int]:
    """A CPU that cannot be taken offline has no `online` file of its own."""
    return _parse_list(read_text(folder / "online")) or frozenset(
        cpu for cpu, path in _numbered(folder, "cpu").items() if read_text(path / "online") != "0"
    )


def _caches(folder: Path, cpu: int, online: frozenset[int]) -> list[Cache]:
    return [
        Cache(
            level=level,
            size=_number(path / "size"),
            line=_number(path / "coherency_line_size"),
            ways=_number(path / "ways_of_associativity"),
            cpus=tuple(
                sorted(_cpu_set(path, "shared_cpu_list", "shared_cpu_map") & online | {cpu})
            ),
        )
        for path in _numbered(folder / "cache", "index").values()
        if (level := _number(path / "level")) and read_text(path / "type") != "Instruction"
    ]


def _core_types(root: Path, online: frozenset[int]) -> tuple[Cpus, ...]:
    """Each design of core has a PMU that lists its CPUs. Failing that, their speeds tell."""
    speeds = [
        {cpu: _number(root / f"sys/devices/system/cpu/cpu{cpu}/{name}") or 0 for cpu in online}
        for name in ("cpu_capacity", "cpufreq/cpuinfo_max_freq")
    ]
    # Where speeds do not rank them, the kernel gives the large cores' PMU the lowest type.
    pmus = sorted(
        (
            [-max(speed[cpu] for cpu in cpus) for speed in speeds],
            _number(path.with_name("type")) or 0,
            tuple(sorted(cpus)),
        )
        for path in root.glob("sys/bus/event_source/devices/*/cpus")
        if (cpus := _parse_list(read_text(path)) & online)
    )
    if len(pmus) > 1 and sorted(cpu for *_, cpus in pmus for cpu in cpus) == sorted(online):
        return tuple(cpus for *_, cpus in pmus)

    for speed in speeds:
        # Cores of one design differ by a few per cent, since the best are allowed to boost higher.
        types: list[list[int]] = []
        for cpu in sorted(online, key=lambda cpu: -speed[cpu]):
            if not types or speed[cpu] < 0.85 * speed[types[-1][0]]:
                types.append([])
            types[-1].append(cpu)
        if len(types) > 1 and all(speed.values()):
            return tuple(tuple(sorted(cpus)) for cpus in types)
    return (tuple(sorted(online)),)


def _memory_nodes(
    nodes: dict[int, Cpus], folders: dict[int, Path], allowed: frozenset[int], cpus: Iterable[int]
) -> dict[int, int]:
    def has_memory(node: int) -> bool:
        meminfo = read_text(folders[node] / "meminfo") if folders else ""
        return not re.search(r"MemTotal:\s*0 ", meminfo)

    candidates = [node for node in nodes if node in allowed and has_memory(node)] or list(nodes)

    def nearest(home: int | None) -> int:
        if home in candidates:
            return home
        # There is one distance for each node in order, whatever their ids.
        words = read_text(folders[home] / "distance").split() if home in folders else []
        distance = dict(zip(nodes, map(int, words), strict=False))
        return min(candidates, key=lambda node: (not nodes[node], distance.get(node, math.inf)))

    home = {cpu: node for node, members in nodes.items() for cpu in members}
    return {cpu: nearest(home.get(cpu)) for cpu in sorted(cpus)}
