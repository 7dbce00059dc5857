"""`pyhog.fit` for Dask arrays and data frames."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Literal

from pyhog import _losses
from pyhog._api import Model
from pyhog._arguments import with_formula
from pyhog._binding.library import MOST_THREADS
from pyhog._features.columns import Column, Wishes, listed_columns
from pyhog._features.data import warn
from pyhog._fitted import NO_FILE, Given
from pyhog._fitting import fit_source
from pyhog._formula.formula import Formula
from pyhog._settings import Settings
from pyhog._sources.named import Named
from pyhog._sources.tables import Rules

try:
    import dask

    from pyhog._sources import dask_chunks
    from pyhog._sources.cluster import Cluster
    from pyhog._sources.partitions import paired
except ImportError as error:
    raise ImportError(
        "pyhog.dask needs the dask extra: pip install 'dask[array,dataframe,distributed]'"
    ) from error

__all__ = ["fit"]


def fit(
    X: Any,
    y: Any = None,
    *,
    formula: str | None = None,
    loss: _losses.Name = "squared",
    l1: float = 0.0,
    l2: float = 0.0,
    intercept: bool = True,
    sample_weight: Any = None,
    offset: Any = None,
    power: float = 1.5,
    delta: float = 1.0,
    quantile: float = 0.5,
    standardize: bool = False,
    penalty_weights: Any = None,
    lower: Any = None,
    upper: Any = None,
    start: Model | None = None,
    categorical: Sequence[Column] = (),
    missing: Literal["indicate", "error"] = "indicate",
    tol: float = 1e-4,
    stderr: bool | Literal["classical", "HC0", "HC1", "HC2", "HC3"] = False,
    cluster: None = None,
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
            For a data frame, they may be columns' names.
        cluster: Refused, since it needs the rows in memory.
        threads: The most for one partition. By default, its share of its worker's threads.

    The other arguments, the result and the errors are those of `pyhog.fit`.
    """
    settings = Settings(
        loss=_losses.named(loss, power, delta, quantile),
        l1=l1,
        standardize=standardize,
        penalty_weights=penalty_weights,
        lower=lower,
        upper=upper,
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
    if cluster is not None:
        raise ValueError("cluster needs the rows in memory, so it cannot be used with Dask")
    named = Named(y, sample_weight, offset, None if formula is None else Formula(formula))
    X, y, sample_weight, offset = named.taken_from(X)
    if y is None:
        raise TypeError("fit needs y")
    if isinstance(X.shape[1], int) and not named.formula:
        settings.require_errors_for(X.shape[1])
    listed = listed_columns(categorical)
    wishes = Wishes(categorical=listed, missing=missing, formula=named.formula, ignore=named.names)
    rules = Rules(wishes, bool(settings.stderr or not settings.l2), settings.intercept)
    blocks, file = paired(X, {"y": y, "sample_weight": sample_weight, "offset": offset}), NO_FILE
    if hasattr(X, "iloc"):
        rows, file, notes = dask_chunks.of_frames(blocks, X._meta, rules)
        file = replace(file, **named.remembered())
        settings = with_formula(settings, file._expansion) if file._expansion else settings
        warn(notes, stacklevel=2)
    else:
        rules.refuse_array()
        rows = list(blocks)
    source = Cluster(dask_chunks.checked(rows, settings), settings)
    return fit_source(Given(source, source.validation, file), settings, start).announced()
