"""The pyhog command: results go to standard output, and messages to standard error."""

import io
import os
import sys
import warnings
from typing import NoReturn

from pyhog._cli.arguments import parse
from pyhog._cli.commands import say


def main() -> NoReturn:
    warnings.showwarning = lambda message, *_, **__: say(f"pyhog: warning: {message}")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        arguments = parse()
        arguments.action(arguments)
        sys.stdout.flush()
    except KeyboardInterrupt:
        sys.exit(130)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(141)
    except (ValueError, TypeError, OSError, MemoryError, ImportError, RuntimeError) as error:
        named = (
            isinstance(error, OSError) and error.filename and f"{error.filename}: {error.strerror}"
        )
        say(f"pyhog: {named or error}")
        sys.exit(1)
    sys.exit(0)
