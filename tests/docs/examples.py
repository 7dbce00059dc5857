"""Runs a page's examples in order, in the current folder.

An example is a block of Python, or a block of shell that starts with `pyhog`. A `text` block that
comes straight after it is what it prints, warnings included.
"""

import contextlib
import io
import os
import re
import shlex
import subprocess
import sys
import warnings

from tests.support import ROOT, run

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/*.md"))]
EXAMPLE = re.compile(
    r"```(?P<language>python|sh(?=\npyhog ))\n(?P<code>.*?)```\n"
    r"(?:\n```text\n(?P<shown>.*?)```\n)?",
    re.DOTALL,
)


def _python(code, names):
    with contextlib.redirect_stdout(io.StringIO()) as printed, warnings.catch_warnings():
        warnings.simplefilter("always", UserWarning)
        warnings.showwarning = lambda message, kind, *_: print(f"{kind.__name__}: {message}")
        exec(code, names)
    return printed.getvalue()


def _shell(code):
    script = (
        f'set -e; exec 2>&1; pyhog() {{ {shlex.quote(sys.executable)} -m pyhog "$@"; }}\n{code}'
    )
    environment = os.environ | {"PYTHONPATH": str(ROOT), "PYTHONUNBUFFERED": "1"}
    return run("bash", "-c", script, cwd=".", env=environment, stdin=subprocess.DEVNULL).stdout


def results(text):
    """Each example's match, with what it printed."""
    names = {}
    for example in EXAMPLE.finditer(text):
        code = example["code"]
        yield example, _python(code, names) if example["language"] == "python" else _shell(code)


def refreshed(text):
    """With each example's output as it is now."""
    for example, printed in list(results(text))[::-1]:
        if example["shown"] is not None:
            begin, end = example.span("shown")
            text = text[:begin] + re.sub(r" +\n", "\n", printed) + text[end:]
    return text
