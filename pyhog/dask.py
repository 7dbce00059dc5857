"""`pyhog.fit` for Dask arrays and data frames."""

from typing import Any

from pyhog import _losses
from pyhog._binding import frames
from pyhog._binding.library import MOST_THREADS
from pyhog._fitted import fit_source
from pyhog._model.model import Model
from pyhog._settings import Settings

try:
    import dask

    from pyhog._sources.cluster import Cluster
    from pyhog._sources.partitions import paired
except ImportError as error:
    raise ImportError(
        "pyhog.dask needs the dask extra: pip install 'dask[array,dataframe,distributed]'"
    ) from error

__all__ = ["fit"]


def fit(
    X: Any,
    y: Any,
    *,
    loss: _losses.Name = "squared",
    l1: float = 0.0,
    l2: float = 0.0,
    intercept: bool = True,
    sample_weight: Any = None,
    offset: Any = None,
    power: float = 1.5,
    delta: float = 1.0,
    standardize: bool = False,
    start: Model | None = None,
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
        y, sample_weight, offset: Dask arrays or series. If the lengths of X's blocks are known they
            may be split in any way, or be NumPy arrays; otherwise they must be split as X is.
        threads: The most for one partition. By default, its share of its worker's threads.

    The other arguments, the result and the errors are those of `pyhog.fit`.
    """
    settings = Settings(
        loss=_losses.named(loss, power, delta),
        l1=l1,
        standardize=standardize,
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
        settings.require_errors_for(X.shape[1])
    frames.check_types(X)  # here, where a warning reaches the caller
    columns = {"y": y, "sample_weight": sample_weight, "offset": offset}
    cluster = Cluster(paired(X, columns), settings)
    return fit_source(cluster, cluster.survey, settings, start=start).announced()
