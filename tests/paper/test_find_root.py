"""Operators from Python and from C."""

import ctypes
import os
import signal

import cffi
import numba
import numpy as np
import pytest

import pyhog
from harness.native import lib
from harness.theory.populations import GAME
from tests.reference import assert_close


@pytest.mark.parametrize("mode", ["buffered", "hogwild"])
@pytest.mark.parametrize("step", [pyhog.Polynomial(0.2), pyhog.Backoff(0.1, 0.5)])
def test_step_for_step(mode, step):
    noise = np.random.default_rng(0).standard_normal((100, 3, 4))
    x, iterates = np.arange(4.0), []
    for k, batch in enumerate(noise, 1):
        size = 0.2 * k**-0.55 if isinstance(step, pyhog.Polynomial) else 0.1 * 0.5 ** (k > 50)
        x = x - size * (GAME @ x + batch.mean(axis=0))
        iterates.append(x)
    draws = iter(noise.reshape(-1, 4))
    settings = {"updates": 50, "epochs": 2, "batch_size": 3, "burn_in": 0.25, "mode": mode}
    run = pyhog.find_root(lambda x: GAME @ x + next(draws), range(4), step=step, **settings)
    assert_close(run.x, x)
    assert_close(run.x_avg, np.mean(iterates[25:], axis=0))
    assert (run.updates, run.threads) == (100, 1)


@pytest.mark.parametrize("threads", [1, 3])
def test_a_loss_of_ones_own(threads):
    def pinball(x, rng):
        return (rng.exponential() < x) - 0.75

    settings = {"step": pyhog.Polynomial(2), "updates": 10_000, "threads": threads, "burn_in": 0.1}
    run = pyhog.find_root(pinball, [0], **settings)
    assert run.x_avg[0] == pytest.approx(np.log(4), abs=0.1)
    assert threads > 1 or run.x_avg == pyhog.find_root(pinball, [0], **settings).x_avg


def towards_context(x, out, n, seed, context):
    for j in range(n):
        out[j] = x[j] - context[j]
    return 0


DOUBLES = ctypes.POINTER(ctypes.c_double)
PROTOTYPE = ctypes.CFUNCTYPE(
    ctypes.c_int, DOUBLES, DOUBLES, ctypes.c_int64, ctypes.c_uint64, DOUBLES
)
SIGNATURE = "int32(CPointer(float64), CPointer(float64), int64, uint64, CPointer(float64))"
WRAPPERS = {
    "ctypes": PROTOTYPE,
    "cffi": cffi.FFI().callback("int(double *, double *, int64_t, uint64_t, double *)"),
    "numba": numba.cfunc(SIGNATURE),
}


@pytest.mark.parametrize("wrap", WRAPPERS.values(), ids=WRAPPERS)
def test_c_function_pointers(wrap):
    root, step = np.array([3.0, -2.0]), pyhog.Backoff(0.5)
    run = pyhog.find_root(
        wrap(towards_context), [0, 0], context=root, step=step, updates=400, threads=2
    )
    np.testing.assert_allclose(run.x, root, rtol=1e-3)


@pytest.mark.parametrize("threads", [2, 10, 64])
@pytest.mark.parametrize("mode", ["buffered", "hogwild"])
def test_the_game_on_real_threads(mode, threads):
    settings = {"context": GAME, "mode": mode, "threads": threads, "burn_in": 0.2}
    run = pyhog.find_root(lib.noisy_linear_operator, np.ones(4), updates=200_000, **settings)
    assert np.abs(run.x_avg).max() < 0.02


@pytest.mark.parametrize("threads", [1, 4])
@pytest.mark.parametrize("error", [KeyError("mine"), KeyboardInterrupt(), StopIteration()])
def test_exceptions_propagate(threads, error):
    def operator(x):
        raise error

    with pytest.raises(type(error)) as raised:
        pyhog.find_root(operator, [0], threads=threads, updates=10**12)
    assert raised.value is error


def test_ctrl_c():
    sent = []

    def operator(x):
        if not sent:
            sent.append(os.kill(os.getpid(), signal.SIGINT))
        return x

    with pytest.raises(KeyboardInterrupt):
        pyhog.find_root(operator, [0], updates=10**12)


@pytest.mark.parametrize(
    ("operator", "settings", "error", "cause"),
    [
        (lambda x: x[:1], {}, ValueError, "must return 2 numbers"),
        (lambda x: None, {}, ValueError, "must return 2 numbers"),
        (lambda x: x * np.nan, {}, pyhog.DivergenceError, "not finite"),
        (lambda x: -x, {"step": pyhog.Backoff(0.1)}, pyhog.DivergenceError, "points away"),
        (PROTOTYPE(lambda *_: 3), {}, RuntimeError, "returned 3"),
        (PROTOTYPE(), {}, ValueError, "NULL"),
        (ctypes.CFUNCTYPE(None, DOUBLES)(print), {}, TypeError, "not 1 arguments"),
        ("x", {}, TypeError, "operator must be"),
        (np.tanh, {"step": pyhog.Polynomial()}, ValueError, "alpha"),
        (np.tanh, {"mode": "synchronous"}, ValueError, "synchronous"),
        (np.tanh, {"updates": 0}, ValueError, "updates"),
        (np.tanh, {"x0": [0, np.nan]}, ValueError, "x0 is not finite at index 1"),
        (np.tanh, {"x0": []}, ValueError, "x0"),
        (np.tanh, {"context": np.ones(1)}, TypeError, "context"),
    ],
)
def test_mistakes(operator, settings, error, cause):
    with pytest.raises(error, match=cause):
        pyhog.find_root(operator, **{"x0": [1, 1], "updates": 200} | settings)
