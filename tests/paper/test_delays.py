"""Simulated delays have the law that was asked for, and real ones are counted."""

import math

import numpy as np
import pytest

import pyhog
from tests.support import make_data

X, y = make_data(200_000, 2)


def run(**settings):
    defaults = {"mode": "hogwild", "batch_size": 1, "epochs": 1, "delays": True}
    return pyhog.solve(X, y, **defaults | settings)


@pytest.mark.parametrize("mode", ["hogwild", "buffered"])
def test_one_thread_has_no_delay(mode):
    recorded = run(threads=1, mode=mode)
    assert (recorded.delays.values.tolist(), recorded.delays.counts.tolist()) == ([1], [len(y)])
    np.testing.assert_array_equal(recorded.x, run(threads=1, mode=mode, delays=False).x)


@pytest.mark.parametrize("workers", [10, 63, 1000])
def test_round_robin(workers):
    delays = run(threads=workers, simulate="round-robin").delays
    assert delays.values[delays.counts.argmax()] == pytest.approx(workers, abs=workers // 64)
    assert delays.admits(0.51)
    assert not delays.admits(0.5)
    assert not delays.admits(1)


def test_geometric():
    delays = run(threads=10, simulate="geometric").delays
    np.testing.assert_allclose(delays.counts[:15] / len(y), 0.1 * 0.9 ** np.arange(15), rtol=0.05)
    assert delays.moment(2) == pytest.approx(math.sqrt(190), rel=0.02)
    assert delays.tau == math.inf


@pytest.mark.parametrize("tau", [2.5, 4])
def test_heavy_tailed(tau):
    delays = run(threads=32, simulate="heavy-tailed", tau=tau).delays
    assert delays.moment(1) == pytest.approx(32, rel=0.02)
    assert delays.tau == pytest.approx(tau, rel=0.3)
    assert not delays.admits(0.55)
    assert delays.admits(0.99) == (tau == 4)


@pytest.mark.parametrize("mode", ["hogwild", "buffered"])
@pytest.mark.parametrize("law", ["geometric", "heavy-tailed"])
def test_simulations_are_reproducible(mode, law):
    first, again, other = (run(threads=64, mode=mode, simulate=law, seed=s).x for s in (1, 1, 2))
    assert first.tolist() == again.tolist() != other.tolist()


@pytest.mark.parametrize("mode", ["hogwild", "buffered"])
def test_real_threads_count_every_update(mode):
    recorded = run(threads=4, mode=mode, epochs=3)
    assert recorded.delays.counts.sum() == recorded.updates == 3 * len(y)
    assert 1 <= recorded.delays.moment(1) <= recorded.delays.moment(4) <= len(y)
