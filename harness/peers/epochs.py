"""An epoch of pyhog.solve beside scikit-learn's SGD, and beside only reading the data."""

import statistics
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import numpy as np

import pyhog
from harness import native
from harness.peers.isolation import isolated, timed
from harness.peers.solvers import import_peers
from harness.problem import Problem
from harness.records import Record

EPOCHS = 3


def floor_seconds(problem: Problem, threads: int) -> float:
    """The same threads read the same bytes in order, in whichever of two ways is faster."""
    X = problem.X
    arrays = [
        array.ravel() for array in ((X.data, X.indices, X.indptr) if problem.sparse else (X,))
    ]

    def read(streams: int, thread: int) -> None:
        for array in (*arrays, problem.y):
            share = np.array_split(array, threads)[thread]
            native.lib.read_memory(native.ffi.from_buffer(share), share.nbytes, streams)

    def seconds(streams: int) -> float:
        start = time.perf_counter()
        list(pool.map(partial(read, streams), range(threads)))
        return time.perf_counter() - start

    with ThreadPoolExecutor(threads) as pool:
        return min(seconds(streams) for streams in (1, 4, 1, 4))


def _pyhog(problem: Problem, threads: int, batch_size: int) -> Iterator[Record]:
    settings: dict[str, Any] = {"loss": problem.loss, "l2": problem.l2, "batch_size": batch_size}
    run, cost = timed(
        lambda: pyhog.solve(
            problem.X, problem.y, threads=threads, pin="socket", epochs=EPOCHS, **settings
        )
    )
    yield cost | {"seconds": statistics.fmean(run.epoch_seconds)}


def _sklearn(problem: Problem) -> Iterator[Record]:
    """The difference between a longer and a shorter fit, so that its input checks do not count."""
    from sklearn.linear_model import SGDClassifier, SGDRegressor

    make = partial(SGDClassifier, "log_loss") if problem.loss == "logistic" else SGDRegressor
    y = problem.y.astype(problem.X.dtype)

    def seconds(epochs: int, X: Any = problem.X) -> Any:
        model = make(
            alpha=problem.l2,
            penalty="l2" if problem.l2 else None,
            fit_intercept=False,
            average=True,
            learning_rate="invscaling",
            eta0=1e-4,
            max_iter=epochs,
            tol=None,
        )
        return timed(lambda: model.fit(X, y[: X.shape[0]]))[1]["seconds"]

    extra = 1 if problem.bytes > 2e9 else EPOCHS
    seconds(1, problem.X[:100])  # to load its code
    shorter = seconds(1)
    each = (seconds(1 + extra) - shorter) / extra
    yield {"seconds": each} if each > 0 else {"failure": "too quick to time"}


def compare(problem: Problem, threads: int, repeats: int) -> Record:
    """Runs are interleaved. Their names give the batch size and the threads."""
    import_peers(["scikit-learn"])
    contenders = {
        f"B{batch} x{count}": partial(_pyhog, problem, count, batch)
        for batch in (10, 1)
        for count in (1, threads)
    }
    runs = [
        {
            name: isolated(steps, 600, 60)[0]
            for name, steps in (contenders | {"sklearn": partial(_sklearn, problem)}).items()
        }
        | {"floor": {"seconds": floor_seconds(problem, threads)}}
        for _ in range(repeats)
    ]
    return {"problem": problem.record(), "runs": runs}
