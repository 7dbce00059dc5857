"""Large linear models by lock-free asynchronous SGD."""

# ruff: noqa: F405

import sys
from importlib import import_module
from typing import TYPE_CHECKING

__all__ = [
    "Backoff",
    "ConvergenceWarning",
    "Data",
    "DivergenceError",
    "Model",
    "Path",
    "Polynomial",
    "Run",
    "Topology",
    "auto",
    "find_root",
    "fit",
    "kernels",
    "load",
    "path",
    "read",
    "solve",
    "topology",
]


def _is_the_command() -> bool:
    """While `python -m` looks for its module, argv[0] is "-m"."""
    program: str = (getattr(sys, "argv", None) or [""])[0]
    if program == "-m":
        return sys.orig_argv[-len(sys.argv)] == "pyhog"
    return program.endswith("/bin/pyhog")


# The command loads NumPy and SciPy only once it has its flags and can handle Ctrl-C.
if TYPE_CHECKING or not _is_the_command():
    from pyhog._api import *  # noqa: F403
else:

    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module 'pyhog' has no attribute {name!r}")
        return getattr(import_module("pyhog._api"), name)
