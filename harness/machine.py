"""What a result was measured on."""

import functools
import platform
from pathlib import Path

import cpuinfo
import psutil

import pyhog
from harness.records import Record


def usable_cpus() -> int:
    return pyhog.topology().default_threads


@functools.cache
def _cpu_name() -> str:
    return str(cpuinfo.get_cpu_info().get("brand_raw") or platform.machine())


def detect() -> Record:
    topology = pyhog.topology()
    last_level = max((cache.level for cache in topology.caches), default=0)
    cache_bytes = sum(cache.size or 0 for cache in topology.caches if cache.level == last_level)
    balancing = Path("/proc/sys/kernel/numa_balancing")
    return {
        "cpu": _cpu_name(),
        "architecture": platform.machine(),
        **{part: len(getattr(topology, part)) for part in ("sockets", "nodes", "cores", "cpus")},
        "usable_cpus": topology.default_threads,
        "last_level_cache_bytes": cache_bytes or None,
        "memory_bytes": psutil.virtual_memory().total,
        "numa_balancing": balancing.exists() and balancing.read_text().strip() != "0",
        "system": platform.system(),
        "python": platform.python_version(),
    }


def describe(machine: Record) -> str:
    cache = machine["last_level_cache_bytes"]
    return (
        f"{machine['cpu']} ({machine['architecture']}), {machine['cores']} cores, "
        f"{machine['sockets']} socket(s), {machine['nodes']} NUMA node(s), "
        f"{machine['usable_cpus']} of {machine['cpus']} CPUs usable, "
        f"{f'{cache / 2**20:.0f} MiB' if cache else 'unknown'} last-level cache, "
        f"{machine['memory_bytes'] / 2**30:.0f} GiB of memory"
    )


def available_memory() -> int:
    return psutil.virtual_memory().available


def require_memory(needed: float, what: str) -> None:
    available = available_memory()
    if needed > available:
        raise MemoryError(
            f"{what} needs {needed / 1e9:.1f} GB of memory; {available / 1e9:.1f} GB is available"
        )
