"""The cache model against exact answers, a naive twin and cachegrind."""

import itertools
import re
from collections import Counter

import numpy as np
import pytest

import pyhog
from harness import native, synthetic
from harness.native import ffi, lib
from harness.sweep import simulate
from tests import reference
from tests.c.test_c import encode
from tests.support import build, require, run


class Model:
    def __init__(self, cores=1, sets=(2, 4, 6), ways=(2, 2, 4), lines=4096):
        geometry = ffi.new("cache_geometry *", [64, sets, ways])
        self.cores, self.cache = (
            cores,
            ffi.gc(lib.cache_create(geometry, cores, lines), lib.cache_free),
        )
        self.counts = lib.cache_totals(self.cache)

    def play(self, accesses):
        for core, line, write in accesses:
            lib.cache_access(self.cache, core, line, write)
        return self

    def states(self, line):
        return b"".join(lib.cache_state(self.cache, c, line) for c in range(self.cores)).decode()


class Snooping:
    """The same machine with no directory: every copy has its own state, and its own data."""

    def __init__(self, cores, sets=(2, 4, 6), ways=(2, 2, 4)):
        self.sets, self.ways, self.counts = sets, ways, Counter()
        self.l1, self.l2, self.l3 = [[] for _ in range(cores)], [[] for _ in range(cores)], []
        self.copies, self.memory, self.why_absent = [{} for _ in range(cores)], Counter(), {}

    def use(self, recent, level, line):
        if hit := line in recent:
            recent.remove(line)
        recent.append(line)
        rivals = [other for other in recent if (other - line) % self.sets[level] == 0]
        victim = rivals[0] if len(rivals) > self.ways[level] else None
        if victim is not None:
            recent.remove(victim)
        return hit, victim

    def lose(self, core, line, why):
        state, value = self.copies[core].pop(line)
        if state == "M":
            self.memory[line] = value
        self.why_absent[core, line] = why
        for recent in (self.l1[core], self.l2[core]):
            recent[:] = [other for other in recent if other != line]

    def access(self, core, line, new_value):
        others = [c for c, copies in enumerate(self.copies) if c != core and line in copies]
        hit = self.use(self.l1[core], 0, line)[0]
        if not hit:
            self.counts["l1"] += 1
            hit, victim = self.use(self.l2[core], 1, line)
            if victim is not None:
                self.lose(core, victim, "capacity")
        if not hit:
            self.counts[self.why_absent.get((core, line), "cold")] += 1
            self.counts["l3"] += not self.use(self.l3, 2, line)[0] and not others
            for other in others:
                if self.copies[other][line][0] == "M":
                    self.memory[line] = self.copies[other][line][1]
                self.copies[other][line] = ("S", self.memory[line])
            self.copies[core][line] = ("S" if others else "E", self.memory[line])
        if new_value:
            self.counts["upgrades"] += hit and self.copies[core][line][0] == "S"
            for other in others:
                self.lose(other, line, "coherence")
            self.copies[core][line] = ("M", new_value)
        return self.copies[core][line][1]


@pytest.mark.parametrize(("cores", "lines"), [(1, 60), (2, 12), (4, 40), (16, 25)])
def test_random_traces_against_the_twin(cores, lines):
    model, twin, newest = Model(cores), Snooping(cores), Counter()
    accesses = np.random.default_rng(cores).integers(0, [cores, lines, 3], (4000, 3)).tolist()
    for time, (core, line, kind) in enumerate(accesses, 1):
        model.play([(core, line, kind == 0)])
        newest[line] = time if kind == 0 else newest[line]
        assert twin.access(core, line, time * (kind == 0)) == newest[line]
        states = model.states(line)
        assert states == "".join(copies.get(line, "I")[0] for copies in twin.copies)
        assert re.fullmatch("I*[ME]I*|[SI]+", states)
    ours = {
        name: getattr(model.counts, name) for name in ("cold", "coherence", "capacity", "upgrades")
    }
    assert Counter(ours, l1=model.counts.misses[0], l3=model.counts.misses[2]) == twin.counts
    assert model.counts.misses[1] == ours["cold"] + ours["coherence"] + ours["capacity"]


@pytest.mark.parametrize("cores", [2, 3, 4])
def test_the_number_of_reachable_states(cores):
    # With room for one line, touching line 1 evicts line 0.
    moves = [(core, *move) for core in range(cores) for move in [(0, 0), (0, 1), (1, 0)]]
    paths, seen = [[]], {"I" * cores}
    for path in paths:
        for move in moves:
            if (
                state := Model(cores, (1, 1, 1), (1, 1, 1)).play([*path, move]).states(0)
            ) not in seen:
                seen.add(state)
                paths.append([*path, move])
    assert len(seen) == 2**cores + 2 * cores


def test_a_cold_scan_misses_once_a_line():
    model = Model().play((0, byte // 64, 0) for byte in range(0, 6400, 8))
    assert list(model.counts.misses) == [100, 100, 100]


@pytest.mark.parametrize(("lines", "misses"), [(4, 4), (5, 50)])
def test_cycling_through_one_set(lines, misses):
    model = Model(1, (8, 64, 64), (4, 8, 8)).play([(0, 8 * n, 0) for n in range(lines)] * 10)
    assert model.counts.misses[0] == misses


@pytest.mark.parametrize(("padding", "misses", "coherence"), [(0, 100, 98), (1, 2, 0)])
def test_two_writers(padding, misses, coherence):
    model = Model(2).play([(0, 0, 1), (1, padding, 1)] * 50)
    assert (model.counts.misses[0], model.counts.coherence) == (misses, coherence)


def test_only_a_shared_line_needs_an_upgrade():
    model = Model(2).play([(0, 0, 0), (0, 0, 1)] + [(0, 1, 0), (1, 1, 0)] * 9)
    assert (model.counts.misses[0], model.counts.upgrades, model.counts.coherence) == (3, 0, 0)
    assert model.play([(0, 1, 1)]).counts.upgrades == 1


def replay(problem, geometry=simulate.XEON, accesses=400_000, **case):
    case = {"threads": 1, "mode": "serial", "interleaving": "by update"} | case
    return native.replay(problem, "backoff", None, geometry, accesses, [case])[0]


@pytest.mark.parametrize("batch_size", [1, 10])
def test_hogwild_takes_every_line_of_x_from_the_last_writer(batch_size):
    problem = synthetic.regression(20000, 160)
    hogwild = replay(problem, threads=4, mode="hogwild", batch_size=batch_size)
    lines = 160 / 8 + 1  # and the counter's
    assert hogwild["coherence"] / hogwild["rows"] == pytest.approx(lines / batch_size, rel=1e-3)
    buffered = replay(problem, threads=4, mode="buffered", batch_size=batch_size)
    assert 0 < buffered["coherence"] < hogwild["coherence"] / 4


def cachegrind(tmp_path, *command, **options):
    require("valgrind")
    out = tmp_path / "cachegrind.out"
    shapes = ["--I1=32768,8,64", "--D1=32768,8,64", "--LL=262144,8,64", "--cache-sim=yes"]
    run(
        "valgrind",
        "--tool=cachegrind",
        *shapes,
        f"--cachegrind-out-file={out}",
        *command,
        **options,
    )
    names, totals = re.findall(r"^(?:events|summary): (.*)", out.read_text(), re.MULTILINE)
    counts = dict(zip(names.split(), map(int, totals.split()), strict=True))
    return np.array([counts["D1mr"] + counts["D1mw"], counts["DLmr"] + counts["DLmw"]])


@pytest.mark.slow
def test_one_core_matches_cachegrind_on_the_same_trace(tmp_path):
    command = ["sort", "--parallel=1", __file__]
    expected = cachegrind(tmp_path, *command)[0]
    trace = run("valgrind", "--tool=lackey", "--trace-mem=yes", *command).stderr
    model, pages = Model(1, (64, 4096, 4096), (8, 16, 16), 2**20), {}
    for kind, address, size in re.findall(r"^ ([LSM]) (\w+),(\d+)", trace, re.MULTILINE):
        for byte in (int(address, 16), int(address, 16) + int(size) - 1):
            line = pages.setdefault(byte >> 12, len(pages)) * 64 + (byte >> 6) % 64
            model.play([(0, line, kind != "L")])
    assert model.counts.misses[0] == pytest.approx(expected, rel=0.03)


@pytest.mark.slow
@pytest.mark.parametrize(("density", "batch_size"), list(itertools.product([1, 0.05], [1, 10])))
def test_the_replayed_stream_misses_like_the_real_engine(tmp_path, density, batch_size):
    problem = synthetic.regression(3000, 400 if density == 1 else 2000, density=density)
    step = pyhog.Backoff(1e-4)
    settings = {"loss": "squared", "step": step, "l2": 0, "burn_in": 0, "batch_size": batch_size}

    def misses(epochs):
        case = reference.Case(problem.X, problem.y, "buffered", settings | {"epochs": epochs})
        return cachegrind(tmp_path, build("replay"), "portable", input=encode(case), text=False)

    real = (misses(2) - misses(1)) / 3000
    ours = replay(problem, accesses=10**7, batch_size=batch_size)
    np.testing.assert_allclose(np.array(ours["misses"][:2]) / ours["rows"], real, rtol=0.15)
