"""Runs a measurement in a process of its own, under a time limit."""

import contextlib
import ctypes
import multiprocessing
import os
import re
import signal
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar, cast

from harness.records import Record

T = TypeVar("T")


def _kibibytes(field: str) -> int:
    match = re.search(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())
    return int(match[1]) if match else 0


def timed(work: Callable[[], T]) -> tuple[T, Record]:
    """The seconds; how far memory rose above where it started, or None off Linux; and the CPU time
    of this thread and of all."""
    with contextlib.suppress(AttributeError):
        ctypes.CDLL(None).malloc_trim(0)  # or memory freed earlier would be reused unseen
    try:
        Path("/proc/self/clear_refs").write_text("5")
        before = _kibibytes("VmRSS")
    except OSError:
        before = None
    clocks = {
        "caller_cpu_seconds": time.thread_time,
        "cpu_seconds": time.process_time,
        "seconds": time.perf_counter,
    }
    starts = {name: clock() for name, clock in clocks.items()}
    result = work()
    spent = {name: clock() - starts[name] for name, clock in clocks.items()}
    extra = None if before is None else max(0, _kibibytes("VmHWM") - before) << 10
    return result, spent | {"extra_bytes": extra}


def isolated(
    steps: Callable[[], Iterator[Record]], first_limit: float, limit: float
) -> list[Record]:
    """What the generator yields in a forked child, which shares our data. If it fails, or takes
    longer than a limit to yield, the last entry has a `failure`."""

    def child(pipe: Any) -> None:
        os.setpgid(0, 0)
        warnings.simplefilter("ignore")
        for descriptor in (1, 2):
            os.dup2(os.open(os.devnull, os.O_WRONLY), descriptor)
        try:
            for step in steps():
                pipe.send(step)
        except ImportError:
            pipe.send({"failure": "not installed"})
        except Exception as error:
            pipe.send({"failure": " ".join(str(error).split())[:80] or type(error).__name__})
        pipe.send(None)

    context = multiprocessing.get_context("fork")
    ours, theirs = context.Pipe(duplex=False)
    process = context.Process(target=child, args=[theirs])
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):  # idle BLAS threads
        process.start()
    theirs.close()
    found: list[Record] = []
    try:
        while ours.poll(limit if found else first_limit):
            if (step := ours.recv()) is None:
                return found
            found.append(step)
        return [*found, {"failure": "over the time limit"}]
    except EOFError:
        return [*found, {"failure": "crashed"}]
    finally:
        # A peer's own worker processes would otherwise run on, and slow every later measurement.
        with contextlib.suppress(ProcessLookupError):
            os.killpg(cast(int, process.pid), signal.SIGKILL)
        process.kill()
        process.join()
        ours.close()
