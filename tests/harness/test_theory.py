"""The theorems, in quick seeded versions."""

import json
import sys

import numpy as np
import pytest
from scipy.special import expit

from harness.theory import __main__ as command
from harness.theory import measure, report
from harness.theory.populations import POPULATIONS, TRUTH
from tests.support import SAMPLES

# Hogwild on real threads is left out, since how many writes it loses is up to the machine.
LOSSLESS = [each for each in measure.methods(2) if each != measure.Method("hogwild", 2)]
METHODS = [*LOSSLESS, measure.Method(average=False)]


@pytest.mark.parametrize("population", POPULATIONS.values(), ids=POPULATIONS)
def test_the_closed_forms_match_a_large_sample(population):
    X, y = population.sample(400_000, np.random.default_rng(0))

    def losses(x):
        return (
            (X @ x - y) ** 2 / 2 if population.loss == "squared" else np.logaddexp(0, -y * (X @ x))
        )

    def slopes(x):
        return X @ x - y if population.loss == "squared" else -y * expit(-y * (X @ x))

    curvatures = 1 if population.loss == "squared" else expit(X @ TRUTH) * expit(-X @ TRUTH)
    np.testing.assert_allclose(X.T * curvatures @ X / len(y), population.hessian, atol=0.006)
    np.testing.assert_allclose(X.T * slopes(TRUTH) ** 2 @ X / len(y), population.noise, atol=0.04)
    excess = population.risk(TRUTH + 0.3) - population.risk(TRUTH)
    assert excess == pytest.approx(np.mean(losses(TRUTH + 0.3) - losses(TRUTH)), rel=0.03)
    assert np.abs(X.T @ slopes(population.exact_estimate(X, y)) / len(y)).max() < 1e-8


@pytest.mark.slow
@pytest.mark.parametrize("name", POPULATIONS)
def test_theorem_1_holds_with_averaging_and_not_without(name):
    experiment = measure.regression(name, METHODS, n=30_000, repeats=60)
    exact = report.trace_ratio(experiment, experiment["exact"])
    assert abs(exact.value - 1) < 2.5 * exact.error
    *averaged, last = (
        report.trace_ratio(experiment, method["errors"]).value / exact.value
        for method in experiment["methods"]
    )
    assert averaged == pytest.approx([1.05] * 6, abs=0.2)
    assert last > 3


@pytest.mark.slow
def test_theorem_2_holds_with_averaging_and_not_without():
    experiment = measure.game(METHODS, n=60_000, repeats=50)
    *averaged, last = (
        report.trace_ratio(experiment, m["errors"]).value for m in experiment["methods"]
    )
    assert averaged == pytest.approx([1.1] * 6, abs=0.4)
    assert last > 3


def test_lost_writes_are_counted(monkeypatch):
    simulated = measure.Method("hogwild", 4, "geometric")  # which delays writes, and loses none
    assert measure.lost_share(simulated, 5000, 0) < 1e-9

    # A run that stops a quarter short has lost a quarter of the writes.
    root = measure._root
    monkeypatch.setattr(
        measure,
        "_root",
        lambda *a: root(*a[:2], a[2] * 3 // 4 if a[4].threads > 1 else a[2], *a[3:]),
    )
    shares = [measure.lost_share(simulated, 400, seed) for seed in range(300)]
    assert np.mean(shares) == pytest.approx(0.25, rel=0.15)


@pytest.mark.slow
def test_the_command_and_its_stored_format(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(
        sys, "argv", ["", "--rows", "1000", "--repeats", "3", "--out", str(tmp_path)]
    )
    command.main()
    (path,) = tmp_path.glob("*/report.json")
    assert len(json.loads(path.read_text())["experiments"]) == 3
    for figure in path.parent.glob("*.png"):
        figure.unlink()
    path.write_bytes((SAMPLES / "theory-v1.json").read_bytes())
    monkeypatch.setattr(sys, "argv", ["", "--redraw", str(path)])
    command.main()
    assert capsys.readouterr().out.count("Theorem 2") == 2 + 1
    assert len(list(path.parent.glob("*.png"))) == 2


@pytest.mark.parametrize("name", POPULATIONS)
@pytest.mark.slow
def test_intervals_cover_the_truth(name):
    assert np.mean(measure.coverage(name, 5000, 150)["shares"]) == pytest.approx(0.95, abs=0.02)
