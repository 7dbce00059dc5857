"""pyhog_solve and pyhog_find_root."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyhog._binding.arrays import Matrix, Vector
from pyhog._binding.calls import (
    Callback,
    Progress,
    Struct,
    call_with_options,
    data_struct,
    record_type,
)
from pyhog._binding.library import ffi, lib


def _copy(pointer: Any, count: int) -> NDArray[Any]:
    dtype = record_type(ffi.typeof(pointer).item)
    return np.frombuffer(ffi.buffer(pointer, count * dtype.itemsize), dtype).copy()


def _copy_if_present(pointer: Any, count: int) -> NDArray[Any] | None:
    return _copy(pointer, count) if pointer else None


def _integers(pointer: Any, count: int) -> list[int]:
    return list(pointer[0:count]) if pointer else []


def counter_options(groups: Sequence[Sequence[tuple[int, int]]]) -> dict[str, object]:
    table = np.zeros(len(groups), record_type(ffi.typeof("pyhog_counter_group")))
    try:
        for row, events in zip(table, groups, strict=True):
            row["count"] = len(events)
            for index, (event_type, config) in enumerate(events[: lib.PYHOG_MAX_EVENTS]):
                row["types"][index], row["configs"][index] = event_type, config
    except (TypeError, ValueError, OverflowError):
        raise TypeError("counters must be a list of lists of (type, config) pairs") from None
    return {"counters": table, "counter_groups": len(table)}


@dataclass(frozen=True)
class Result:
    """A pyhog_result, copied out of C."""

    x: Vector
    x_avg: Vector | None
    epoch_seconds: Vector
    objective: Vector | None
    objective_avg: Vector | None
    counts: NDArray[np.void] | None
    delays: Vector
    delay_counts: NDArray[np.int64]
    cpus: list[int]
    buffer_nodes: list[int]
    page_nodes: list[int]
    move_error: int
    updates: int
    alpha: float
    kernel: str


def _copy_result(result: Any, columns: int, epochs: int, threads: int, groups: int) -> Result:
    return Result(
        x=_copy(result.x, columns),
        x_avg=_copy_if_present(result.x_avg, columns),
        epoch_seconds=_copy(result.epoch_seconds, epochs),
        objective=_copy_if_present(result.objective, epochs),
        objective_avg=_copy_if_present(result.objective_avg, epochs),
        counts=_copy(result.counts, threads * groups).reshape(threads, -1) if groups else None,
        delays=_copy(result.delays, result.delay_bins),
        delay_counts=_copy(result.delay_counts, result.delay_bins),
        cpus=_integers(result.cpus, threads),
        buffer_nodes=_integers(result.buffer_nodes, threads),
        page_nodes=_integers(result.page_nodes, lib.PYHOG_PAGE_SAMPLES),
        move_error=result.move_error,
        updates=result.updates,
        alpha=result.alpha,
        kernel=ffi.string(result.kernel).decode(),
    )


def _run(
    function: Any, subject: Struct, columns: int, fields: Mapping[str, Any], progress: Progress
) -> Result:
    result = ffi.new("pyhog_result **")
    try:
        call_with_options(function, subject, fields, progress, result)
        return _copy_result(
            result[0], columns, fields["epochs"], fields["threads"], fields.get("counter_groups", 0)
        )
    finally:
        lib.pyhog_free_result(result[0])


def solve(
    matrix: Matrix, targets: Vector, fields: Mapping[str, object], progress: Progress
) -> Result:
    """`fields` are those of pyhog_options."""
    return _run(lib.pyhog_solve, data_struct(matrix, targets), matrix.columns, fields, progress)


def cffi_function(candidate: object) -> tuple[int, int] | None:
    """Its address and number of arguments, if it is a function from cffi."""
    try:
        c_type = None if isinstance(candidate, str) else ffi.typeof(candidate)
    except TypeError:
        return None
    if c_type is None or c_type.kind != "function":
        return None
    return int(ffi.cast("uintptr_t", candidate)), len(c_type.args)


def find_root(
    function: int | Callable[[Vector, int], Vector],
    context: object,
    start: Vector,
    calls: int,
    fields: Mapping[str, object],
    progress: Progress,
) -> Result:
    """`function` is an address, or takes x and a seed."""
    equation = Struct("pyhog_equation")
    equation.update({"context": context, "dimension": len(start), "start": start, "calls": calls})

    def evaluate(x: Any, out: Any, dimension: int, seed: int, _context: object) -> None:
        assert callable(function)
        np.frombuffer(ffi.buffer(out, 8 * dimension))[:] = function(_copy(x, dimension), seed)

    with (
        Callback("pyhog_operator", evaluate)
        if callable(function)
        else nullcontext(ffi.cast("pyhog_operator", function))
    ) as pointer:
        equation.pointer.evaluate = pointer
        return _run(lib.pyhog_find_root, equation, len(start), fields, progress)
