"""The only module that talks to libpyhog."""

import numbers
import operator
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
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
    ffi.cdef(_declarations((folder / "pyhog.h").read_text(encoding="utf-8")))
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


def _enum_value(field: str, enum: Any, name: object) -> int:
    """PYHOG_ROUND_ROBIN is spelled "round-robin" in Python."""
    choices: dict[str, int] = {
        constant.removeprefix("PYHOG_").lower().replace("_", "-"): value
        for value, constant in sorted(enum.elements.items())
    }
    if not isinstance(name, str) or name not in choices:
        raise ValueError(f"{field} must be one of {', '.join(map(repr, choices))}, not {name!r}")
    return choices[name]


class _Struct:
    """A C struct that checks what is put in it, and keeps alive what it points to."""

    def __init__(self, c_type: str) -> None:
        self.pointer = ffi.new(f"{c_type} *")
        self.pointer.size = self.size = ffi.sizeof(c_type)
        self._types = {name: field.type for name, field in ffi.typeof(c_type).fields}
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


@contextmanager
def _polled(progress: Progress) -> Iterator[Any]:
    """A pyhog_progress callback. What it raises stops the run and is raised again on leaving.

    Python handles signals only while it runs Python code, so this is also how Ctrl-C gets in.
    """
    raised: list[BaseException] = []

    def poll(_context: object, epochs_done: float) -> int:
        progress(epochs_done)
        return 0

    def keep(_type: type, error: BaseException, _traceback: TracebackType) -> None:
        raised.append(error)

    try:
        yield ffi.callback("pyhog_progress", poll, error=1, onerror=keep)
    finally:
        if raised:
            raise raised[0] from None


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


def _record_type(c_type: Any) -> Any:
    """The NumPy type of a number, or of an array or unpadded struct of them."""
    if c_type.kind == "array":
        return np.dtype((_record_type(c_type.item), c_type.length))
    if c_type.kind == "struct":
        return np.dtype([(name, _record_type(field.type)) for name, field in c_type.fields])
    return np.dtype(c_type.cname.removesuffix("_t"))


def _copy_counts(pointer: Any, options: Any) -> NDArray[np.void]:
    return _copy(pointer, options.threads * options.counter_groups).reshape(options.threads, -1)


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
    cpus: list[int]
    buffer_nodes: list[int]
    page_nodes: list[int]
    move_error: int
    updates: int
    alpha: float
    kernel: str


def _copy_result(result: Any, columns: int, options: Any) -> Result:
    return Result(
        x=_copy(result.x, columns),
        x_avg=_copy_if_present(result.x_avg, columns),
        epoch_seconds=_copy(result.epoch_seconds, options.epochs),
        objective=_copy_if_present(result.objective, options.epochs),
        objective_avg=_copy_if_present(result.objective_avg, options.epochs),
        counts=_copy_counts(result.counts, options) if result.counts else None,
        cpus=_integers(result.cpus, options.threads),
        buffer_nodes=_integers(result.buffer_nodes, options.threads),
        page_nodes=_integers(result.page_nodes, lib.PYHOG_PAGE_SAMPLES),
        move_error=result.move_error,
        updates=result.updates,
        alpha=result.alpha,
        kernel=ffi.string(result.kernel).decode(),
    )


def solve(
    matrix: Matrix, targets: Vector, fields: Mapping[str, object], progress: Progress
) -> Result:
    """Runs pyhog_solve, without the GIL, with these fields of pyhog_options."""
    data = _data_struct(matrix, targets)
    options = _Struct("pyhog_options")
    lib.pyhog_default_options(options.pointer, options.size)
    options.update(fields)
    result, error = ffi.new("pyhog_result **"), ffi.new("pyhog_error *")
    try:
        with _polled(progress) as callback:
            options.pointer.on_progress = callback
            status = lib.pyhog_solve(data.pointer, options.pointer, result, error)
        _check(status, error)
        return _copy_result(result[0], matrix.columns, options.pointer)
    finally:
        lib.pyhog_free_result(result[0])
