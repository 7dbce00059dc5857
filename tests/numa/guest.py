"""Runs inside the emulated machine: CPUs 0-3 are node 0, CPUs 4-7 node 1, siblings are adjacent."""

import ctypes
import os
from pathlib import Path

import numpy as np
import scipy.sparse

import pyhog
from harness import synthetic
from harness.counters.counting import Counting
from harness.sweep import measure, plan

libc = ctypes.CDLL(None)


def nodes_of(array):
    """The node of 40 evenly spaced entries, by get_mempolicy, which pyhog does not use."""
    found, node = [], ctypes.c_int()
    for offset in np.linspace(0, array.nbytes - 1, 40, dtype=int):
        address = ctypes.c_void_p(array.ctypes.data + int(offset))
        assert (
            libc.syscall(239, ctypes.byref(node), None, ctypes.c_long(0), address, ctypes.c_long(3))
            == 0
        )
        found.append(node.value)
    return "".join(map(str, found))


def placed(problem, **settings):
    mask = os.sched_getaffinity(0)
    run = pyhog.solve(problem.X, problem.y, epochs=1, batch_size=100, **settings)
    assert os.sched_getaffinity(0) == mask
    return run.placement


def data(cpus):
    return synthetic.regression(8000, 500, cpus=cpus)


def the_topology_is_found():
    machine = pyhog.topology()
    assert machine.sockets == machine.nodes == ((0, 1, 2, 3), (4, 5, 6, 7))
    assert machine.cores == ((0, 1), (2, 3), (4, 5), (6, 7))


def workers_and_their_buffers_follow_the_policy():
    small = synthetic.regression(2000, 5)
    for pin, cpus in [("socket", (0, 2, 1)), ("spread", (0, 4, 2)), ([7, 1, 5], (7, 1, 5))]:
        placement = placed(small, threads=3, pin=pin)
        assert placement.cpus == cpus
        assert placement.buffer_nodes == tuple(cpu // 4 for cpu in cpus)
        assert placement.notes == ()


def generated_data_lands_where_it_will_be_read():
    assert nodes_of(data([4, 6]).X) == "1" * 40
    split = nodes_of(data([0, 4]).X)
    assert (split[:16], split[-16:]) == ("0" * 16, "1" * 16), split


def a_callers_pages_move_only_on_request():
    problem = data([0])
    before = problem.X.copy()
    assert placed(problem, pin=[0, 4]).data_nodes == {0: 1}
    assert nodes_of(problem.X) == "0" * 40

    placement = placed(problem, pin=[4, 0, 5, 6], pages="local")
    found = nodes_of(problem.X)
    assert (found[:27], found[-7:]) == ("1" * 27, "0" * 7), found
    assert abs(placement.data_nodes[1] - 0.75) < 0.07

    placement = placed(problem, pin=[0, 4], pages="interleave")
    assert nodes_of(problem.X).count("01") >= 6
    assert abs(placement.data_nodes[1] - 0.5) < 0.07
    assert placement.notes == ()
    assert (before == problem.X).all()


def each_case_of_a_sweep_has_its_rows_beside_its_workers():
    machine = pyhog.topology()
    threads = plan.default_threads(machine)
    cpus = plan.one_cpu_a_core(machine)
    assert (threads, cpus) == ([1, 2, 4], [0, 2, 4, 6])
    pages = plan.default_pages(machine, cpus, shuffled=True)
    swept = plan.Plan(
        [100], ["buffered"], threads, 1, [0], "backoff", None, "portable", cpus, pages
    )
    problem = data(cpus)
    for case in [*swept.cases()] * 2:
        measure.run_case(problem, swept, case, 0, Counting([]))
        found = nodes_of(problem.X)
        assert (found[:16], found[-16:]) == ("0" * 16, "01"[case.threads > 2] * 16), (case, found)


def shards_use_every_row_once():
    X = scipy.sparse.eye_array(3001, format="csr")
    settings = {"epochs": 2, "batch_size": 1, "step": pyhog.Backoff(0.5, 1), "pages": "local"}
    assert (pyhog.solve(X, np.ones(3001), pin=[0, 4, 5], **settings).x == 0.75).all()


def a_control_group_limits_threads_and_refuses_with_reasons():
    problem = data([4])
    group = Path("/sys/fs/cgroup/limited")
    (group.parent / "cgroup.subtree_control").write_text("+cpu +cpuset")
    group.mkdir()
    (group / "cpuset.cpus").write_text("3-7")
    (group / "cpu.max").write_text("300000 100000")
    (group / "cgroup.procs").write_text(str(os.getpid()))
    assert placed(problem, pin="socket").cpus == (4, 6, 5)
    assert "CPU 0 was refused" in placed(problem, pin=[0, 4]).notes[0]

    (group / "cpuset.mems").write_text("1")
    placement = placed(problem, pin=[3, 4], pages="local")
    assert (placement.data_nodes, placement.notes) == ({1: 1}, ())


def an_offline_cpu_is_left_out():
    Path("/sys/devices/system/cpu/cpu5/online").write_text("0")
    assert pyhog.topology().nodes[1] == (4, 6, 7)


for check in (
    the_topology_is_found,
    workers_and_their_buffers_follow_the_policy,
    generated_data_lands_where_it_will_be_read,
    a_callers_pages_move_only_on_request,
    each_case_of_a_sweep_has_its_rows_beside_its_workers,
    shards_use_every_row_once,
    a_control_group_limits_threads_and_refuses_with_reasons,
    an_offline_cpu_is_left_out,
):
    check()
    print("ok:", check.__name__.replace("_", " "), flush=True)
