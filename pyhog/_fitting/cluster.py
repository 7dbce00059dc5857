"""Parts that Dask keeps on its workers. Every task is a function of its part and of model-sized
arguments alone, so Dask can repeat it elsewhere when a worker is lost."""

import functools
import uuid
import warnings
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any

import dask
import numpy as np
import scipy.sparse

from pyhog import _limits
from pyhog._arrays import Vector
from pyhog._fitting.parts import Epoch, T, add, quietly
from pyhog._fitting.rows import Rows
from pyhog._fitting.settings import Settings
from pyhog._fitting.survey import Chunk, Survey

FAN_IN = 16
"""Results are added up on the workers, this many at a time."""


class Cluster:
    def __init__(self, blocks: Sequence[tuple[Any, Any, Any]], settings: Settings) -> None:
        """`blocks` are each partition's X, y and weights, as Delayed objects or None."""
        client = _client()
        alone = replace(settings, threads=1)
        chunks = [dask.delayed(_chunk)(n, *block, alone) for n, block in enumerate(blocks)]
        if client:  # its workers spill to disk what they cannot hold
            chunks = list(dask.persist(*chunks))
        surveys = [dask.delayed(_survey)(n, chunk, alone) for n, chunk in enumerate(chunks)]
        survey, counts = dask.compute(_summed(surveys), [dask.delayed(_count)(c) for c in chunks])
        if survey is None:
            raise ValueError("X has no rows")
        self.survey: Survey = survey.finished()
        self.epoch_rows: int = max(counts)

        chunks = [chunk for chunk, count in zip(chunks, counts, strict=True) if count]
        allowance = _threads_for_each(chunks, client)
        settings = replace(settings, threads=min(settings.threads, allowance))
        self._parts = _mapped(partial(self.survey.rows, settings=settings), chunks)
        census = self.survey.census
        if client or 12 * census.stored + 100 * census.rows < _limits.usable_memory() / 2:
            self._parts = list(_without_size_warning(dask.persist, *self._parts))

    def total(self, task: Callable[[Rows], T]) -> T:
        total: T = _without_size_warning(dask.compute, _summed(_mapped(task, self._parts)))[0]
        return total

    def sweep(self, epoch: Epoch, u: Vector) -> Vector:
        """Each part steps from u through its own rows, but along the gradient of all of them. So
        the mean of where they end rests only at the true optimum, however the parts differ."""
        return self.total(partial(_weighted_end, epoch=epoch, u=u)) / self.survey.census.rows


def _client() -> Any:
    """The distributed client that Dask would use, or None."""
    return getattr(dask.base.get_scheduler(), "__self__", None)


def _threads_for_each(chunks: list[Any], client: Any) -> int:
    """A worker runs as many tasks at once as it has threads. Spare ones go to the engine."""
    if client is None or not hasattr(client, "nthreads"):
        threads = dask.config.get("num_workers", None) or _limits.default_threads()
        return max(1, int(threads) // len(chunks))
    threads = client.nthreads()
    held = Counter(chain(*client.who_has(client.futures_of(chunks)).values()))
    return max(1, min((threads.get(worker, 1) // held[worker] for worker in held), default=1))


def _without_size_warning(function: Callable[..., Any], *arguments: Any) -> Any:
    """A wide model makes a large graph. Scattering it, as Dask advises, would not outlive a lost
    worker."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        return function(*arguments)


def _mapped(task: Callable[..., Any], parts: Sequence[Any]) -> list[Any]:
    # As a node of its own, the task goes to each worker once.
    name = f"pyhog-{uuid.uuid4().hex}"
    shared = dask.delayed([task], name=name, traverse=False)
    return [_apply(shared, part, dask_key_name=f"{name}-{n}") for n, part in enumerate(parts)]


@dask.delayed  # type: ignore[untyped-decorator]
def _apply(task: list[Callable[[Any], Any]], part: Any) -> Any:
    return quietly(task[0], part)


def _summed(results: list[Any]) -> Any:
    while len(results) > 1:
        starts = range(0, len(results), FAN_IN)
        results = [dask.delayed(_sum)(*results[start : start + FAN_IN]) for start in starts]
    return results[0]


def _sum(*results: Any) -> Any:
    present = [result for result in results if result is not None]
    return quietly(functools.reduce, add, present) if present else None


def _weighted_end(rows: Rows, epoch: Epoch, u: Vector) -> Vector:
    return rows.count * rows.sweep(epoch, u)


def _count(chunk: Chunk | None) -> int:
    return 0 if chunk is None else chunk.matrix.rows


def _in_partition(number: int, function: Callable[..., T], *arguments: Any) -> T:
    try:
        return function(*arguments)
    except ValueError as error:
        raise ValueError(f"partition {number}: {error}") from None


def _chunk(number: int, X: Any, y: Any, weights: Any, settings: Settings) -> Chunk | None:
    if X.shape[0] == np.size(y) == 0:
        return None
    if hasattr(X, "to_scipy_sparse") and not scipy.sparse.issparse(X):  # from pydata's `sparse`
        X = X.to_scipy_sparse()
    return _in_partition(number, Chunk.of, X, y, weights, settings)


def _survey(number: int, chunk: Chunk | None, settings: Settings) -> Survey | None:
    return None if chunk is None else _in_partition(number, Survey.of, chunk, settings)
