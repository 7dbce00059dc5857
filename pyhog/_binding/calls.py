"""Python values as C arguments."""

import contextlib
import functools
import numbers
import operator
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor, wait
from types import TracebackType
from typing import Any

import numpy as np

from pyhog._binding.arrays import Matrix, Vector
from pyhog._binding.library import check, ffi, lib
from pyhog._binding.openmp import unbound

Progress = Callable[[float], None]
WATCH_SECONDS = 0.05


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
def _field_types(c_type: str) -> dict[str, tuple[Any, str]]:
    """Each with its kind, which for a number or a name is its C type."""
    types = {name: field.type for name, field in ffi.typeof(c_type).fields}
    return {
        name: (
            each,
            each.cname if each.kind == "primitive" or each.cname == "char *" else each.kind,
        )
        for name, each in types.items()
    }


class Struct:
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
        c_type, kind = self._types[name]
        if kind == "pointer" and value is not None and not isinstance(value, ffi.CData):
            self._referents.append(view := ffi.from_buffer(value))
            return ffi.cast(c_type, view)
        if kind in ("pointer", "struct", "char *") and not (kind == "char *" and value is not None):
            return ffi.NULL if value is None else value
        if kind == "enum":
            return _enum_value(name, c_type, value)
        if kind == "char *":
            if not isinstance(value, str) or "\0" in value:
                raise TypeError(f"{name} must be a name, not {value!r}")
            return ffi.new("char[]", value.encode())
        if kind == "double":
            if not isinstance(value, float | numbers.Real):
                raise TypeError(f"{name} must be a number, not {value!r}")
            return float(value)
        try:
            return operator.index(value)
        except TypeError:
            raise TypeError(f"{name} must be an integer, not {value!r}") from None


def data_struct(matrix: Matrix, targets: Vector) -> Struct:
    """Its fields come from the gate in arrays.py, and need no more checks."""
    data = Struct("pyhog_data")
    fields = data.pointer
    fields.rows, fields.columns, fields.stored = matrix.rows, matrix.columns, matrix.values.size
    fields.value_type = lib.PYHOG_FLOAT32 if matrix.values.itemsize == 4 else lib.PYHOG_FLOAT64
    is_wide = matrix.indices is not None and matrix.indices.itemsize == 8
    fields.index_type = lib.PYHOG_INT64 if is_wide else lib.PYHOG_INT32
    data.update({"targets": targets, "values": matrix.values})
    if matrix.sparse:
        data.update({"offsets": matrix.offsets, "indices": matrix.indices})
    return data


class NoCallbacksError(RuntimeError):
    pass


class Callback:
    """A context that gives a C function pointer. What the function raises stops the run, and is
    raised again on leaving."""

    def __init__(self, c_type: str, function: Callable[..., None]) -> None:
        raised: list[BaseException] = []

        def call(*arguments: object) -> int:
            function(*arguments)
            return 0

        def keep(_type: type, error: BaseException, _traceback: TracebackType) -> None:
            raised.append(error)

        try:
            self._raised, self._pointer = raised, ffi.callback(c_type, call, error=1, onerror=keep)
        except (MemoryError, SystemError):
            raise NoCallbacksError(
                "this system forbids memory that is both writable and executable, so C cannot "
                "call a Python function; pass a compiled one"
            ) from None

    def __enter__(self) -> Any:
        return self._pointer

    def __exit__(self, *_: object) -> None:
        if self._raised:
            raise self._raised[0] from self._raised[0].__cause__


@functools.cache
def record_type(c_type: Any) -> Any:
    """The NumPy type of a number, or of an array or unpadded struct of them."""
    if c_type.kind == "array":
        return np.dtype((record_type(c_type.item), c_type.length))
    if c_type.kind == "struct":
        return np.dtype([(name, record_type(field.type)) for name, field in c_type.fields])
    return np.dtype(c_type.cname.removesuffix("_t"))


def call_with_options(
    function: Any,
    subject: Struct,
    fields: Mapping[str, object],
    progress: Progress | None,
    *more: object,
) -> None:
    """Calls function(subject, options, *more, error) without the GIL.

    Python handles signals only while it runs Python code, so `progress` is also how Ctrl-C gets in.
    It is None for a call that is brief and starts no threads.
    """
    options = Struct("pyhog_options")
    lib.pyhog_default_options(options.pointer, options.size)
    options.update(fields)
    error = ffi.new("pyhog_error *")

    def call() -> int:
        return int(function(subject.pointer, options.pointer, *more, error))

    if progress is None:
        return check(call(), error)

    try:
        callback = Callback("pyhog_progress", lambda _, epochs_done: progress(epochs_done))
    except NoCallbacksError:
        callback = None
    with callback or contextlib.nullcontext(lib.pyhog_watch_progress) as poll, unbound():
        options.pointer.on_progress = poll
        status = call() if callback else _watched(call, options, progress)
    return check(status, error)


def _watched(call: Callable[[], int], options: Struct, progress: Progress) -> int:
    """On another thread, so that this one is free for progress and Ctrl-C. That costs a thread for
    each call, so it is only for where C cannot call Python."""
    options.pointer.context = watch = ffi.new("pyhog_watch *")
    with ThreadPoolExecutor(1) as pool:
        try:
            running = pool.submit(lambda: (call(), watch)[0])  # which keeps the watch alive
            while not wait([running], WATCH_SECONDS).done:
                progress(watch.epochs_done)
        except BaseException:
            watch.stop = 1
            raise
    return running.result()
