"""The pyhog command: results go to standard output, and messages to standard error."""

import io
import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import NoReturn

from pyhog._cli.messages import say

INTERRUPTED, PIPE_CLOSED = 128 + signal.SIGINT, 128 + signal.SIGPIPE


@contextmanager
def _leaving_at_once_if_interrupted() -> Iterator[None]:
    """An import may swallow a KeyboardInterrupt, or turn it into another error."""
    usual = signal.getsignal(signal.SIGINT) is signal.default_int_handler
    if can_handle := usual and threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGINT, lambda *_: os._exit(INTERRUPTED))
    try:
        yield
    finally:
        if can_handle:
            signal.signal(signal.SIGINT, signal.default_int_handler)


def main() -> NoReturn:
    warnings.showwarning = lambda message, *_, **__: say(f"pyhog: warning: {message}")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with _leaving_at_once_if_interrupted():
            arguments = import_module("pyhog._cli.arguments").parse()
            command = import_module(f"pyhog._cli.{arguments.command}")
        command.run(arguments)
        sys.stdout.flush()
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(PIPE_CLOSED)
    except (ValueError, TypeError, OSError, MemoryError, ImportError, RuntimeError) as error:
        named = (
            isinstance(error, OSError) and error.filename and f"{error.filename}: {error.strerror}"
        )
        say(f"pyhog: {named or error}")
        sys.exit(1)
    sys.exit(0)
