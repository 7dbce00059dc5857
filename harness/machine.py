"""What a result was measured on."""

import platform

import cpuinfo
import psutil

import pyhog
from harness.records import Record


def usable_cpus() -> int:
    return pyhog.solve([[1.0]], [1.0], epochs=1).threads


def detect() -> Record:
    cpu = cpuinfo.get_cpu_info()
    caches = [cpu.get(f"l{level}_cache_size") for level in (3, 2)]
    return {
        "cpu": cpu.get("brand_raw") or platform.processor() or platform.machine(),
        "architecture": platform.machine(),
        "cores": psutil.cpu_count(logical=False),
        "cpus": psutil.cpu_count(),
        "usable_cpus": usable_cpus(),
        "last_level_cache_bytes": next((size for size in caches if isinstance(size, int)), None),
        "memory_bytes": psutil.virtual_memory().total,
        "system": platform.system(),
        "python": platform.python_version(),
    }


def describe(machine: Record) -> str:
    cache = machine["last_level_cache_bytes"]
    return (
        f"{machine['cpu']} ({machine['architecture']}), {machine['cores'] or 'n/a'} cores, "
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
