"""Threads and memory follow what the process was given."""

import os
import sys

import numpy as np
import pytest
import scipy.sparse as sp

import pyhog
from pyhog._binding import passes
from pyhog._machine import limits
from tests.support import python, run, write_tree


@pytest.mark.parametrize(
    ("value", "expected"),
    [("3", 3), (" 4,2", 4), ("999", 64), ("", 64), ("0", 64), ("-2", 64), ("2x", 64)],
)
def test_omp_num_threads_is_a_default(value, expected, monkeypatch, tmp_path):
    monkeypatch.setattr(limits, "affinity", lambda: frozenset(range(64)))
    monkeypatch.setenv("OMP_NUM_THREADS", value)
    assert limits.default_threads(tmp_path) == expected
    assert pyhog.solve([[1]], [1], threads=5).threads == 5


BOUND = """
import os, sklearn.utils._openmp_helpers, pyhog
bound, masks = os.sched_getaffinity(0), set()
def operator(x):
    masks.add(len(os.sched_getaffinity(0)))
    return x
pyhog.find_root(operator, [1.0], updates=9, threads=2)
print(len(bound), len(pyhog.topology().usable_cpus), *masks, os.sched_getaffinity(0) == bound)
"""


@pytest.mark.slow
@pytest.mark.skipif(
    sys.platform != "linux" or len(os.sched_getaffinity(0)) < 2, reason="needs two CPUs"
)
def test_openmps_binding_is_not_a_limit_but_tasksets_is():
    cpus, environment = os.sched_getaffinity(0), os.environ | {"OMP_PLACES": "threads"}
    assert python("-c", BOUND, env=environment).stdout == f"1 {len(cpus)} {len(cpus)} True\n"
    confined = run("taskset", "-c", max(cpus), sys.executable, "-c", BOUND, env=environment)
    assert confined.stdout == "1 1 1 True\n"


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        ({"a/memory.max": 12345, "a/b/memory.max": "max"}, 12345),
        ({"a/memory.max": 12345, "a/b/memory.high": 9000}, 9000),
        ({"a/memory.high": 9000, "a/memory.stat": "anon 1000\nfile 7000\nshmem 500"}, 7500),
    ],
)
def test_usable_memory_follows_the_control_group(files, expected, tmp_path):
    process = {
        "proc/self/cgroup": "0::/a/b",
        "proc/self/mountinfo": "1 1 0:1 / /sys/fs/cgroup rw - cgroup2 cgroup2 rw",
    }
    files = process | {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    assert limits.usable_memory(write_tree(tmp_path, files)) == expected


def test_fewer_threads_come_before_a_refusal(monkeypatch, many_cpus):
    X, y = sp.eye_array(4000, 200_000, format="csr"), np.arange(4000.0)
    monkeypatch.setattr(passes, "VALUES_PER_THREAD", 1)
    asked, fit_pass = set(), passes.fit_pass
    monkeypatch.setattr(passes, "fit_pass", lambda *a: asked.add(a[3]["threads"]) or fit_pass(*a))
    monkeypatch.setattr(limits, "usable_memory", lambda: 150e6)
    assert pyhog.fit(X, y, l2=1, threads=64).converged
    assert 1 < max(asked) < 8
    with pytest.warns(UserWarning, match="memory for only"):
        assert 1 < pyhog.solve(X, y, threads=64, epochs=1).threads < 20
    monkeypatch.setattr(limits, "usable_memory", lambda: 10e6)
    for call in (pyhog.fit, pyhog.solve):
        with pytest.raises(MemoryError, match=r"200,000 columns need .* even on one thread"):
            call(X, y, threads=64)
