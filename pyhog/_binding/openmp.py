"""The CPUs that an OpenMP runtime took from this thread.

With OMP_PROC_BIND or its like, the runtime binds the thread that loads it to one place, and new
threads inherit that. Its list of places still has all that the process was given.
"""

import contextlib
import ctypes
import functools
import os
import re
from collections.abc import Iterator
from pathlib import Path

VARIABLES = ("OMP_PROC_BIND", "OMP_PLACES", "GOMP_CPU_AFFINITY", "KMP_AFFINITY")


def _may_be_bound() -> bool:
    return hasattr(os, "sched_getaffinity") and any(name in os.environ for name in VARIABLES)


def _places() -> Iterator[frozenset[int]]:
    """Of every runtime that is already loaded; wheels bring their own."""
    with contextlib.suppress(OSError):
        maps = Path("/proc/self/maps").read_text(errors="surrogateescape")
        for path in set(re.findall(r" (/.*/lib[gi]?omp[^/\n]*\.so[^/\n]*)$", maps, re.MULTILINE)):
            with contextlib.suppress(OSError, AttributeError):
                runtime = ctypes.CDLL(path, os.RTLD_NOLOAD)
                for place in range(runtime.omp_get_num_places()):
                    cpus = (ctypes.c_int * runtime.omp_get_place_num_procs(place))()
                    runtime.omp_get_place_proc_ids(place, cpus)
                    yield frozenset(cpus)


@functools.cache
def _before_binding(mask: frozenset[int]) -> frozenset[int]:
    places = list(_places()) if len(mask) < (os.cpu_count() or 1) else []
    return mask.union(*places) if mask in places else mask


def affinity() -> frozenset[int]:
    """The calling thread's, less OpenMP's binding."""
    if not hasattr(os, "sched_getaffinity"):
        return frozenset(range(os.cpu_count() or 1))
    mask = frozenset(os.sched_getaffinity(0))
    return _before_binding(mask) if _may_be_bound() else mask


@contextlib.contextmanager
def unbound() -> Iterator[None]:
    """Meanwhile this thread, and those that it starts, may run on all of `affinity()`."""
    with contextlib.ExitStack() as stack:
        if _may_be_bound() and (bound := os.sched_getaffinity(0)) != (whole := affinity()):
            with contextlib.suppress(OSError):
                os.sched_setaffinity(0, whole)
                stack.callback(os.sched_setaffinity, 0, bound)
        yield
