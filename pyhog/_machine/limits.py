"""What this process may use: its affinity mask, and the limits of its control group."""

import math
import os
import re
import resource
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

import psutil


def read_text(path: Path) -> str:
    """A kernel file's contents, or "" if it cannot be read."""
    try:
        return path.read_text(encoding="utf-8", errors="surrogateescape").strip("\0\n ")
    except OSError:
        return ""


def affinity() -> frozenset[int]:
    if hasattr(os, "sched_getaffinity"):
        return frozenset(os.sched_getaffinity(0))
    return frozenset(range(os.cpu_count() or 1))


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


def default_threads(root: Path = Path("/")) -> int:
    return threads_within(len(affinity()), cpu_quota(root))


def usable_memory(root: Path = Path("/")) -> int:
    """Bytes: what the machine has free, or a limit on this process if that is less."""
    limits = [psutil.virtual_memory().available, resource.getrlimit(resource.RLIMIT_DATA)[0]]
    for folder in cgroup_folders(root, "memory"):
        texts = (read_text(folder / name) for name in ("memory.max", "memory.limit_in_bytes"))
        limits += [int(text) for text in texts if text.isdigit()]
    return int(min(limit for limit in limits if limit >= 0))
