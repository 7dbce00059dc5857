"""Which events count accesses and misses on which CPU.

A wrong raw code opens without complaint and counts something else, and vendors reuse codes, so a
model that is not listed gets the kernel's generic events and never its neighbour's.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path

RAW, HW_CACHE = 4, 3
PMUS = "sys/bus/event_source/devices"

Event = tuple[str, int]
Chain = tuple[Event | None, Event | None, Event | None, Event | None]
"""Accesses, then misses of L1, L2 and L3: each counts a part of the one before."""
Fills = tuple[Event | None, Event | None]
"""Lines that come from beyond L2, and from beyond L3, with prefetches. The kernels prefetch nearly
every row, so a chain of demand misses sees little of their traffic."""


@dataclass(frozen=True)
class EventSet:
    label: str
    chain: Chain
    caution: str = ""
    type: int = RAW
    has_l2: bool = True
    """False if the third event counts accesses to the last level, which need not be L2 misses."""
    fills: Fills = field(default=(None, None), compare=False)
    fills_include_demand: bool = True

    @property
    def links(self) -> tuple[Event | None, ...]:
        return *self.chain, *self.fills


def _intel(label: str, *misses: Event | None) -> EventSet:
    m1, m2, m3 = misses
    return EventSet(f"{label}; retired loads only", (("ALL_LOADS", 0x81D0), m1, m2, m3))


def _zen(label: str, sources: int, fills: Event) -> EventSet:
    """Event 0x43 counts demand fills of L1 by source. Bit 0 is the own L2, and bit 1 the own L3."""
    m1, m2, m3 = (
        (f"demand fills from beyond L{level + 1}", sources >> level << level << 8 | 0x43)
        for level in range(3)
    )
    name, code = fills
    f2, f3 = ((f"{name} from beyond L{n + 1}", sources >> n << n << 8 | code) for n in (1, 2))
    chain = ("ls_dispatch", 0x0729), m1, m2, m3
    return EventSet(f"{label}; loads and stores", chain, fills=(f2, f3))


INTEL_BIG = _intel("Intel Core", ("L1_MISS", 0x08D1), ("L2_MISS", 0x10D1), ("L3_MISS", 0x20D1))
INTEL_ERRATA = replace(INTEL_BIG, caution="Intel lists errata against these events on this model.")
GRACEMONT = _intel("Intel Atom", ("L1_MISS", 0x08D1), ("L2_MISS", 0x10D1), ("DRAM_HIT", 0x80D1))
CRESTMONT = _intel("Intel Crestmont", ("L1_MISS", 0x40D1), ("L2_MISS", 0x80D1), None)
CRESTMONT_L3 = _intel("Intel Crestmont", *CRESTMONT.chain[1:3], ("L3_MISS", 0xFFD3))
ZEN1 = EventSet(
    "AMD Zen 1; with L1 prefetches",
    (("ls_dispatch", 0x0729), ("l2_request_g1", 0xC860), ("l2_cache_req_stat", 0x0864), None),
)
ZEN2 = replace(
    _zen("AMD Zen 2", 0x5B, ("software prefetches", 0x59)),
    caution="Zen 2 counts some fills from other L3s as its own, so L3 reads low. "
    "Its fills are only those of software prefetches.",
    fills_include_demand=False,
)
ZEN3 = _zen("AMD Zen 3", 0x5F, ("any fills", 0x44))
ZEN4 = _zen("AMD Zen 4 or later", 0xDF, ("any fills", 0x44))
# The codes are architectural, as in the kernel's include/linux/perf/arm_pmuv3.h.
ARM = EventSet(
    "Arm PMUv3; loads and stores",
    (
        ("l1d_cache", 0x04),
        ("l1d_cache_refill", 0x03),
        ("l2d_cache_refill", 0x17),
        ("ll_cache_miss_rd", 0x37),
    ),
    "On Arm, L3 stands for reads that miss the last level, which the platform defines.",
)
GENERIC = EventSet(
    "generic, since this CPU is not in pyhog's table; --events takes raw codes",
    (
        ("L1-dcache-loads", 0x00000),
        ("L1-dcache-load-misses", 0x10000),
        ("LLC-loads", 0x00002),
        ("LLC-load-misses", 0x10002),
    ),
    type=HW_CACHE,
    has_l2=False,
)


def _models(*rows: tuple[str, EventSet]) -> dict[int, EventSet]:
    return {model: events for models, events in rows for model in bytes.fromhex(models)}


# Family 6. A CPU with one type of core has a PMU called cpu.
INTEL_UNIFORM = _models(
    ("3A 3E 4E 5E 8E 9E A5 A6 55 7D 7E 6A 6C 8C 8D A7 8F CF AD AE", INTEL_BIG),
    ("3C 3F 45 46 3D 47 4F 56", INTEL_ERRATA),
    ("BE 86 96 9C", GRACEMONT),
    ("AF B6 DD", CRESTMONT_L3),
)
INTEL_HYBRID = _models(
    ("97 9A B7 BA BF", GRACEMONT), ("AA AC B5 BD C5 C6", CRESTMONT), ("CC D5 E5", CRESTMONT_L3)
)
"""The events of every PMU but cpu_core, such as cpu_atom and Arrow Lake-H's cpu_lowpower."""
_L2_LINES_IN = {
    model: ("L2_LINES_IN.ALL", code)
    for models, code in {
        "3A 3E 3C 3F 45 46 3D 47 4F 56": 0x07F1,
        "4E 5E 8E 9E A5 A6 55 7D 7E 6A 6C 8C 8D A7": 0x1FF1,
        "8F CF 97 9A B7 BA BF": 0x1F25,
    }.items()
    for model in bytes.fromhex(models)
}
"""On large cores. Its code has moved twice, so models that were not checked go without."""
LONGEST_LAT_CACHE = ("LONGEST_LAT_CACHE.MISS", 0x412E)


def read(path: Path) -> str:
    return path.read_text(errors="replace").strip() if path.is_file() else ""


def _intel_events(model: int, pmu: str) -> EventSet | None:
    found = (INTEL_UNIFORM if pmu == "cpu" else INTEL_HYBRID).get(model)
    if found and pmu == "cpu_core":
        found = INTEL_BIG
    into_l2 = _L2_LINES_IN.get(model) if pmu in ("cpu", "cpu_core") else None
    return found and replace(found, fills=(into_l2, LONGEST_LAT_CACHE))


def _x86_events(cpuinfo: str, pmu: str) -> EventSet | None:
    fields = dict(re.findall(r"^(vendor_id|cpu family|model)\s*: (\w+)$", cpuinfo, re.MULTILINE))
    vendor, family = fields.get("vendor_id"), int(fields.get("cpu family", 0))
    model = int(fields.get("model", 0))
    if (vendor, family) == ("GenuineIntel", 6):
        return _intel_events(model, pmu)
    if vendor != "AuthenticAMD":
        return None
    zen3 = model >> 4 in (0, 2, 4, 5)
    return {23: ZEN1 if model < 0x30 else ZEN2, 25: ZEN3 if zen3 else ZEN4, 26: ZEN4}.get(family)


def _arm_events(pmu: Path) -> EventSet | None:
    """The kernel lists only the events that the core says it has."""
    a, m1, m2, m3 = (e if e and (pmu / "events" / e[0]).exists() else None for e in ARM.chain)
    return replace(ARM, chain=(a, m1, m2, m3)) if a and m1 else None


def core_pmus(root: Path, cpus: Iterable[int]) -> list[Path]:
    """Those that count for any of these CPUs."""

    def covers(pmu: Path) -> bool:
        spans = re.findall(r"(\d+)(?:-(\d+))?", read(pmu / "cpus"))
        return any(int(a) <= cpu <= int(b or a) for a, b in spans for cpu in cpus)

    return [pmu for pmu in sorted((root / PMUS).glob("*")) if pmu.name == "cpu" or covers(pmu)]


def choose(root: Path, cpus: list[int], raw: Chain | None = None) -> list[EventSet]:
    """A set of events for each type of core among these CPUs."""
    pmus, chosen = core_pmus(root, cpus), []
    for pmu in pmus:
        pmu_type = int(read(pmu / "type") or RAW)
        known = _x86_events(read(root / "proc/cpuinfo"), pmu.name) or _arm_events(pmu)
        if events := EventSet("raw codes from --events", raw) if raw else known:
            chosen.append(replace(events, type=pmu_type))
        elif len(core_pmus(root, range(max(cpus) + 1024))) > 1:
            # With several types of core, a generic event names its PMU in the top half.
            a, m1, m2, m3 = (e and (e[0], e[1] | pmu_type << 32) for e in GENERIC.chain)
            chosen.append(replace(GENERIC, chain=(a, m1, m2, m3)))
    return chosen or [EventSet("raw codes from --events", raw) if raw else GENERIC]


def parse_raw(text: str) -> Chain:
    """Such as "81d0,08d1,10d1,-"."""
    words = text.split(",")
    if len(words) != 4 or not all(re.fullmatch(r"-|(0x)?[0-9a-fA-F]{1,16}", w) for w in words):
        raise ValueError(f"--events takes four hexadecimal codes or dashes, not {text!r}")
    a, m1, m2, m3 = (None if word == "-" else ("raw", int(word, 16)) for word in words)
    return a, m1, m2, m3
