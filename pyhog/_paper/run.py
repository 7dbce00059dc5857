"""What `solve` and `find_root` have in common."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field, replace
from numbers import Integral
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from pyhog._binding import engine
from pyhog._binding.arrays import Vector
from pyhog._binding.calls import Progress
from pyhog._machine.placement import Placement, report_placement
from pyhog._paper.delays import Delays
from pyhog._paper.steps import Backoff, Polynomial

Simulation = Literal["round-robin", "geometric", "heavy-tailed"] | None


@dataclass(frozen=True, eq=False, kw_only=True)
class Run:
    """What `solve` and `find_root` return. Fields that were not asked for are None."""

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
    """How many workers ran, or were simulated."""
    kernel: str
    """The one of `kernels()` that ran."""
    delays: Delays | None = field(repr=False)
    """A histogram: `values` and `counts`, with `moment(order)`, `tau` and `admits(beta)`."""
    placement: Placement | None = field(repr=False)
    """If workers were pinned: `cpus`, `buffer_nodes`, `data_nodes` and `notes`."""
    counters: NDArray[np.void] | None = field(repr=False)
    """A record for each worker and group: `error`, `enabled_ns`, `running_ns` and `counts`."""


def from_result(
    result: engine.Result,
    step: Polynomial | Backoff,
    options: Mapping[str, Any],
    classes: NDArray[Any] | None = None,
) -> Run:
    seen = np.flatnonzero(result.delay_counts)
    return Run(
        x=result.x,
        x_avg=result.x_avg,
        updates=result.updates,
        epoch_seconds=result.epoch_seconds,
        objective=result.objective,
        objective_avg=result.objective_avg,
        classes=classes,
        step=replace(step, alpha=result.alpha),
        threads=options["threads"],
        kernel=result.kernel,
        delays=Delays(result.delays[seen], result.delay_counts[seen]) if len(seen) else None,
        placement=report_placement(result, options),
        counters=result.counts,
    )


def step_options(step: Polynomial | Backoff) -> dict[str, object]:
    if not isinstance(step, Polynomial | Backoff):
        raise TypeError(f"step must be a pyhog.Polynomial or pyhog.Backoff, not {step!r}")
    if step.alpha == 0:
        raise ValueError("alpha must be positive, or None to choose it from the data")
    schedule = "backoff" if isinstance(step, Backoff) else "polynomial"
    return {**asdict(step), "schedule": schedule, "alpha": step.alpha or 0}


@contextmanager
def progress_bar(epochs: int, *, shown: bool) -> Iterator[Progress]:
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
