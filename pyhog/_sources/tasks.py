"""pyhog's tasks on Dask."""

import functools
import uuid
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import dask
from dask.sizeof import sizeof

from pyhog._sources.source import add, quietly

FAN_IN = 16
"""Results are added up on the workers until this many are left: fewer hops, more to send back."""


class Held(list[Any]):
    """Rows in some form, whose size Dask must know: it moves small things to idle workers."""


@sizeof.register(Held)  # type: ignore[untyped-decorator]
def _bytes_held(held: Held) -> int:
    return sum(each.nbytes for each in held)


def current_client() -> Any:
    """The distributed client that Dask would use, or None."""
    owner = getattr(dask.base.get_scheduler(), "__self__", None)
    return owner if hasattr(owner, "who_has") else None


def without_size_warning(function: Callable[..., Any], *arguments: Any) -> Any:
    """A wide model makes a large graph. Scattering it, as Dask advises, would not outlive a lost
    worker."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        return function(*arguments)


def delayed(task: Callable[..., Any], *arguments: Any) -> Any:
    """Bound like this, the arguments are not searched for Dask's own objects."""
    return dask.delayed(partial(quietly, task, *arguments), name=f"pyhog-{uuid.uuid4().hex}")


def summed(results: list[Any]) -> Any:
    while len(results) > FAN_IN:
        starts = range(0, len(results), FAN_IN)
        results = [dask.delayed(_sum)(*results[start : start + FAN_IN]) for start in starts]
    return _sum(*without_size_warning(dask.compute, *results))


def _sum(*results: Any) -> Any:
    return quietly(functools.reduce, add, results)


@contextmanager
def naming_partition(number: int) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"partition {number}: {error}") from None
