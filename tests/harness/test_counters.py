"""Choosing, opening, reading and scaling counters, on machines that have none."""

import ctypes.util
import errno
import os
import platform

import numpy as np
import psutil
import pytest

import pyhog
from harness import document, native
from harness.counters import __main__ as command
from harness.counters import counting, events, self_check
from tests.support import make_data, python, require_software_events, write_tree

PMUS = events.PMUS
TASK_CLOCK, PAGE_FAULTS = (1, 1), (1, 2)


def x86(root, vendor, family, model, pmus=None):
    cpuinfo = f"vendor_id\t: {vendor}\ncpu family\t: {family}\nmodel\t\t: {model}\nmodel name\t: 1"
    return write_tree(root, {"proc/cpuinfo": cpuinfo} | (pmus or {f"{PMUS}/cpu/type": 4}))


def codes(chosen):
    return [(each.type, [event and event[1] for event in each.chain]) for each in chosen]


@pytest.mark.parametrize(
    ("cpu", "expected"),
    [
        (("GenuineIntel", 6, 85), events.INTEL_BIG),
        (("GenuineIntel", 6, 0x3F), events.INTEL_ERRATA),
        (("GenuineIntel", 6, 0xAF), events.CRESTMONT_L3),
        (("GenuineIntel", 6, 0x2D), events.GENERIC),
        (("GenuineIntel", 18, 85), events.GENERIC),
        (("AuthenticAMD", 23, 0x01), events.ZEN1),
        (("AuthenticAMD", 23, 0x31), events.ZEN2),
        (("AuthenticAMD", 25, 0x21), events.ZEN3),
        (("AuthenticAMD", 25, 0x11), events.ZEN4),
        (("AuthenticAMD", 27, 0x01), events.GENERIC),
    ],
)
def test_events_follow_the_exact_model(tmp_path, cpu, expected):
    assert events.choose(x86(tmp_path, *cpu), [0]) == [expected]


def test_hybrid_cores_get_a_group_each(tmp_path):
    pmus = {
        "cpu_core/type": 4,
        "cpu_core/cpus": "0-11",
        "cpu_atom/type": 10,
        "cpu_atom/cpus": "12-19",
    }
    pmus = {f"{PMUS}/{name}": text for name, text in pmus.items()}
    root = x86(tmp_path, "GenuineIntel", 6, 0xB7, pmus)
    big, small = (4, [0x81D0, 0x08D1, 0x10D1, 0x20D1]), (10, [0x81D0, 0x08D1, 0x10D1, 0x80D1])
    assert codes(events.choose(root, [0, 2])) == [big]
    assert codes(events.choose(root, [0, 12])) == [small, big]
    assert codes(events.choose(root, [12], events.parse_raw("a,0xb,-,d"))) == [
        (10, [10, 11, None, 13])
    ]
    unknown = events.choose(x86(tmp_path, "GenuineIntel", 6, 0xFF, pmus), [12])
    assert codes(unknown) == [(3, [10 << 32 | code for code in (0, 0x10000, 2, 0x10002)])]


def test_arrow_lake_h_has_three_types_of_core(tmp_path):
    kinds = {"cpu_core": (4, "0-5"), "cpu_atom": (10, "6-13"), "cpu_lowpower": (11, "14-15")}
    pmus = {f"{PMUS}/{name}/type": number for name, (number, _) in kinds.items()}
    pmus |= {f"{PMUS}/{name}/cpus": cpus for name, (_, cpus) in kinds.items()}
    root = x86(tmp_path, "GenuineIntel", 6, 0xC5, pmus)
    assert codes(events.choose(root, [15])) == [(11, [0x81D0, 0x40D1, 0x80D1, None])]
    assert [each.type for each in events.choose(root, [0, 6, 14])] == [10, 4, 11]


def test_arm_uses_only_the_events_that_the_core_lists(tmp_path):
    files = {"type": 8, "cpus": "0-3"}
    files |= {
        f"events/{name}": "" for name in ("l1d_cache", "l1d_cache_refill", "l2d_cache_refill")
    }
    write_tree(tmp_path / PMUS / "armv8_pmuv3_0", files)
    assert codes(events.choose(tmp_path, [1])) == [(8, [0x04, 0x03, 0x17, None])]


ENCODE = """
import ctypes as c, sys
class Argument(c.Structure):
    _fields_ = [("codes", c.POINTER(c.c_uint64)), ("name", c.c_void_p), ("size", c.c_size_t),
                ("count", c.c_int), ("index", c.c_int)]
pfm = c.CDLL("libpfm.so.4")
assert pfm.pfm_initialize() == 0
for name in sys.argv[1:]:
    argument = Argument(size=c.sizeof(Argument))
    assert pfm.pfm_get_os_event_encoding(name.encode(), 8, 0, c.byref(argument)) == 0, name
    print(argument.codes[0] & 0xFFFF)
"""


def intel_names(loads, misses):
    return [f"{loads}:ALL_LOADS", *(f"{misses}:L{level}_MISS" for level in (1, 2, 3))]


def zen_names(event, *sources):
    accesses = "LS_DISPATCH:LD_DISPATCH:STORE_DISPATCH:LD_ST_DISPATCH"
    return [accesses, *(":".join([event, *sources[level:]]) for level in range(3))]


SKYLAKE = intel_names("MEM_INST_RETIRED", "MEM_LOAD_RETIRED")
HASWELL = intel_names("MEM_UOPS_RETIRED", "MEM_LOAD_UOPS_RETIRED")
FILLS = "DEMAND_DATA_CACHE_FILLS_FROM_SYSTEM"
LIBPFM = {
    **dict.fromkeys(["skx", "icx", "spr"], (events.INTEL_BIG, SKYLAKE)),
    **dict.fromkeys(["ivb", "hsw", "bdw"], (events.INTEL_BIG, HASWELL)),
    "tmt": (events.GRACEMONT, HASWELL[:3]),
    "amd64_fam17h_zen2": (
        events.ZEN2,
        zen_names(
            "DATA_CACHE_REFILLS_FROM_SYSTEM",
            "MABRESP_LCL_L2",
            "LS_MABRESP_LCL_CACHE",
            "LS_MABRESP_LCL_DRAM",
            "LS_MABRESP_RMT_CACHE",
            "LS_MABRESP_RMT_DRAM",
        ),
    ),
    "amd64_fam19h_zen3": (
        events.ZEN3,
        zen_names(
            FILLS,
            "LCL_L2",
            "INT_CACHE",
            "EXT_CACHE_LCL",
            "MEM_IO_LCL",
            "EXT_CACHE_RMT",
            "MEM_IO_RMT",
        ),
    ),
    "amd64_fam19h_zen4": (
        events.ZEN4,
        zen_names(
            FILLS,
            "LCL_L2",
            "LOCAL_CCX",
            "NEAR_CACHE_NEAR_FAR",
            "DRAM_IO_NEAR",
            "FAR_CACHE_NEAR_FAR",
            "DRAM_IO_FAR",
            "ALT_MEM_NEAR_FAR",
        ),
    ),
    "arm_n1": (events.ARM, [name.upper() for name, _ in events.ARM.chain]),
}


@pytest.mark.parametrize("pmu", LIBPFM)
def test_encodings_agree_with_libpfm4(pmu):
    if not ctypes.util.find_library("pfm"):
        pytest.skip("needs libpfm4")
    if pmu.startswith("arm") != (platform.machine() == "aarch64"):
        pytest.skip("libpfm4 has only the tables of its own architecture")
    ours, names = LIBPFM[pmu]
    theirs = python("-c", ENCODE, *names, env=os.environ | {"LIBPFM_FORCE_PMU": pmu}).stdout
    assert [code for _, code in ours.chain[: len(names)]] == list(map(int, theirs.split()))


INTEL_FILLS = ["L2_LINES_IN:ALL", "LONGEST_LAT_CACHE:MISS"]
ANY_FILLS = "ANY_DATA_CACHE_FILLS_FROM_SYSTEM"


@pytest.mark.parametrize(
    ("pmu", "cpu", "names"),
    [
        ("ivb", ("GenuineIntel", 6, 0x3A), INTEL_FILLS),
        ("hsw", ("GenuineIntel", 6, 0x3C), INTEL_FILLS),
        ("bdw", ("GenuineIntel", 6, 0x4F), INTEL_FILLS),
        ("skx", ("GenuineIntel", 6, 0x55), INTEL_FILLS),
        ("icx", ("GenuineIntel", 6, 0x6A), INTEL_FILLS),
        ("spr", ("GenuineIntel", 6, 0x8F), INTEL_FILLS),
        ("amd64_fam17h_zen2", ("AuthenticAMD", 23, 0x31), "SOFTWARE_PREFETCH_DATA_CACHE_FILLS"),
        ("amd64_fam19h_zen3", ("AuthenticAMD", 25, 0x21), ANY_FILLS),
        ("amd64_fam19h_zen4", ("AuthenticAMD", 25, 0x11), ANY_FILLS),
    ],
)
def test_fills_agree_with_libpfm4(tmp_path, pmu, cpu, names):
    if not ctypes.util.find_library("pfm") or platform.machine() != "x86_64":
        pytest.skip("needs libpfm4 for x86-64")
    if isinstance(names, str):  # from the same sources as the demand fills
        names = [f"{names}:{demand.partition(':')[2]}" for demand in LIBPFM[pmu][1][2:]]
    theirs = python("-c", ENCODE, *names, env=os.environ | {"LIBPFM_FORCE_PMU": pmu}).stdout
    (ours,) = events.choose(x86(tmp_path, *cpu), [0])
    assert [code for _, code in ours.fills] == list(map(int, theirs.split()))


def test_workers_count_their_update_loops_and_nothing_else():
    require_software_events()
    X, y = make_data(50000, 50, "logistic")
    descriptors = psutil.Process().num_fds()
    groups = [[TASK_CLOCK, PAGE_FAULTS], [(99999, 0)], [TASK_CLOCK, (1, 99999)]]
    run = pyhog.solve(X, y, loss="logistic", threads=2, objective=True, counters=groups)
    assert psutil.Process().num_fds() == descriptors
    assert run.counters["error"].tolist() == [[0, errno.ENOENT, errno.ENOENT]] * 2
    working = run.counters[:, 0]
    np.testing.assert_allclose(working["counts"][:, 0], working["running_ns"], rtol=0.2)
    assert (working["counts"][:, 0] < run.epoch_seconds.sum() * 1.01e9).all()
    assert 0 < working["counts"][:, 1].sum() < 50  # the buffers' first touches


def readings(*workers):
    return np.array(
        [
            [
                (error, enabled, running, (*counts, *[0] * (8 - len(counts))))
                for error, enabled, running, counts in groups
            ]
            for groups in workers
        ],
        native.READING,
    )


def test_multiplexed_counts_are_scaled_worker_by_worker():
    found = counting.totals(readings([(0, 2**62, 2**60, [2**60, 10])], [(0, 8, 8, [0, 7])]), (1, 2))
    assert found == {"counts": [None, 2**62, 47, None], "coverage": pytest.approx(0.25)}


def test_time_on_another_type_of_core_is_not_scaled():
    moved = readings([(0, 100, 30, [300, 3]), (0, 100, 70, [700, 17])])
    assert counting.fraction([counting.totals(moved, (0, 1))], 1) == 0.02
    assert counting.totals(moved, (0, 1))["counts"][0] == 1000


def test_a_group_that_never_ran_is_no_data():
    assert counting.totals(readings([(0, 9, 9, [5])], [(0, 9, 0, [0])]), (0,)) is None


@pytest.mark.parametrize("error", [0, errno.EINVAL])
def test_a_group_too_big_to_run_is_split_into_pairs(tmp_path, error):
    def trial(groups):
        return readings([(0, 9, 9, [5, 1]) if len(groups[0]) < 3 else (error, 9, 0, [])])

    counted = counting.arrange([events.INTEL_BIG], trial, tmp_path, [0])
    assert counted.passes == [(0, 1), (1, 2), (2, 3)]
    assert counted.groups((1, 2)) == [[(4, 0x08D1), (4, 0x10D1)]]


@pytest.mark.parametrize(
    ("error", "has_pmu", "advice"),
    [
        (errno.ENOENT, False, "sudo will not help"),
        (errno.EACCES, False, "sudo will not help"),
        (errno.EACCES, True, "paranoid = 3"),
        (errno.EPERM, True, "--cap-add PERFMON"),
        (0, True, "nmi_watchdog"),
    ],
)
def test_missing_counters_are_explained(tmp_path, error, has_pmu, advice):
    pmu = "cpu" if has_pmu else "software"
    write_tree(tmp_path, {"proc/sys/kernel/perf_event_paranoid": 3, f"{PMUS}/{pmu}/type": 4})
    counted = counting.arrange(
        [events.GENERIC], lambda _: readings([(error, 9, 0, [])]), tmp_path, [0]
    )
    assert counted.passes == []
    assert advice in counted.unavailable


CACHES = [2**15, 2**17, 2**19]
TRUE_COUNTS = {
    "loads": lambda size: 1,
    "nothing": lambda size: 0,
    "instructions": lambda size: 4,
    **{
        f"beyond L{level}": lambda size, cache=cache: 1.1 if size > cache else 0.002
        for level, cache in enumerate(CACHES, 1)
    },
}
RIGHT = ["loads", "beyond L1", "beyond L2", "beyond L3", "beyond L2", "beyond L3"]


def check_with(monkeypatch, meanings, **options):
    """A machine on which the events of the chain and the fills count those things."""

    def chase_pointers(cpu, size, loads, groups):
        counts = [round(loads * TRUE_COUNTS[meanings[code]](size)) for _, code in groups[0]]
        return 1.0, readings([(0, 9, 9, counts)])

    monkeypatch.setattr(native, "chase_pointers", chase_pointers)
    monkeypatch.setattr(self_check, "cache_sizes", lambda *_: CACHES)
    links = [("", code) for code in range(6)]
    chosen = events.EventSet("", tuple(links[:4]), fills=tuple(links[4:]), **options)
    counted = counting.Counting([chosen], [(0, 1, 2, 3), (4, 5)])
    return self_check.checked(counted, pyhog.topology().usable_cpus).unreliable


@pytest.mark.parametrize("link", range(6))
@pytest.mark.parametrize("meaning", TRUE_COUNTS)
def test_the_self_check_finds_any_event_that_counts_something_else(monkeypatch, link, meaning):
    faults = check_with(monkeypatch, [*RIGHT[:link], meaning, *RIGHT[link + 1 :]])
    assert list(faults) == [link] * (meaning != RIGHT[link])


def test_fills_of_prefetches_alone_are_not_judged_by_loads(monkeypatch):
    assert check_with(monkeypatch, RIGHT[:4] + ["nothing"] * 2, fills_include_demand=False) == {}


def test_the_command_shows_a_real_chase():
    require_software_events()
    faults = events.EventSet("", (("clock", 1), *[("faults", 2)] * 3), type=1)
    blocks = command.report(counting.Counting([faults], [(0, 1, 2, 3)]), 0, CACHES)
    assert [row[4] for row in blocks[1].rows] == ["0.000"] * 4
    assert "Unreliable: L1 misses were 0 a load from L2, not about 1" in document.as_text(blocks)
