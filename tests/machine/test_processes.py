"""Signals, forks, threads, and limits on CPUs and memory."""

import os
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import pyhog
from pyhog._machine import limits
from tests.support import MODES, make_data, python, write_tree

linux = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux")

INTERRUPT = """
import itertools, os, signal, sys, threading, time, numpy as np, psutil, pyhog
X, y = np.ones((400_000, 100), np.float32), np.ones(400_000)
process = psutil.Process()
def interrupt():
    sent.append(time.monotonic())
    os.kill(os.getpid(), signal.SIGINT)
for mode, (threads, batch_size) in itertools.product(sys.argv[1:], [(1, 1), (64, 1), (2, 10**9)]):
    before, sent = process.num_threads(), []
    timer = threading.Timer(0.15, interrupt)
    timer.start()
    try:
        pyhog.solve(X, y, mode=mode, threads=threads, batch_size=batch_size, epochs=10**6)
    except KeyboardInterrupt:
        waited = time.monotonic() - sent[0]
    timer.join()
    time.sleep(0.02)
    print(waited, process.num_threads() - before)
"""


NO_CALLBACKS = """
import cffi
def refuse(*_, **__):
    raise MemoryError("Cannot allocate write+execute memory for ffi.callback()")
cffi.FFI.callback = refuse
"""


@pytest.mark.parametrize("system", ["", NO_CALLBACKS], ids=["ordinary", "without callbacks"])
def test_ctrl_c_is_prompt_and_joins_the_workers(system):
    waits, leftovers = np.loadtxt(python("-c", system + INTERRUPT, *MODES).stdout.splitlines()).T
    assert len(waits) == 9
    assert waits.max() < 0.5
    assert not leftovers.any()


WITHOUT_CALLBACKS = """
import contextlib, numpy as np, pyhog, pyhog._paper.run, pytest
X = np.random.default_rng(0).standard_normal((20_000, 50))
np.testing.assert_allclose(pyhog.fit(X, X[:, 0] + 2).predict(X), X[:, 0] + 2, atol=1e-3)
def report(epochs_done):
    if epochs_done > 1:
        raise KeyError
pyhog._paper.run.progress_bar = lambda *_, **__: contextlib.nullcontext(report)
with pytest.raises(KeyError):
    pyhog.solve(X, X[:, 0], epochs=10**6, progress=True)
with pytest.raises(RuntimeError, match="writable and executable"):
    pyhog.find_root(lambda x, seed: x, np.ones(2), updates=9)
"""


def test_fits_and_progress_need_no_executable_memory():
    python("-c", NO_CALLBACKS + WITHOUT_CALLBACKS, timeout=60)


FORK = """
import os, numpy as np, pyhog
X = np.random.default_rng(0).standard_normal((999, 5))
fit = lambda: pyhog.solve(X, X[:, 0], threads=3, mode="synchronous").x
parent = fit()
if os.fork() == 0:
    os._exit(0 if (fit() == parent).all() else 1)
assert os.wait()[1] == 0 and (fit() == parent).all()
"""


def test_a_fit_in_a_forked_child():
    python("-c", FORK, timeout=60)


def test_fits_in_several_python_threads_are_independent():
    X, y = make_data(20000, 30)

    def fit(seed):
        return pyhog.solve(X, y, threads=1, seed=seed, epochs=5).x_avg

    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(fit, range(8)))
    np.testing.assert_array_equal(together, [fit(seed) for seed in range(8)])
    assert len({x.tobytes() for x in together}) == 8


@linux
def test_default_threads_follow_the_affinity_mask():
    script = (
        "import os, pyhog; os.sched_setaffinity(0, [min(os.sched_getaffinity(0))]);"
        "print(pyhog.solve([[1]], [1]).threads)"
    )
    assert python("-c", script).stdout == "1\n"


V2 = "30 1 0:26 / /sys/fs/cgroup rw - cgroup2 cgroup2 rw"
V1 = r"31 1 0:27 /docker/abc /sys/fs/cgroup/cpu\040acct rw shared:9 - cgroup cgroup rw,cpu,cpuacct"


@pytest.mark.parametrize(
    ("groups", "mounts", "files", "threads"),
    [
        ("", "", {}, 64),
        ("0::/", V2, {"cpu.max": "max 100000"}, 64),
        ("0::/", V2, {"cpu.max": "50000 100000"}, 1),
        ("0::/a/b", V2, {"a/b/cpu.max": "800000 100000", "a/cpu.max": "350000 100000"}, 3),
        ("0::/../outside", V2, {"cpu.max": "200000 100000"}, 2),
        (
            "3:cpu,cpuacct:/docker/abc\n0::/",
            f"{V2}\n{V1}",
            {"cpu acct/cpu.cfs_quota_us": "400000", "cpu acct/cpu.cfs_period_us": "100000"},
            4,
        ),
        (
            "3:cpu,cpuacct:/docker/abc",
            V1,
            {"cpu acct/cpu.cfs_quota_us": "-1", "cpu acct/cpu.cfs_period_us": "100000"},
            64,
        ),
    ],
)
def test_default_threads_follow_the_quota(tmp_path, monkeypatch, groups, mounts, files, threads):
    monkeypatch.setattr(limits, "affinity", lambda: frozenset(range(64)))
    tree = {"proc/self/cgroup": groups, "proc/self/mountinfo": mounts}
    write_tree(tmp_path, tree | {f"sys/fs/cgroup/{name}": text for name, text in files.items()})
    assert limits.default_threads(tmp_path) == threads


def masks_of_workers(monkeypatch, **settings):
    """The affinity of each thread that a solve starts, seen while it runs."""
    before, masks = set(os.listdir("/proc/self/task")), []  # noqa: PTH208
    solve = pyhog._binding.engine.solve

    def look(epochs_done):
        if epochs_done > 0:
            tasks = set(os.listdir("/proc/self/task")) - before  # noqa: PTH208
            masks.extend(sorted(os.sched_getaffinity(int(task))) for task in tasks)
            raise InterruptedError

    monkeypatch.setattr(pyhog._binding.engine, "solve", lambda *given: solve(*given[:-1], look))
    with pytest.raises(InterruptedError):
        pyhog.solve(*make_data(999, 5), epochs=10**6, **settings)
    return sorted(masks)


@linux
def test_workers_are_pinned_only_on_request(monkeypatch):
    cpus = sorted(os.sched_getaffinity(0))
    assert masks_of_workers(monkeypatch, threads=2) == [cpus, cpus]
    monkeypatch.undo()
    assert masks_of_workers(monkeypatch, pin=[cpus[-1], cpus[0]]) == [cpus[:1], cpus[-1:]]
    assert sorted(os.sched_getaffinity(0)) == cpus


def test_a_refused_cpu_is_noted_and_the_run_goes_on():
    run = pyhog.solve([[1.0]], [2.0], pin=[9999])
    assert run.x[0] == pytest.approx(2, rel=0.05)
    assert "CPU 9999 was refused" in run.placement.notes[0]


@linux
def test_running_out_of_address_space_is_an_exception():
    script = """
import resource, psutil, pyhog
resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 2**26, -1))
try:
    pyhog.solve([[1]], [1], threads=4096)
except RuntimeError as error:
    print(error)
print(pyhog.solve([[1]], [1], threads=1).updates)
"""
    message, updates = python("-c", script).stdout.splitlines()
    assert message.startswith("could not start thread")
    assert updates == "20"
