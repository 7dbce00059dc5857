"""The paper's algorithm, with every knob in the caller's hands."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field
from dataclasses import replace as replace_fields
from numbers import Integral
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from pyhog import _arrays, _binding, _labels, _placement
from pyhog._arrays import Vector
from pyhog._steps import Backoff, Polynomial


@dataclass(frozen=True, eq=False, kw_only=True)
class Run:
    """What `solve` returns. Fields that were not asked for are None."""

    x: Vector = field(repr=False)
    """The last iterate."""
    x_avg: Vector | None = field(repr=False)
    """The mean of the iterates after the burn-in."""
    updates: int
    """Steps taken by all workers together."""
    epoch_seconds: Vector = field(repr=False)
    """Wall time of each epoch, with shuffling and without evaluating the objective."""
    objective: Vector | None = field(repr=False)
    """f(x) after each epoch."""
    objective_avg: Vector | None = field(repr=False)
    """f(x_avg) after each epoch; f(x) during the burn-in."""
    classes: NDArray[Any] | None = field(repr=False)
    """Logistic loss: the labels that stand for -1 and +1."""
    step: Polynomial | Backoff
    """The schedule, with the alpha that was used."""
    threads: int
    kernel: str
    placement: _placement.Placement | None = field(repr=False)
    """If workers were pinned: `cpus`, `buffer_nodes`, `data_nodes` and `notes`."""
    counters: NDArray[np.void] | None = field(repr=False)
    """A record for each worker and group: `error`, `enabled_ns`, `running_ns` and `counts`."""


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
    pin: _placement.Pin = None,
    pages: Literal["local", "interleave"] | None = None,
    counters: Sequence[Sequence[tuple[int, int]]] = (),
    kernel: str | None = None,
    simulate: Literal["round-robin"] | None = None,
    progress: bool = False,
) -> Run:
    """Minimise `mean(loss(X @ x, y)) + l2 / 2 * |x|^2` by asynchronous SGD from x = 0.

    There is no intercept and no rescaling.

    Args:
        X: Rows, dense or sparse. C-ordered or CSR float32 and float64 are used in place.
        y: A number per row; for the logistic loss, any two labels.
        loss: "squared" is (z - y)^2 / 2, "logistic" is log(1 + exp(-yz)).
        threads: Workers. By default, as many as the affinity mask and CPU quota allow.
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
        simulate: Play all workers on one thread, reproducibly, as if each had a core.
        progress: Show a progress bar on standard error.

    Raises:
        ValueError, TypeError: Bad input.
        DivergenceError: The step was too large.
    """
    step = Polynomial() if step is None else step
    workers = _placement.options(threads, pin, pages)
    matrix = _arrays.as_matrix(X)
    if loss == "logistic":
        targets, classes = _labels.encode(_arrays.as_column(y, "y", matrix.rows))
    else:
        targets, classes = _arrays.as_vector(y, "y", matrix.rows), None

    options = {
        **_step_options(step),
        "loss": loss,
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
        **_binding.counter_options(counters),
        "kernel": kernel,
        "simulation": simulate or "real-threads",
    }
    with _progress_bar(epochs, shown=progress) as report:
        result = _binding.solve(matrix, targets, options, report)
    return Run(
        x=result.x,
        x_avg=result.x_avg,
        updates=result.updates,
        epoch_seconds=result.epoch_seconds,
        objective=result.objective,
        objective_avg=result.objective_avg,
        classes=classes,
        step=replace_fields(step, alpha=result.alpha),
        threads=workers["threads"],
        kernel=result.kernel,
        placement=_placement.report(result, workers),
        counters=result.counts,
    )


def _step_options(step: Polynomial | Backoff) -> dict[str, object]:
    if not isinstance(step, Polynomial | Backoff):
        raise TypeError(f"step must be a pyhog.Polynomial or pyhog.Backoff, not {step!r}")
    if step.alpha == 0:
        raise ValueError("alpha must be positive, or None to choose it from the data")
    schedule = "backoff" if isinstance(step, Backoff) else "polynomial"
    return {**asdict(step), "schedule": schedule, "alpha": step.alpha or 0}


@contextmanager
def _progress_bar(epochs: int, *, shown: bool) -> Iterator[_binding.Progress]:
    if not shown or not isinstance(epochs, Integral):
        yield lambda _: None
        return
    from tqdm import tqdm  # slow to import, and seldom needed

    layout = "{l_bar}{bar}| epoch {n:.1f}/{total} [{elapsed}<{remaining}]"
    with tqdm(total=epochs, bar_format=layout) as bar:

        def report(epochs_done: float) -> None:
            bar.n = epochs_done
            bar.refresh()

        yield report
        bar.n = epochs
