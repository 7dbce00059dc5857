"""Commands that measure pyhog: run them with `python -m harness.NAME`.

Their flags and result files are supported. The modules themselves are not an API.
"""

import os
import sys
from importlib.util import find_spec
from pathlib import Path


def _continue_in_checkout_environment() -> None:
    """`make` installs into .venv when no environment is active, so that is where to run."""
    environment = Path(__file__).parent.parent / ".venv"
    needed = ("cffi", "cpuinfo", "numpy", "psutil", "scipy", "tabulate", "tqdm")
    missing = [name for name in needed if find_spec(name) is None]
    if not missing and sys.prefix != sys.base_prefix:
        return
    python = environment / "bin" / "python"
    if python.exists() and Path(sys.prefix).resolve() != environment.resolve():
        os.execv(python, [str(python), *sys.orig_argv[1:]])
    if missing:
        sys.exit(f"harness: {', '.join(missing)} not installed; run `make` in the checkout first")


# While `python -m` looks for its module, argv[0] is "-m". An import must never replace the process.
if sys.argv[:1] == ["-m"]:
    _continue_in_checkout_environment()
