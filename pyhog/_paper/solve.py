"""The paper's algorithm, with every knob in the caller's hands."""

import warnings
from collections.abc import Sequence
from numbers import Integral
from typing import Any, Literal

from pyhog import _losses
from pyhog._binding import arrays, engine
from pyhog._binding.library import MOST_THREADS
from pyhog._losses import labels
from pyhog._machine import limits, placement
from pyhog._paper import run
from pyhog._paper.run import Run, Simulation
from pyhog._paper.steps import Backoff, Polynomial

VECTORS, THREAD_VECTORS = 7, 4
"""Of the model's length, in all and for each worker."""


def solve(
    X: Any,
    y: Any,
    *,
    loss: Literal["squared", "logistic"] = "squared",
    threads: int | None = None,
    batch_size: int = 10,
    epochs: int = 20,
    l2: float = 0.0,
    seed: int = 0,
    step: Polynomial | Backoff | None = None,
    mode: Literal["buffered", "hogwild", "synchronous", "independent"] = "buffered",
    average: bool = True,
    burn_in: float = 0.0,
    replace: bool = False,
    objective: bool = False,
    pin: placement.Pin = None,
    pages: Literal["local", "interleave"] | None = None,
    counters: Sequence[Sequence[tuple[int, int]]] = (),
    kernel: str | None = None,
    simulate: Simulation = None,
    tau: float = 3.0,
    delays: bool = False,
    progress: bool = False,
) -> Run:
    """Minimise `mean(loss(X @ x, y)) + l2 / 2 * |x|^2` by asynchronous SGD from x = 0.

    There is no intercept and no rescaling.

    Args:
        X: Rows, dense or sparse. C-ordered or CSR float32 and float64 are used in place.
        y: A number per row; for the logistic loss, any two labels.
        loss: "squared" is (z - y)^2 / 2, "logistic" is log(1 + exp(-yz)).
        threads: Workers. By default, as many as the affinity mask, CPU quota and OMP_NUM_THREADS
            allow. Fewer if their copies of x would not fit in memory.
        batch_size: Rows in one worker's mini-batch.
        epochs: Passes over the data.
        l2: Weight of the penalty.
        seed: Fixes the order of the rows; on one thread, it fixes every bit of the result.
        step: The schedule. By default `Polynomial()`, with a safe alpha from the data.
        mode: How workers share x.
        average: Keep the Polyak-Ruppert average.
        burn_in: Share of the updates to leave out of the average.
        replace: Draw rows with replacement instead of a fresh permutation each epoch.
        objective: Evaluate the objective after each epoch, outside its time.
        pin: "socket" fills one socket first, "spread" takes the sockets in turn, and a list
            names a CPU for each worker. The calling thread is never pinned.
        pages: Move the pages of X to the pinned workers' nodes: a shard to each, or interleaved.
        counters: Groups of (type, config) events for perf_event_open, which each worker counts
            around its update loop.
        kernel: One of `pyhog.kernels()`. By default the first.
        simulate: Play all workers on one thread, reproducibly, as if each had a core, with
            delays of this kind.
        tau: Heavy-tailed delays have finite moments only below this order.
        delays: Record the updates' delays, which slows a hogwild run a little.
        progress: Show a progress bar on standard error.

    Raises:
        ValueError, TypeError: Bad input.
        DivergenceError: The step was too large.
    """
    step = Polynomial() if step is None else step
    workers = placement.options(threads, pin, pages)
    chosen = _losses.named(loss, among=_losses.PAPERS)
    matrix = arrays.as_matrix(X)
    targets, classes = labels.targets(y, chosen, matrix.rows)

    if not (matrix.sparse and mode in ("hogwild", "synchronous")):  # which keep no copies of x
        workers["threads"] = _with_room(
            workers, matrix.columns, asked=threads is not None, simulate=simulate
        )
    options = {
        **run.step_options(step),
        "loss": chosen.name,
        "mode": mode,
        "l2": l2,
        "batch_size": batch_size,
        "epochs": epochs,
        "seed": seed,
        "average": bool(average),
        "burn_in": burn_in,
        "replace": bool(replace),
        "track_objective": bool(objective),
        **workers,
        **engine.counter_options(counters),
        "kernel": kernel,
        "simulation": simulate or "real-threads",
        "tau": tau,
        "record_delays": bool(delays),
    }
    with run.progress_bar(epochs, shown=progress) as report:
        result = engine.solve(matrix, targets, options, report)
    return run.from_result(result, step, options, classes)


def _with_room(workers: dict[str, Any], columns: int, *, asked: bool, simulate: Simulation) -> Any:
    threads, what = workers["threads"], f"{columns:,} columns"
    if not isinstance(threads, Integral) or not 1 <= int(threads) <= MOST_THREADS:
        return threads  # which C refuses by name
    fewer = limits.threads_with_room(
        int(threads), 8 * VECTORS * columns, 8 * THREAD_VECTORS * columns, what
    )
    why = f"{what} leave memory for only {fewer} of {threads} workers"
    if fewer < int(threads) and simulate:
        raise MemoryError(why)
    if fewer < int(threads) and asked:
        warnings.warn(why, stacklevel=3)
    return fewer
