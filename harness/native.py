"""The harness's own C, from csrc/tools."""

import re
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import cffi
import numpy as np
from numpy.typing import NDArray

from harness.problem import Problem
from harness.records import Record


def _load() -> tuple[Any, Any]:
    folder, ffi = Path(__file__).parent, cffi.FFI()
    text = "".join((folder / name).read_text(encoding="utf-8") for name in ("pyhog.h", "tools.h"))
    ffi.cdef(re.sub(r"(?ms)^#ifdef .*?^#endif$|^#(?!define \w+ \d+$)[^\n]*", "", text))
    return ffi, ffi.dlopen(str(folder / "libtools.so"))


ffi, lib = _load()

READING = np.dtype(
    [
        ("error", "i8"),
        ("enabled_ns", "u8"),
        ("running_ns", "u8"),
        ("counts", "u8", lib.PYHOG_MAX_EVENTS),
    ]
)


def chase_pointers(
    cpu: int, size: int, loads: int, groups: list[list[tuple[int, int]]]
) -> tuple[float, NDArray[np.void]]:
    """The seconds taken, and readings as in `pyhog.Run.counters`."""
    table = ffi.new(
        "pyhog_counter_group[]", [[len(group), *zip(*group, strict=True)] for group in groups]
    )
    readings = np.zeros((1, len(groups)), READING)
    counts = ffi.from_buffer("pyhog_counts[]", readings)
    with ThreadPoolExecutor(1) as pool:  # the chase pins its thread, which must not be ours
        seconds = pool.submit(
            lib.chase_pointers, cpu, size, loads, table, len(groups), counts
        ).result()
    if seconds < 0:
        raise MemoryError(f"out of memory for a chase through {size >> 20} MiB")
    return seconds, readings


def _data_struct(problem: Problem) -> Any:
    """It points into the problem's arrays, which must outlive it."""
    X, data = problem.X, ffi.new("pyhog_data *", [ffi.sizeof("pyhog_data"), *problem.X.shape])
    values = X.data if problem.sparse else X
    data.targets, data.values = ffi.from_buffer("double[]", problem.y), ffi.from_buffer(values)
    data.value_type = getattr(lib, f"PYHOG_{values.dtype.name.upper()}")
    if problem.sparse:
        data.offsets, data.indices = ffi.from_buffer(X.indptr), ffi.from_buffer(X.indices)
        data.index_type = getattr(lib, f"PYHOG_{X.indices.dtype.name.upper()}")
        data.stored = values.size
    return data


def replay(
    problem: Problem,
    step: str,
    alpha: float | None,
    geometry: Record,
    accesses: int,
    cases: list[Record],
) -> list[Record]:
    """Each case, of `threads`, `batch_size`, `mode` and `interleaving`, with its counts."""
    options = ffi.new("pyhog_options *")
    lib.pyhog_default_options(options, ffi.sizeof("pyhog_options"))
    options.loss = getattr(lib, f"PYHOG_{problem.loss.upper()}")
    options.schedule = getattr(lib, f"PYHOG_{step.upper()}")
    options.alpha, options.l2 = alpha or 0, problem.l2
    table = ffi.new("replay_case[]", len(cases))
    for entry, case in zip(table, cases, strict=True):
        entry.threads, entry.batch_size = case["threads"], case["batch_size"]
        entry.mode = getattr(lib, f"PYHOG_{case['mode'].replace('serial', 'buffered').upper()}")
        entry.interleaving = getattr(lib, case["interleaving"].replace(" ", "_").upper())

    shape = ffi.new("cache_geometry *", [geometry["line"], geometry["sets"], geometry["ways"]])
    error = ffi.new("pyhog_error *")
    if lib.replay_cases(_data_struct(problem), options, shape, accesses, table, len(cases), error):
        raise MemoryError(ffi.string(error.message).decode())
    names = ("accesses", "cold", "coherence", "capacity", "upgrades")
    return [
        case
        | {"rows": entry.rows, "misses": list(entry.counts.misses)}
        | {name: getattr(entry.counts, name) for name in names}
        for entry, case in zip(table, cases, strict=True)
    ]
