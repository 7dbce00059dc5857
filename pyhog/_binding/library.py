"""Loads libpyhog, with declarations read from its headers."""

import re
from pathlib import Path
from typing import Any

import cffi

from pyhog._errors import DivergenceError


def _declarations(header: str) -> str:
    """The header less what cffi cannot parse: conditional blocks and other directives."""
    header = re.sub(r"^#ifdef .*?^#endif$", "", header, flags=re.MULTILINE | re.DOTALL)
    return re.sub(r"^#(?!define \w+ \d+\b).*$", "", header, flags=re.MULTILINE)


def _load() -> tuple[Any, Any]:
    folder = Path(__file__).parent.parent
    if not (folder / "libpyhog.so").exists():
        raise ImportError("libpyhog is not built: run `make` in the checkout")
    ffi = cffi.FFI()
    for part in ("", "_loss", "_fit", "_dual", "_lasso", "_schur", "_text", "_table"):
        ffi.cdef(_declarations((folder / f"pyhog{part}.h").read_text(encoding="utf-8")))
    return ffi, ffi.dlopen(str(folder / "libpyhog.so"))


ffi, lib = _load()
MOST_THREADS: int = lib.PYHOG_MAX_THREADS

_EXCEPTIONS: dict[int, type[Exception]] = {
    lib.PYHOG_DIVERGED: DivergenceError,
    lib.PYHOG_INVALID: ValueError,
    lib.PYHOG_NO_MEMORY: MemoryError,
    lib.PYHOG_NO_THREAD: RuntimeError,
}


def check(status: int, error: Any) -> None:
    if status != lib.PYHOG_OK:
        message = ffi.string(error.message).decode(errors="replace")
        raise _EXCEPTIONS.get(status, RuntimeError)(message)


def kernels() -> tuple[str, ...]:
    """The names of the kernels that this CPU can run, best first."""
    names: list[str] = []
    while name := lib.pyhog_kernel_name(len(names)):
        names.append(ffi.string(name).decode())
    return tuple(names)
