"""Topology and pinning plans, on captured machines and on made-up ones."""

import json
import os
import re
import tarfile
from dataclasses import replace

import pytest

import pyhog
from harness import document
from harness import topology as command
from tests.support import make_data, python, shared, write_tree

CAPTURES = [
    "amd-opteron-4s-cgroup2",
    "amd-opteron-8s-cpuset1",
    "arm-gb10-hybrid",
    "arm-kunpeng920-2s",
    "intel-cascadelake-2s-snc",
    "intel-haswell-2s-offline",
    "intel-raptorlake-hybrid",
    "power9-2s-cpuless-nodes",
]
SYSTEM = "sys/devices/system"


def cpus(text):
    spans = [part.split("-") for part in text.split(",") if part]
    return tuple(cpu for span in spans for cpu in range(int(span[0]), int(span[-1]) + 1))


@pytest.fixture(scope="module")
def capture(tmp_path_factory):
    found = {}

    def load(name):
        if name not in found:
            root = tmp_path_factory.mktemp(name)
            with tarfile.open(shared(f"topologies/{name}.tar.gz")) as archive:
                archive.extractall(root, filter="tar")
            found[name] = pyhog.topology(root)
        return found[name]

    return load


@pytest.mark.parametrize("name", CAPTURES)
@pytest.mark.slow
def test_captured_machines(capture, name):
    machine, truth = capture(name), json.loads(shared(f"topologies/{name}.json").read_text())
    assert machine.cpus == cpus(truth["online"])
    assert sorted(machine.sockets) == sorted(map(cpus, truth["packages"].values()))
    assert sorted(machine.cores) == sorted(map(cpus, truth["cores"]))
    assert sorted(machine.l3_domains) == sorted(map(cpus, truth["l3_domains"]))
    nodes = {int(node): cpus(text) for node, text in truth["node_online_cpus"].items()}
    assert dict(zip(machine.node_ids, machine.nodes, strict=True)) == nodes
    assert len(machine.core_types) == 1 + ("hybrid" in name)
    assert all(nodes[node] for node in machine.memory_node.values())
    assert "sockets" in document.as_text(command.report(machine, 10))

    if "cpuset" in truth:
        machine = replace(machine, usable_cpus=cpus(truth["cpuset"]["usable_cpus"]))
    for policy in ("socket", "spread"):
        plan = machine.plan(2 * len(machine.usable_cpus), policy)
        assert sorted(plan) == sorted(2 * machine.usable_cpus)


@pytest.mark.parametrize(
    ("name", "policy", "expected"),
    [
        ("intel-raptorlake-hybrid", "socket", "0,2,4,6,8,10,12-19,1,3"),
        ("arm-gb10-hybrid", "socket", "5-9,15-19,0"),
        ("power9-2s-cpuless-nodes", "socket", "0,4,8,12,1,5"),
        ("power9-2s-cpuless-nodes", "spread", "0,88,4,92,8,96,12,100,1"),
        ("intel-haswell-2s-offline", "socket", "4,6,8,10,12,14,16,18,20,5"),
        ("arm-kunpeng920-2s", "spread", "0,64,1,65"),
    ],
)
@pytest.mark.slow
def test_plans(capture, name, policy, expected):
    assert capture(name).plan(len(cpus(expected)), policy) == cpus(expected)


def made_up(root, count, socket, l3, extra=()):
    """CPUs n and n + count / 2 are siblings. `socket` and `l3` are functions of the core."""
    files, half = {f"{SYSTEM}/cpu/online": f"0-{count - 1}"}, count // 2
    domains = {}
    for cpu in range(count):
        domains.setdefault(l3(cpu % half), []).append(str(cpu))
    for cpu in range(count):
        core, folder = cpu % half, f"{SYSTEM}/cpu/cpu{cpu}"
        files[f"{folder}/topology/physical_package_id"] = socket(core)
        files[f"{folder}/topology/core_cpus_list"] = f"{core},{core + half}"
        files[f"{folder}/cache/index2/level"] = 3
        files[f"{folder}/cache/index2/size"] = "32M"
        files[f"{folder}/cache/index2/shared_cpu_list"] = ",".join(domains[l3(core)])
    return pyhog.topology(write_tree(root, files | dict(extra)))


def test_l3_domains_are_filled_in_turn_on_a_zen(tmp_path):
    machine = made_up(tmp_path, 32, lambda core: 0, lambda core: core % 4)
    assert machine.plan(6) == (0, 4, 8, 12, 1, 5)
    assert (machine.node_ids, machine.nodes) == ((0,), (machine.cpus,))
    assert machine.caches[0].size == 32 << 20


def test_over_1024_cpus(tmp_path):
    status = {"proc/self/status": "Cpus_allowed_list:\t7,1030-1040"}
    machine = made_up(tmp_path, 1100, lambda core: core // 275, lambda core: core // 11, status)
    assert (len(machine.sockets), len(machine.cores), len(machine.l3_domains)) == (2, 550, 50)
    assert machine.plan(12)[-1] == 7
    assert machine.default_threads == 12


def test_memory_comes_from_the_nearest_node_that_has_some(tmp_path):
    nodes = {0: ("0,4", 8, "10 20 20"), 3: ("1-2,5-6", 0, "30 10 12"), 7: ("3,7", 8, "20 12 10")}
    files = {}
    for node, (members, size, distances) in nodes.items():
        folder = f"{SYSTEM}/node/node{node}"
        files[f"{folder}/meminfo"] = f"Node {node} MemTotal:  {size} kB"
        files |= {f"{folder}/cpulist": members, f"{folder}/distance": distances}
    machine = made_up(tmp_path, 8, lambda core: -1, lambda core: 0, files)
    assert [machine.memory_node[cpu] for cpu in range(4)] == [0, 7, 7, 7]
    write_tree(tmp_path, {"proc/self/status": "Mems_allowed_list:\t0"})
    assert set(pyhog.topology(tmp_path).memory_node.values()) == {0}


def test_core_types_from_pmus_and_a_quota(tmp_path):
    files = {
        "sys/bus/event_source/devices/cpu_core/cpus": "2-3,6-7",
        "sys/bus/event_source/devices/cpu_core/type": 4,
        "sys/bus/event_source/devices/cpu_atom/cpus": "0-1,4-5",
        "sys/bus/event_source/devices/cpu_atom/type": 10,
        "proc/self/cgroup": "0::/",
        "proc/self/mountinfo": "30 1 0:26 / /cgroup rw - cgroup2 cgroup2 rw",
        "cgroup/cpu.max": "250000 100000",
        "cgroup/cpu.stat": "nr_periods 90\nnr_throttled 4",
    }
    machine = made_up(tmp_path, 8, lambda core: 0, lambda core: 0, files)
    assert machine.plan(4) == (2, 3, 0, 1)
    assert (machine.quota, machine.default_threads, machine.throttled) == (2.5, 2, 4)


def test_core_types_come_from_pmus_of_any_name(tmp_path):
    """Their speeds are too near to tell them apart, but rank them."""
    files = {}
    for name, first, megahertz in [("a", 0, 2800), ("b", 1, 3000), ("c", 3, 2900)]:
        cpus = [first, first + 4] + [2, 6] * (name == "b")
        files[f"sys/bus/event_source/devices/{name}/cpus"] = ",".join(map(str, cpus))
        files |= {f"{SYSTEM}/cpu/cpu{cpu}/cpufreq/cpuinfo_max_freq": megahertz for cpu in cpus}
    machine = made_up(tmp_path, 8, lambda core: 0, lambda core: 0, files)
    assert machine.core_types == ((1, 2, 5, 6), (3, 7), (0, 4))


def test_an_empty_root(tmp_path):
    with pytest.raises(ValueError, match="no CPUs"):
        pyhog.topology(tmp_path)


@pytest.mark.skipif(not hasattr(os, "sched_getaffinity"), reason="needs Linux")
@pytest.mark.parametrize("pages", [None, "local", "interleave"])
def test_this_machine(pages):
    machine, mask = pyhog.topology(), os.sched_getaffinity(0)
    assert set(machine.usable_cpus) == mask
    placement = pyhog.solve(*make_data(999, 9), pin="spread", threads=3, pages=pages).placement
    assert placement.cpus == machine.plan(3, "spread")
    assert sum(placement.data_nodes.values()) == pytest.approx(1)
    assert set(placement.data_nodes) <= set(machine.node_ids) or placement.notes
    assert os.sched_getaffinity(0) == mask


def test_the_command():
    assert re.search(r"socket: CPUs \d", python("-m", "harness.topology").stdout)
