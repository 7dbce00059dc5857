"""The only module that talks to libpyhog."""

import functools
import mmap
import numbers
import operator
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from types import TracebackType
from typing import Any

import cffi
import numpy as np
from numpy.typing import NDArray

from pyhog._arrays import Matrix, Vector
from pyhog._errors import DivergenceError


def _declarations(header: str) -> str:
    """The header less what cffi cannot parse: conditional blocks and other directives."""
    header = re.sub(r"^#ifdef .*?^#endif$", "", header, flags=re.MULTILINE | re.DOTALL)
    return re.sub(r"^#(?!define \w+ \d+$).*$", "", header, flags=re.MULTILINE)


def _load() -> tuple[Any, Any]:
    folder = Path(__file__).parent
    if not (folder / "libpyhog.so").exists():
        raise ImportError("libpyhog is not built: run `make` in the checkout")
    ffi = cffi.FFI()
    for header in ("pyhog.h", "pyhog_fit.h", "pyhog_text.h"):
        ffi.cdef(_declarations((folder / header).read_text(encoding="utf-8")))
    return ffi, ffi.dlopen(str(folder / "libpyhog.so"))


ffi, lib = _load()

_EXCEPTIONS: dict[int, type[Exception]] = {
    lib.PYHOG_DIVERGED: DivergenceError,
    lib.PYHOG_INVALID: ValueError,
    lib.PYHOG_NO_MEMORY: MemoryError,
    lib.PYHOG_NO_THREAD: RuntimeError,
}

Progress = Callable[[float], None]


def kernels() -> tuple[str, ...]:
    """The names of the kernels that this CPU can run, best first."""
    names: list[str] = []
    while name := lib.pyhog_kernel_name(len(names)):
        names.append(ffi.string(name).decode())
    return tuple(names)


@functools.cache
def _enum_choices(enum: Any) -> dict[str, int]:
    """PYHOG_ROUND_ROBIN is spelled "round-robin" in Python."""
    return {
        constant.removeprefix("PYHOG_").lower().replace("_", "-"): value
        for value, constant in sorted(enum.elements.items())
    }


def _enum_value(field: str, enum: Any, name: object) -> int:
    choices = _enum_choices(enum)
    if not isinstance(name, str) or name not in choices:
        raise ValueError(f"{field} must be one of {', '.join(map(repr, choices))}, not {name!r}")
    return choices[name]


@functools.cache
def _field_types(c_type: str) -> dict[str, Any]:
    return {name: field.type for name, field in ffi.typeof(c_type).fields}


class _Struct:
    """A C struct that checks what is put in it, and keeps alive what it points to."""

    def __init__(self, c_type: str) -> None:
        self.pointer = ffi.new(f"{c_type} *")
        self.pointer.size = self.size = ffi.sizeof(c_type)
        self._types = _field_types(c_type)
        self._referents: list[object] = []

    def update(self, fields: Mapping[str, object]) -> None:
        for name, value in fields.items():
            converted = self._convert(name, value)
            self._referents.append(converted)
            try:
                setattr(self.pointer, name, converted)
            except OverflowError:
                raise ValueError(f"{name} is out of range: {value}") from None

    def _convert(self, name: str, value: Any) -> object:
        c_type = self._types[name]
        if c_type.kind == "enum":
            return _enum_value(name, c_type, value)
        if c_type.kind == "pointer" and value is None:
            return ffi.NULL
        if c_type.cname == "char *":
            if not isinstance(value, str) or "\0" in value:
                raise TypeError(f"{name} must be a name, not {value!r}")
            return ffi.new("char[]", value.encode())
        if c_type.kind == "pointer":
            view = ffi.from_buffer(value)
            self._referents.append(view)
            return ffi.cast(c_type, view)
        if c_type.cname == "double":
            if not isinstance(value, numbers.Real):
                raise TypeError(f"{name} must be a number, not {value!r}")
            return float(value)
        try:
            return operator.index(value)
        except TypeError:
            raise TypeError(f"{name} must be an integer, not {value!r}") from None


def _data_struct(matrix: Matrix, targets: Vector) -> _Struct:
    data = _Struct("pyhog_data")
    data.update(
        {
            "rows": matrix.rows,
            "columns": matrix.columns,
            "targets": targets,
            "values": matrix.values,
            "value_type": matrix.values.dtype.name,
            "offsets": matrix.offsets,
            "indices": matrix.indices,
            "index_type": "int32" if matrix.indices is None else matrix.indices.dtype.name,
            "stored": matrix.values.size,
        }
    )
    return data


class _Callback:
    """A context that gives a C function pointer. What the function raises stops the run, and is
    raised again on leaving."""

    def __init__(self, c_type: str, function: Callable[..., None]) -> None:
        raised: list[BaseException] = []

        def call(*arguments: object) -> int:
            function(*arguments)
            return 0

        def keep(_type: type, error: BaseException, _traceback: TracebackType) -> None:
            raised.append(error)

        self._raised, self._pointer = raised, ffi.callback(c_type, call, error=1, onerror=keep)

    def __enter__(self) -> Any:
        return self._pointer

    def __exit__(self, *_: object) -> None:
        if self._raised:
            raise self._raised[0] from self._raised[0].__cause__


def _check(status: int, error: Any) -> None:
    if status != lib.PYHOG_OK:
        message = ffi.string(error.message).decode(errors="replace")
        raise _EXCEPTIONS.get(status, RuntimeError)(message)


def _copy(pointer: Any, count: int) -> NDArray[Any]:
    dtype = _record_type(ffi.typeof(pointer).item)
    return np.frombuffer(ffi.buffer(pointer, count * dtype.itemsize), dtype).copy()


def _copy_if_present(pointer: Any, count: int) -> NDArray[Any] | None:
    return _copy(pointer, count) if pointer else None


def _integers(pointer: Any, count: int) -> list[int]:
    return list(pointer[0:count]) if pointer else []


@functools.cache
def _record_type(c_type: Any) -> Any:
    """The NumPy type of a number, or of an array or unpadded struct of them."""
    if c_type.kind == "array":
        return np.dtype((_record_type(c_type.item), c_type.length))
    if c_type.kind == "struct":
        return np.dtype([(name, _record_type(field.type)) for name, field in c_type.fields])
    return np.dtype(c_type.cname.removesuffix("_t"))


def counter_options(groups: Sequence[Sequence[tuple[int, int]]]) -> dict[str, object]:
    table = np.zeros(len(groups), _record_type(ffi.typeof("pyhog_counter_group")))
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


def _call(
    function: Any, subject: _Struct, fields: Mapping[str, object], progress: Progress, *more: object
) -> None:
    """Calls function(subject, options, *more, error) without the GIL.

    Python handles signals only while it runs Python code, so `progress` is also how Ctrl-C gets in.
    """
    options = _Struct("pyhog_options")
    lib.pyhog_default_options(options.pointer, options.size)
    options.update(fields)
    error = ffi.new("pyhog_error *")
    with _Callback("pyhog_progress", lambda _, epochs_done: progress(epochs_done)) as poll:
        options.pointer.on_progress = poll
        status = function(subject.pointer, options.pointer, *more, error)
    _check(status, error)


def _run(
    function: Any, subject: _Struct, columns: int, fields: Mapping[str, Any], progress: Progress
) -> Result:
    result = ffi.new("pyhog_result **")
    try:
        _call(function, subject, fields, progress, result)
        return _copy_result(
            result[0], columns, fields["epochs"], fields["threads"], fields.get("counter_groups", 0)
        )
    finally:
        lib.pyhog_free_result(result[0])


def solve(
    matrix: Matrix, targets: Vector, fields: Mapping[str, object], progress: Progress
) -> Result:
    """`fields` are those of pyhog_options."""
    return _run(lib.pyhog_solve, _data_struct(matrix, targets), matrix.columns, fields, progress)


def check_data(
    matrix: Matrix, targets: Vector, fields: Mapping[str, object], progress: Progress
) -> bool:
    """Raises for a bad value or index. True if a sparse row may have an index twice."""
    repeats = ffi.new("int32_t *")
    _call(lib.pyhog_fit_check, _data_struct(matrix, targets), fields, progress, repeats)
    return bool(repeats[0])


_PASSES = {
    "moments": lib.pyhog_fit_sum_moments,
    "evaluation": lib.pyhog_fit_evaluate,
    "gram": lib.pyhog_fit_sum_gram,
    "epoch": lib.pyhog_fit_run_epoch,
}


def fit_pass(
    name: str,
    matrix: Matrix,
    targets: Vector,
    fields: Mapping[str, object],
    progress: Progress,
    arguments: Mapping[str, object],
) -> None:
    """Runs a pass of pyhog_fit.h, which leaves its results in arrays among the arguments."""
    struct = _Struct(f"pyhog_fit_{name}")
    struct.update(arguments)
    _call(_PASSES[name], _data_struct(matrix, targets), fields, progress, struct.pointer)


class LibsvmParser:
    """Keeps its buffers from block to block."""

    def __init__(self) -> None:
        self._room = 0
        self._buffers: list[NDArray[Any]] = []

    def parse(
        self, text: bytes, lines_before: int, threads: int
    ) -> Iterator[tuple[Any, list[NDArray[Any]]]]:
        """Each part, with its labels, lengths, indices and values; valid until the next call."""
        if (room := len(text) // 2 + threads) > self._room:
            self._room = 2 * room
            # Most of the room is never touched, and in small pages it then takes no memory.
            self._buffers = [
                np.frombuffer(
                    mmap.mmap(-1, self._room * np.dtype(dtype).itemsize, mmap.MAP_PRIVATE), dtype
                )
                for dtype in ("f8", "i4", "i4", "f8")
            ]
        parts = np.zeros(threads, _record_type(ffi.typeof("pyhog_libsvm_part")))
        block, error = _Struct("pyhog_libsvm_block"), ffi.new("pyhog_error *")
        block.update(
            {
                "text": text,
                "bytes": len(text),
                "lines_before": lines_before,
                "threads": threads,
                "parts": parts,
            }
        )
        block.update(
            dict(zip(("labels", "lengths", "indices", "values"), self._buffers, strict=True))
        )
        _check(lib.pyhog_parse_libsvm(block.pointer, error), error)
        for part in parts:
            rows = slice(part["first_row"], part["first_row"] + part["rows"])
            entries = slice(part["first_entry"], part["first_entry"] + part["entries"])
            spans = (rows, rows, entries, entries)
            yield part, [buffer[span] for buffer, span in zip(self._buffers, spans, strict=True)]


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
    equation = _Struct("pyhog_equation")
    equation.update({"context": context, "dimension": len(start), "start": start, "calls": calls})

    def evaluate(x: Any, out: Any, dimension: int, seed: int, _context: object) -> None:
        assert callable(function)
        np.frombuffer(ffi.buffer(out, 8 * dimension))[:] = function(_copy(x, dimension), seed)

    with _Callback("pyhog_operator", evaluate) as in_python:
        pointer = in_python if callable(function) else ffi.cast("pyhog_operator", function)
        equation.pointer.evaluate = pointer
        return _run(lib.pyhog_find_root, equation, len(start), fields, progress)
