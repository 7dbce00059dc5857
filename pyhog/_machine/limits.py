"""What this process may use: its affinity mask, and the limits of its control group."""

import contextlib
import ctypes
import math
import os
import re
import resource
import time
from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path, PurePosixPath

import psutil

from pyhog._binding.openmp import affinity

NEGLIGIBLE_BYTES = 32e6
"""Buffers under this are not worth the millisecond that reading the limits takes."""
STACK_BYTES = 8 << 20
"""A thread's usual stack, all of which counts against a resource limit."""


def read_text(path: Path) -> str:
    """A kernel file's contents, or "" if it cannot be read."""
    try:
        return path.read_text(encoding="utf-8", errors="surrogateescape").strip("\0\n ")
    except OSError:
        return ""


def _unescape(field: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda match: chr(int(match[1], 8)), field)


def cgroup_folders(root: Path, controller: str) -> Iterator[Path]:
    """The process's group and its ancestors, innermost first, in each hierarchy that may have
    the controller. A machine can mount versions 1 and 2 at once."""
    groups = {}
    for line in read_text(root / "proc/self/cgroup").splitlines():
        _, controllers, group = line.split(":", 2)
        if controller in controllers.split(","):
            groups["cgroup"] = PurePosixPath(group)
        elif not controllers:
            groups["cgroup2"] = PurePosixPath(group)

    for line in read_text(root / "proc/self/mountinfo").splitlines():
        mount, _, filesystem = line.partition(" - ")
        kind, *_, options = filesystem.split(" ")
        if kind not in groups or (kind == "cgroup" and controller not in options.split(",")):
            continue
        mounted, mount_point = map(_unescape, mount.split(" ")[3:5])
        visible = groups[kind].is_relative_to(mounted) and ".." not in groups[kind].parts
        inner = groups[kind].relative_to(mounted) if visible else PurePosixPath()
        for folder in (inner, *inner.parents):
            yield root / mount_point.lstrip("/") / folder


def cpu_quota(root: Path) -> float | None:
    """The tightest quota over the process, in CPUs."""
    quotas = []
    for folder in cgroup_folders(root, "cpu"):
        quota, _, period = read_text(folder / "cpu.max").partition(" ")
        quota = quota or read_text(folder / "cpu.cfs_quota_us")
        period = period or read_text(folder / "cpu.cfs_period_us")
        if quota.isdigit() and period.isdigit():
            quotas.append(int(quota) / int(period))
    return min(quotas, default=None)


def throttled_periods(root: Path) -> int:
    stats = "\n".join(read_text(folder / "cpu.stat") for folder in cgroup_folders(root, "cpu"))
    return sum(map(int, re.findall(r"^nr_throttled (\d+)", stats, re.MULTILINE)))


def threads_within(cpus: int, quota: float | None) -> int:
    """A fraction of a CPU is not worth a thread: it would get the others throttled."""
    return max(1, math.floor(min(cpus, quota or math.inf)))


def cpu_count() -> int:
    return len(affinity())


def within_environment(threads: int) -> int:
    """joblib and batch systems share a machine out through OMP_NUM_THREADS."""
    asked = re.match(r"\s*\+?0*([1-9][0-9]{0,8})\s*(,|$)", os.environ.get("OMP_NUM_THREADS", ""))
    return min(threads, int(asked[1])) if asked else threads


@lru_cache(maxsize=1)
def _quota_during(_second: int, root: Path) -> float | None:
    """A grid search would otherwise spend a millisecond of each small fit on reading it."""
    return cpu_quota(root)


def default_threads(root: Path = Path("/")) -> int:
    quota = _quota_during(int(time.monotonic()), root)
    return within_environment(threads_within(cpu_count(), quota))


def _left_in_group(folder: Path) -> Iterator[int]:
    """Past memory.high the group is throttled, and past the others killed. Caches give way."""
    stats = dict(re.findall(r"^(\w+) (\d+)$", read_text(folder / "memory.stat"), re.MULTILINE))
    names = ("anon", "shmem") if "anon" in stats else ("total_rss", "total_shmem")
    for name in ("memory.max", "memory.high", "memory.limit_in_bytes"):
        if (limit := read_text(folder / name)).isdigit():
            yield int(limit) - sum(int(stats.get(each, 0)) for each in names)


def usable_memory(root: Path = Path("/")) -> int:
    """Bytes: what the machine has free, or what is left under a limit on this process."""
    left, used = [psutil.virtual_memory().available], psutil.Process().memory_info()
    for kind, field in ((resource.RLIMIT_DATA, "data"), (resource.RLIMIT_AS, "vms")):
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            left.append(limit - getattr(used, field, 0))
    for folder in cgroup_folders(root, "memory"):
        left += _left_in_group(folder)
    return max(0, int(min(left)))


def return_freed_memory() -> None:
    """glibc keeps what a thread has freed for that thread, even once it has ended."""
    with contextlib.suppress(AttributeError):
        ctypes.CDLL(None).malloc_trim(0)


def has_room_for(nbytes: float) -> bool:
    return nbytes < NEGLIGIBLE_BYTES or nbytes < usable_memory()


def threads_with_room(threads: int, shared: float, each: float, what: str) -> int:
    """As many of them as leave room for those bytes. MemoryError if not even one does."""
    if shared + threads * each < NEGLIGIBLE_BYTES:
        return threads
    usable = usable_memory()
    if shared + each > usable:
        raise MemoryError(
            f"{what} need about {(shared + each) / 1e6:,.0f} MB of memory even on one thread, and "
            f"only {usable / 1e6:,.0f} MB is available"
        )
    return min(threads, 1 + int((usable - shared - each) / (each + STACK_BYTES)))
