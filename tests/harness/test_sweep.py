"""python -m harness.sweep, as typed."""

import json
import math
import re
import sys
from types import SimpleNamespace

import pytest

from harness import document, machine
from harness.counters import events, self_check
from harness.sweep import __main__ as command
from harness.sweep import brief, measure, plan, report
from tests.machine.test_topology import SYSTEM, made_up
from tests.support import SAMPLES, python, require_software_events, shared

SMALL = ["--rows", "3000", "--columns", "20", "--repeats", "2", "--simulate", "none"]


@pytest.fixture
def sweep(tmp_path, monkeypatch, capsys):
    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["sweep", "--out", str(tmp_path), *map(str, arguments)])
        command.main()
        return capsys.readouterr().out

    return run


def saved(folder):
    (path,) = folder.glob("*.json")
    return path, json.loads(path.read_text())


@pytest.mark.slow
def test_a_run_is_saved_and_can_be_redrawn(sweep, tmp_path):
    printed = sweep(*SMALL, "--threads", "2,999", "--batch-sizes", "10", "--modes", "buffered")
    path, record = saved(tmp_path)
    assert [(run["threads"], run["seed"]) for run in record["runs"]] == [
        (threads, seed) for seed in (0, 1) for threads in (1, 2, 999)
    ]
    assert all(len(run["epoch_seconds"]) == 3 for run in record["runs"])
    assert 0 < record["runs"][0]["objective"][-1] - record["optimum"] < 0.2
    assert "999*" in printed
    assert "| buffered" in path.with_suffix(".md").read_text()
    assert str(tmp_path) not in path.read_text()
    assert sweep("--redraw", path) == printed
    assert path.with_suffix(".png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_the_average_leaves_out_the_start(sweep, tmp_path):
    assert "burn-in of 50%" in " ".join(sweep(*SMALL, "--threads", "1").split())
    record = saved(tmp_path)[1]
    for run in record["runs"]:
        assert record["optimum"] < run["objective_avg"][-1] < run["objective"][-1]
    assert [each["problem"]["stored"] is None for each in record["fits"]] == [True, False]
    assert all(run["converged"] for each in record["fits"] for run in each["runs"])


@pytest.mark.parametrize(
    ("flags", "repeats"),
    [([], 2), (["--budget", "1"], 1), (["--budget", "99"], 4), (["--repeats", "6"], 6)],
)
def test_no_repeat_is_begun_that_would_end_past_the_budget(
    sweep, tmp_path, monkeypatch, flags, repeats
):
    """On this clock a repeat takes 20 seconds."""
    fitted = []
    clock = SimpleNamespace(monotonic=lambda: 20 * len(fitted))
    monkeypatch.setattr(command, "time", clock)
    monkeypatch.setattr(measure, "time", clock)
    monkeypatch.setattr(command.figure, "draw", lambda *_: "")
    monkeypatch.setattr(command.fits, "problems", lambda swept, **_: [swept])
    run = command.fits.run
    monkeypatch.setattr(command.fits, "run", lambda *given: fitted.append(1) or run(*given))
    printed = sweep(*SMALL[:4], "--simulate", "none", "--threads", "1", *flags)
    assert saved(tmp_path)[1]["plan"]["seeds"] == list(range(repeats))
    assert ("time budget" in printed) == (repeats < 5)


def test_two_cores_fit_on_a_screen():
    record = json.loads((SAMPLES / "sweep-v2.json").read_text())
    text = document.as_text(brief.brief(record))
    assert (
        len(text.splitlines()) <= 62
    )  # eight more say what is being done, and where the files are
    assert "Cache misses, simulated" in text
    assert text.count("n/a") == 1


def test_the_figures_are_the_papers():
    record = json.loads((SAMPLES / "sweep-v1.json").read_text())
    record["problem"] |= {"rows": 10**6, "bytes": 8 * 10**9}
    record["optimum"] = 0.5
    for run in record["runs"]:
        seconds = (4 if run["mode"] == "serial" else 1) * (1.1 if run["seed"] else 0.9)
        run |= {"epoch_seconds": [seconds / 2, seconds * 1.5], "objective": [9, 0.75]}
        run |= {"objective_avg": [9, 0.501]}
    text = document.as_text(report.report(record))
    line = r"10 +buffered +2 +1000.0 ± 100.0 +4.00 ± 0.57 +1.00 +8.0 +2.50e-01 +1.00e-03"
    assert re.search(line, text)


@pytest.mark.parametrize("path", sorted(SAMPLES.glob("sweep-*")), ids=lambda p: p.name)
def test_every_format_version_opens(sweep, path):
    assert "Speedup of an epoch" in sweep("--redraw", path)
    assert "cost of sharing" in sweep("--redraw", path, "--verbose")


def test_the_advice_skips_what_is_fast_but_wrong():
    record = json.loads((SAMPLES / "sweep-v1.json").read_text())
    seconds = {"serial": 4, "hogwild": 3, "synchronous": 5, "buffered": 2, "independent": 1}
    for run in record["runs"]:
        run["epoch_seconds"] = [seconds[run["mode"]] / run["batch_size"]]
        run["objective"] = [record["optimum"] + 0.01 * run["batch_size"]]
        run["objective_avg"] = [record["optimum"] + 0.01]
    text = document.as_text(report.report(record))
    assert "batch_size=1, mode='buffered', threads=2" in text.splitlines()[-1]
    sharing = re.findall(r"cost of sharing +1.00 +(\S+)", text)
    assert sharing == ["3.00", "2.00", "3.00", "2.00"]
    assert "Quoted" not in text
    assert "3.09 ± 0.01" in document.as_text(report.report(record, quoted=True))


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux")
def test_counts_reach_the_table(sweep, monkeypatch):
    """Software events stand in: every link of the chain is the thread's own clock."""
    require_software_events()
    clock = ("task-clock", 1)
    idle = ("dummy", 9)
    chosen = [
        events.EventSet("a stand-in", (clock, clock, clock, None), type=1, fills=(clock, idle))
    ]
    monkeypatch.setattr(events, "choose", lambda *_: chosen)
    arguments = ["--rows", "100000", "--threads", "2", "--modes", "hogwild", "--verbose"]
    printed = sweep(*SMALL, *arguments)
    assert re.search(r"fraction of L3 misses, demand +n/a", printed)
    assert len(re.findall(r"L[12] (misses|fills).* unreliable +unreliable", printed)) == 2 * 5
    assert "L1 misses were" in " ".join(printed.split())

    monkeypatch.setattr(self_check.Chase, "faults", lambda _: {})
    printed = sweep(*SMALL, *arguments)
    assert "passed a self-check" in " ".join(printed.split())
    assert re.search(r"fraction of L2 misses, demand +(0.9|1.0)\S+ ± \S+ +(0.9|1.0)", printed)
    assert re.search(r"L1 misses a row, demand +\d", printed)
    assert re.search(r"L3 misses a row, demand +n/a +n/a", printed)
    assert re.search(r"L2 fills a row, with prefetches +[1-9]", printed)
    assert re.search(r"L3 fills a row, with prefetches +n/a +n/a", printed)  # opens, never counts
    assert "task-clock (0x0001)" in printed


def test_centring_removes_the_means_and_keeps_an_intercept(tmp_path, monkeypatch):
    (tmp_path / "rows.svm").write_text("1 1:2 2:6\n2 1:4\n")
    monkeypatch.setattr(sys, "argv", ["sweep", "--data", str(tmp_path / "rows.svm"), "--center"])
    found = command.load_problem(command.parse_arguments(), None, None)
    assert found.X.tolist() == [[-1, 3, 1], [1, -3, 1]]


def test_a_diverged_case_has_no_figures(sweep):
    printed = sweep(*SMALL, "--alpha", "0.15", "--threads", "1", "--verbose")
    assert re.search(r"^1 +serial +1( +n/a){6}", printed, re.MULTILINE)
    assert re.search(r"^10 +serial +1 +\d", printed, re.MULTILINE)
    assert "diverged" in printed


def test_defaults_follow_the_machine():
    assert [plan.threads_up_to(cores) for cores in (1, 2, 9, 64)] == [
        [1],
        [1, 2],
        [1, 2, 4, 8],
        [1, 2, 4, 8, 10],
    ]
    for cache in (8e6, 400e6):
        assert plan.default_rows(8008, cache, 16e9) * 8008 > 1.5 * cache


def test_a_large_machine_is_swept_to_one_socket_and_to_all_cores(tmp_path, monkeypatch):
    nodes = {0: "0-23,48-71", 1: "24-47,72-95"}
    files = {f"{SYSTEM}/node/node{node}/cpulist": cpus for node, cpus in nodes.items()}
    files |= {f"{SYSTEM}/node/node{node}/meminfo": f"Node {node} MemTotal: 8 kB" for node in nodes}
    topology = made_up(tmp_path, 96, lambda core: core // 24, lambda core: core // 24, files)
    monkeypatch.setattr(sys, "argv", ["sweep"])
    monkeypatch.setattr(measure, "rehearse", lambda *_: None)
    made = command.make_plan(command.parse_arguments(), topology)
    one_node, both = list(range(24)), list(range(48))
    assert (made.threads, made.cpus, made.pages) == ([1, 2, 4, 8, 10, 24, 48], both, "local")
    assert plan.default_pages(topology, one_node, shuffled=True) is None
    assert plan.default_pages(topology, both, shuffled=False) == "interleave"


def test_the_paper_protocol_refuses_a_small_machine(sweep, monkeypatch):
    monkeypatch.setattr(machine, "available_memory", lambda: 4e9)
    with pytest.raises(MemoryError, match=r"needs 8\.8 GB"):
        sweep("--paper")
    arguments = command.parse_arguments()
    assert (arguments.rows, arguments.epochs, arguments.repeats) == (10**6, 20, 10)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["forest.csv.gz", "rcv1_subset.svm.gz"])
def test_real_data(sweep, tmp_path, name):
    arguments = [
        "--loss",
        "logistic",
        "--scale",
        "--simulate",
        "none",
        "--repeats",
        "1",
        "--batch-sizes",
        "10",
    ]
    sweep("--data", shared(f"data/{name}"), *arguments)
    record = saved(tmp_path)[1]
    gap_at_zero = math.log(2) - record["optimum"]
    for run in (run for run in record["runs"] if run["mode"] != "independent"):
        assert 0 < run["objective"][-1] - record["optimum"] < 0.2 * gap_at_zero


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--data", "absent.csv"], "absent.csv"),
        (["--redraw", "README.md"], "not JSON"),
        (["--threads", "5000"], "threads must be from 1 to 4096"),
        (["--density", "2"], "density"),
        (["--pin", "here"], "--pin"),
        (["--events", "81d0"], "--events"),
    ],
)
@pytest.mark.slow
def test_a_mistake_is_one_line(tmp_path, arguments, cause):
    errors = python("-m", "harness.sweep", "--out", tmp_path, *arguments, status=1).stderr
    assert "Traceback" not in errors
    assert re.match(f"error: .*{cause}", errors.splitlines()[-1])


def test_a_newer_record_is_refused(sweep, tmp_path):
    (tmp_path / "new.json").write_text('{"format": "pyhog.sweep", "version": 99}')
    with pytest.raises(ValueError, match="version 99"):
        sweep("--redraw", tmp_path / "new.json")
