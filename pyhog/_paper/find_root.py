"""The paper's Theorem 2: the same loop on a noisy operator that need not be a gradient."""

import ctypes
import inspect
import operator as builtin_operator
import threading
from _ctypes import CFuncPtr
from collections.abc import Callable
from typing import Any, Literal

import numpy as np

from pyhog._binding import arrays, engine
from pyhog._binding.arrays import Vector
from pyhog._machine import placement
from pyhog._paper import run
from pyhog._paper.run import Run, Simulation
from pyhog._paper.steps import Backoff, Polynomial


def find_root(
    operator: Any,
    x0: Any,
    *,
    step: Polynomial | Backoff | None = None,
    updates: int = 100_000,
    epochs: int = 1,
    batch_size: int = 1,
    threads: int | None = None,
    mode: Literal["buffered", "hogwild"] = "buffered",
    average: bool = True,
    burn_in: float = 0.0,
    seed: int = 0,
    context: Any = None,
    pin: placement.Pin = None,
    simulate: Simulation = None,
    tau: float = 3.0,
    delays: bool = False,
    progress: bool = False,
) -> Run:
    """Solve R(x) = 0 from noisy values of R, by the steps x <- x - step * (R(x) + noise).

    Args:
        operator: A Python function `operator(x)` or `operator(x, rng)` that returns R(x) + noise,
            where `rng` is a NumPy generator seeded from `seed`. Or a C function from cffi, ctypes
            or numba, which runs in parallel and returns 0 to go on:
            `int operator(const double *x, double *out, int64_t n, uint64_t seed, void *context)`.
        x0: Where to start.
        step: By default `Polynomial(alpha=0.1)`. Take alpha near 1 / (the slope of R).
        updates: Steps in each epoch, by all workers together.
        epochs: These matter only to `Backoff`.
        batch_size: Values of the operator to average for each step.
        threads: By default 1 for a Python function, which holds the GIL; else as in `solve`.
        context: A contiguous array or other buffer, whose address a C function is given.

    The other arguments, the result and the errors are those of `solve`. What a Python function
    raises is raised here.
    """
    step = Polynomial(alpha=0.1) if step is None else step
    start = arrays.as_vector(x0, "x0", np.size(x0))
    address = _c_address(operator)
    if address is None and context is not None:
        raise TypeError("context is for a C function; a Python one can use a closure")
    if address is None and threads is None and pin is None:
        threads = 1
    options = {
        **run.step_options(step),
        **placement.options(threads, pin, None),
        "mode": mode,
        "batch_size": batch_size,
        "epochs": epochs,
        "seed": seed,
        "average": bool(average),
        "burn_in": burn_in,
        "simulation": simulate or "real-threads",
        "tau": tau,
        "record_delays": bool(delays),
    }
    if builtin_operator.index(updates) < 1 or builtin_operator.index(batch_size) < 1:
        raise ValueError(
            f"updates and batch_size must be at least 1, not {updates} and {batch_size}"
        )
    function = _checked(operator) if address is None else address
    with run.progress_bar(epochs, shown=progress) as report:
        result = engine.find_root(function, context, start, updates * batch_size, options, report)
    return run.from_result(result, step, options)


def _c_address(operator: Any) -> int | None:
    """None for a Python function."""
    if type(operator).__module__.startswith("numba.") and hasattr(operator, "address"):
        operator = operator.ctypes
    if isinstance(operator, CFuncPtr):
        if operator.argtypes is not None:
            _require_five_arguments(len(operator.argtypes))
        return ctypes.cast(operator, ctypes.c_void_p).value or 0
    if (found := engine.cffi_function(operator)) is not None:
        _require_five_arguments(found[1])
        return found[0]
    if not callable(operator):
        raise TypeError(f"operator must be a Python or C function, not {operator!r:.40}")
    return None


def _require_five_arguments(count: int) -> None:
    if count != 5:
        raise TypeError(f"a C operator takes (x, out, n, seed, context), not {count} arguments")


def _checked(function: Callable[..., Any]) -> Callable[[Vector, int], Vector]:
    try:
        inspect.signature(function).bind(None)
        wants_generator = False
    except TypeError:
        wants_generator = True
    except ValueError:  # a built-in with no signature
        wants_generator = False
    local = threading.local()

    def call(x: Vector, seed: int) -> Vector:
        if wants_generator and not hasattr(local, "generator"):
            local.generator = np.random.default_rng(seed)
        value = np.asarray(function(x, local.generator) if wants_generator else function(x))
        if value.dtype.kind not in "biuf" or value.size != x.size or value.ndim > 1:
            raise ValueError(f"the operator must return {x.size} numbers, not {value!r:.60}")
        return value

    return call
