"""Settings that are wrong, and steps that are too large."""

import re

import numpy as np
import pytest

import pyhog
from tests.support import LOSSES, MODES, make_data


@pytest.mark.parametrize(
    ("settings", "error", "cause"),
    [
        ({"loss": "hinge"}, ValueError, "loss must be one of 'squared', 'logistic'"),
        ({"loss": None}, ValueError, "loss must be one of"),
        ({"mode": "fast"}, ValueError, "mode must be one of"),
        ({"threads": 0}, ValueError, "threads must be from 1 to 4096"),
        ({"threads": 10**12}, ValueError, "threads is out of range"),
        ({"threads": 2.0}, TypeError, "threads must be an integer"),
        ({"batch_size": 0}, ValueError, "batch_size"),
        ({"epochs": 0}, ValueError, "epochs"),
        ({"epochs": None}, TypeError, "epochs"),
        ({"epochs": "3", "progress": True}, TypeError, "epochs"),
        ({"l2": -1}, ValueError, "l2"),
        ({"l2": np.nan}, ValueError, "l2"),
        ({"l2": "1"}, TypeError, "l2 must be a number"),
        ({"seed": -1}, ValueError, "seed"),
        ({"burn_in": 1}, ValueError, "burn_in"),
        ({"step": 0.1}, TypeError, "step must be"),
        ({"step": pyhog.Polynomial(0)}, ValueError, "alpha"),
        ({"step": pyhog.Polynomial(np.inf)}, ValueError, "alpha"),
        ({"step": pyhog.Polynomial(beta=2)}, ValueError, "beta"),
        ({"step": pyhog.Backoff(decay=0)}, ValueError, "decay"),
        ({"kernel": "mmx"}, ValueError, "kernel 'mmx'"),
        ({"pin": [0], "threads": 2}, ValueError, "1 CPUs for 2 threads"),
        ({"pin": [-1]}, ValueError, "CPU -1"),
        ({"pin": [0.5]}, TypeError, "pin"),
        ({"simulate": "round-robin", "mode": "synchronous"}, ValueError, "delays to simulate"),
    ],
)
def test_bad_settings_are_named(settings, error, cause):
    with pytest.raises(error, match=cause):
        pyhog.solve([[1.0], [2.0]], [1, 2], **settings)


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("threads", [1, 2, 64])
@pytest.mark.parametrize("density", [None, 0.3])
@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("alpha", [1e6, 1e300])
def test_far_too_large_a_step(mode, threads, density, loss, alpha):
    X, y = make_data(2000, 20, loss, density)
    settings = {"loss": loss, "mode": mode, "threads": threads, "epochs": 3}
    with pytest.raises(pyhog.DivergenceError, match="try one under") as raised:
        pyhog.solve(X, y, step=pyhog.Polynomial(alpha), **settings)
    advised = float(re.search(r"under (\S+)$", str(raised.value))[1])
    assert np.abs(pyhog.solve(X, y, step=pyhog.Polynomial(advised), **settings).x).max() < 3


def test_a_blow_up_that_recovers_has_still_ruined_the_average():
    X, y = make_data(20000, 300)
    with pytest.raises(pyhog.DivergenceError):
        pyhog.solve(X, y, step=pyhog.Polynomial(1.0), threads=1)


def test_a_blow_up_in_the_very_last_step():
    with pytest.raises(pyhog.DivergenceError):
        pyhog.solve([[1.0]], [1.0], step=pyhog.Backoff(100), epochs=1)


def test_a_step_too_large_for_the_penalty():
    with pytest.raises(pyhog.DivergenceError, match=r"alpha \* l2"):
        pyhog.solve([[1.0]], [1.0], step=pyhog.Backoff(1), l2=1)


def test_the_chosen_alpha_reproduces_the_run():
    X, y = make_data(300, 9)
    run = pyhog.solve(X, y, threads=1)
    np.testing.assert_array_equal(pyhog.solve(X, y, threads=1, step=run.step).x, run.x)


def test_without_the_average():
    X, y = make_data(300, 9, density=0.5)
    run = pyhog.solve(X, y, threads=1, average=False, objective=True)
    assert run.x_avg is run.objective_avg is None
    np.testing.assert_array_equal(run.x, pyhog.solve(X, y, threads=1).x)


def test_output_only_on_request(capfd):
    X, y = make_data(300, 9)
    run = pyhog.solve(X, y, epochs=7)
    assert capfd.readouterr() == ("", "")
    assert run.epoch_seconds.shape == (7,)
    assert (run.epoch_seconds > 0).all()
    pyhog.solve(X, y, epochs=7, progress=True)
    assert "epoch 7.0/7" in capfd.readouterr().err
