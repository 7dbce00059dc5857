"""The yardstick itself."""

import os
import sys
import time
from dataclasses import replace

import numpy as np
import pytest

import pyhog
from harness.peers import __main__ as command
from harness.peers import accuracy, fits, formulas, pipelines, report, solvers, workloads
from harness.peers.breadth import calls, rivals
from harness.peers.breadth import measure as breadth
from harness.peers.isolation import isolated, timed
from harness.problem import Problem
from tests.auto.tables import NOISE, curved
from tests.support import SAMPLES, make_data, shared


@pytest.mark.parametrize(
    ("mishap", "failure"),
    [
        (lambda: __import__("no_such_peer"), "not installed"),
        (lambda: 1 / 0, "division by zero"),
        (lambda: os._exit(3), "crashed"),
        (lambda: time.sleep(600), "over the time limit"),
    ],
)
def test_a_failing_peer_is_listed_with_what_it_finished(mishap, failure):
    def steps():
        yield {"done": 1}
        mishap()

    assert isolated(steps, 60, 1) == [{"done": 1}, {"failure": failure}]


def test_a_peer_leaves_no_worker_running():
    """The pipe ends only once every process that holds it has gone."""
    reading, writing = os.pipe()

    def steps():
        if os.fork() == 0:
            time.sleep(60)
            os.write(writing, b"still here")
            os._exit(0)
        yield {"done": 1}

    assert isolated(steps, 60, 60) == [{"done": 1}]
    os.close(writing)
    with os.fdopen(reading, "rb") as pipe:
        assert pipe.read() == b""


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux")
def test_peak_memory_is_seen_after_it_is_freed():
    assert timed(lambda: np.ones(10**7).sum())[1]["extra_bytes"] == pytest.approx(8e7, rel=0.1)


@pytest.mark.parametrize("needed", [1, 3, 11, 100])
def test_the_search_finds_about_the_least_effort(needed):
    def attempt(effort):
        return {"effort": effort, "seconds": effort / 1000, "gap": 1e-5 if effort >= needed else 1}

    assert needed <= fits.cheapest(list(fits.search(attempt, 10)))["effort"] <= 1.2 * needed


def test_the_search_gives_up_at_the_limit():
    tried = list(fits.search(lambda n: {"effort": n, "seconds": n, "gap": 1e-3}, 100))
    assert 50 < tried[-1]["seconds"] <= 100


def test_the_search_goes_on_when_nearly_there():
    tried = fits.search(lambda n: {"effort": n, "seconds": n, "gap": 2e-4 * (n < 38)}, 40)
    assert 38 <= fits.cheapest(list(tried))["effort"] <= 45


def test_the_workloads_are_as_described():
    X = workloads.correlated(4000, "logistic").X
    assert np.diagonal(np.corrcoef(X.T), 1).mean() == pytest.approx(0.8, abs=0.01)
    X = workloads.rcv1_shape(4000).X
    assert X.nnz / 4000 == pytest.approx(76, abs=1.5)
    np.testing.assert_allclose((X * X).sum(axis=1), 1)
    assert ((X != 0) != workloads.binarised(workloads.rcv1_shape(4000)).X).nnz == 0
    X = workloads.clicks(4000).X
    assert (X.sum(axis=1) == 20).all()
    np.testing.assert_allclose(np.sort(X[:, :4].mean(axis=0)), [0.12, 0.16, 0.24, 0.48], atol=0.03)


def test_flights_with_no_arrival_are_left_out_and_gaps_are_a_level(tmp_path):
    head = "month,day,hour,carrier,flight,tailnum,origin,dest,arr_delay"
    rows = ["1,1,5,AA,7,N1,JFK,LAX,16", "1,2,5,AA,7,NA,JFK,LAX,15", "2,1,6,UA,8,N2,EWR,SFO,NA"]
    (tmp_path / "flights.csv").write_text("\n".join([head, *rows]))
    found = workloads.flights(tmp_path / "flights.csv", crossed=False)
    assert found.y.tolist() == [1, -1]
    assert found.X.sum(axis=0).tolist() == [2, 1, 1, 2, 2, 2, 1, 1, 2, 2]
    assert workloads.flights(tmp_path / "flights.csv", crossed=True).X.shape == (2, 21)


def problem_of(kind):
    loss = "squared" if kind == "squared" else "logistic"
    problem = Problem("", *make_data(2000, 6, loss), loss, l2=0.01)
    counts = np.digitize(problem.X[:, 0] + problem.y, [-1, 1]).astype(float)
    return {
        "multinomial": replace(problem, y=counts),
        "poisson": replace(problem, y=counts, loss="poisson", weights=np.arange(1.0, 2001)),
        "l1 logistic": replace(problem, l2=0, l1s=(0.01,)),
        "l1 logistic path": workloads.lasso_path(problem),
    }.get(kind, problem)


@pytest.mark.parametrize("kind", ["multinomial", "poisson", "l1 logistic"])
def test_the_yardstick_has_the_same_objective(kind):
    problem = problem_of(kind)
    settings = {"l1": sum(problem.l1s), "l2": problem.l2, "sample_weight": problem.weights}
    model = pyhog.fit(problem.X, problem.y, loss=problem.loss, tol=1e-8, **settings)
    assert (problem.kind, fits.least_objective(problem)) == (kind, [pytest.approx(model.objective)])


@pytest.mark.slow
@pytest.mark.parametrize("name", solvers.SOLVERS)
def test_each_solver_is_given_our_objective(name):
    solver = solvers.SOLVERS[name]
    if solver.package != "pyhog-sgd" and not fits.version(solver.package):
        pytest.skip(f"needs {solver.package}, from the peers extra")
    for kind in solver.losses:
        problem = problem_of(kind)
        best = fits.least_objective(problem)
        (found,) = fits._attempts(name, problem, best, 2, 60, 30)
        assert abs(found["gap"]) < (0.05 if "SGD" in name else 2e-4)


SMALL_CALLS = calls.calls(lambda count: max(1000, count // 200))


@pytest.mark.slow
@pytest.mark.parametrize("key", [key for key in SMALL_CALLS if "raw" not in key[1]], ids=": ".join)
def test_each_call_has_a_rival_with_our_objective(key):
    call = SMALL_CALLS[key]()
    best = breadth.of_models(call, models := breadth.by_pyhog(call, tol=1e-7))
    np.testing.assert_allclose(best, [model.objective for model in models])
    name, rival = next(iter(rivals.rivals_for(call).items()))
    if name == "adelie":
        pytest.importorskip(name)
    np.testing.assert_allclose(breadth.of_rows(call, rival(call, 1e-9)), best, 1e-3)


@pytest.mark.slow
def test_a_formula_is_timed_once_its_rival_agrees():
    study = formulas.claims(shared("data/motor_claims.csv.gz"))
    found = formulas.compare(replace(study, frame=study.frame[::8]), 1, 1, 60)
    runs = found["rivals"]["statsmodels"]
    assert runs[-2]["apart"] < formulas.AGREEMENT
    table = report._breadth([{"name": "tariff", **found}], report.FORMULAS)[2]
    assert table.rows[0][:2] == ["tariff", "20,402 x 13"]


def test_a_line_of_the_accuracy_table(tmp_path, monkeypatch):
    """A line cannot follow the curve, and the noise is the least that any model can have."""
    monkeypatch.setattr(accuracy, "by_ebm", lambda _: __import__("no_such_peer"))
    monkeypatch.setattr(accuracy, "by_trees", lambda _: __import__("no_such_peer"))
    curved(1000).to_csv(tmp_path / "curved.csv", index=False)
    ((name, make),) = accuracy.tasks([(tmp_path / "curved.csv", "y")], None).items()
    *_, table, note = accuracy.blocks([{"name": name, **accuracy.compare(make(), 1)}])
    name, shape, loss, trees, _, linear, *_ = table.rows[0]
    assert (name, shape, trees) == ("curved", "1,000 x 3", "n/a")
    assert float(loss) == pytest.approx(NOISE, rel=0.2)
    assert float(linear) == float(table.rows[1][5]) < 0.6
    assert "curved, EBM: not installed" in note


def test_a_line_of_the_breadth_table():
    found = breadth.compare(SMALL_CALLS["small", "ridge"](), 1, 1, 60)
    found["rivals"]["absent"] = [{"failure": "not installed"}]
    *_, table, note = report._breadth([{"group": "small", "name": "ridge", **found}])
    ((name, shape, fastest, milliseconds, ratio),) = table.rows
    theirs = found["rivals"][fastest][-1]["seconds"]
    assert (name, shape) == ("small: ridge", "200 x 6")
    assert float(ratio) == pytest.approx(theirs / found["pyhog"][-1]["seconds"], abs=0.01)
    assert float(milliseconds) == pytest.approx(1000 * found["pyhog"][-1]["seconds"], abs=0.06)
    assert note.endswith(": small: ridge (absent, not installed).")


@pytest.mark.slow
def test_the_command_and_its_stored_format(tmp_path, monkeypatch, capsys):
    arguments = "--datasets density-0.01 forest --shrink 200 --repeats 1".split()  # noqa: SIM905
    monkeypatch.setattr(sys, "argv", ["", *arguments, "--out", str(tmp_path)])
    command.main()
    printed = capsys.readouterr().out
    assert "forest: absent" in printed
    assert "ours / floor" in printed
    (tmp_path / "old.json").write_bytes((SAMPLES / "peers-v1.json").read_bytes())
    monkeypatch.setattr(sys, "argv", ["", "--redraw", str(tmp_path / "old.json")])
    command.main()
    assert "over pyhog" in capsys.readouterr().out
    assert (tmp_path / "gap-against-time.png").exists()


@pytest.mark.slow
def test_both_pipelines_reach_the_same_optimum(tmp_path):
    cells = np.random.default_rng(0).integers(1, 30, (2000, 9)).astype(str)
    cells[::50, -1] = "NA"
    rows = [[*pipelines.FIELDS, "arr_delay"], *cells]
    (tmp_path / "flights.csv").write_text("\n".join(map(",".join, rows)))
    found = pipelines.compare(tmp_path / "flights.csv", 2, 1, 5)
    (runs,) = found["runs"]
    assert (found["problem"]["rows"], len(runs)) == (1960, 6)
    assert all(0 <= run["gap"] <= 1e-4 for name, run in runs.items() if name != "ten times")
