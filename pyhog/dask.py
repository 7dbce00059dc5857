"""`pyhog.fit` for Dask arrays and data frames."""

from typing import Any, Literal

from pyhog import _losses
from pyhog._binding.library import MOST_THREADS
from pyhog._fit import fit_source
from pyhog._model.model import Model
from pyhog._settings import Settings

try:
    import dask
    import dask.array

    from pyhog._sources.cluster import Cluster
except ImportError as error:
    raise ImportError(
        "pyhog.dask needs the dask extra: pip install 'dask[array,dataframe,distributed]'"
    ) from error

__all__ = ["fit"]


def fit(
    X: Any,
    y: Any,
    *,
    loss: Literal["squared", "logistic"] = "squared",
    l2: float = 0.0,
    intercept: bool = True,
    sample_weight: Any = None,
    tol: float = 1e-4,
    stderr: bool = False,
    threads: int | None = None,
    seed: int = 0,
    max_epochs: int = 300,
    progress: bool = False,
) -> Model:
    """Fit the model of `pyhog.fit` on the current Dask client, or else on Dask's local scheduler.

    Args:
        X: A Dask array, with dense or sparse blocks, or a Dask data frame.
        y, sample_weight: Dask arrays or series. If the lengths of X's blocks are known they may be
            split in any way, or be NumPy arrays; otherwise they must be split as X is.
        threads: The most for one partition. By default, its share of its worker's threads.

    The other arguments, the result and the errors are those of `pyhog.fit`.
    """
    settings = Settings(
        loss=_losses.named(loss),
        l2=l2,
        intercept=intercept,
        tol=tol,
        stderr=stderr,
        threads=MOST_THREADS if threads is None else threads,
        seed=seed,
        max_epochs=max_epochs,
        progress=progress,
    )
    if not dask.is_dask_collection(X) or not hasattr(X, "to_delayed"):
        raise TypeError(f"X must be a Dask array or data frame, not {type(X).__name__}")
    if X.ndim != 2:
        raise ValueError(f"X must have two dimensions, not {X.ndim}")
    if y is None:
        raise TypeError("fit needs y")
    if isinstance(X.shape[1], int):
        settings.require_room_for(X.shape[1])
    blocks = _blocks(X)
    labels = _split_like(X, len(blocks), y, "y")
    weights = _split_like(X, len(blocks), sample_weight, "sample_weight")
    cluster = Cluster(list(zip(blocks, labels, weights, strict=True)), settings)
    return fit_source(cluster, cluster.survey, settings)


def _blocks(collection: Any) -> list[Any]:
    """Each has whole rows."""
    if not isinstance(collection, dask.array.Array):
        return list(collection.to_delayed())
    if collection.ndim == 2:
        collection = collection.rechunk({1: -1})
    return list(collection.to_delayed(optimize_graph=False).ravel())


def _known_lengths(collection: Any) -> tuple[int, ...] | None:
    is_array = isinstance(collection, dask.array.Array)
    return collection.chunks[0] if is_array and isinstance(collection.shape[0], int) else None


def _split_like(X: Any, count: int, column: Any, name: str) -> list[Any]:
    if column is None:
        return [None] * count
    lengths = _known_lengths(X)
    if not dask.is_dask_collection(column):
        if lengths is None:
            raise TypeError(f"{name} must be a Dask series or array, split as X is")
        column = dask.array.asarray(column, chunks=-1)
    if lengths is not None and _known_lengths(column) is not None:
        if len(column) != len(X):
            raise ValueError(f"X has {len(X)} rows but {name} has {len(column)}")
        column = column.rechunk({0: lengths})
    if len(blocks := _blocks(column)) != count:
        raise ValueError(f"X has {count} partitions but {name} has {len(blocks)}")
    return blocks
