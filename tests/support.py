"""Building, running and finding things for the tests."""

import fcntl
import os
import shutil
import subprocess
import sys
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse
from scipy.special import expit

import pyhog

ROOT = Path(__file__).parent.parent
SAMPLES = ROOT / "tests/released/samples"
MODES = ["hogwild", "synchronous", "buffered"]
LOSSES = ["squared", "logistic"]


def shared(name):
    path = ROOT.parent / "shared" / name
    if not path.exists():
        pytest.skip(f"needs ../shared/{name}, which is not part of the repository")
    return path


def require(*tools):
    """CI installs every tool, so there a missing one is a failure."""
    if missing := [tool for tool in tools if not shutil.which(tool)]:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs {', '.join(missing)}")


def require_software_events():
    if error := pyhog.solve([[1]], [1], threads=1, counters=[[(1, 1)]]).counters["error"][0, 0]:
        pytest.skip(f"perf_event_open is refused here: {os.strerror(error)}")


def run(*command, status=0, **options):
    environment = {name: value for name, value in os.environ.items() if name != "MAKEFLAGS"}
    options = {"cwd": ROOT, "text": True, "timeout": 900, "env": environment} | options
    try:
        done = subprocess.run([str(word) for word in command], capture_output=True, **options)
    except subprocess.TimeoutExpired as late:
        _keep_output(late)
        raise
    if status is not None and done.returncode != status:
        _keep_output(done)
        pytest.fail(f"{' '.join(done.args)[:200]} ended with {done.returncode}, not {status}")
    return done


def _keep_output(process):
    """pytest shows all that a failed test printed, and CI keeps that."""
    for output, stream in ((process.stdout, sys.stdout), (process.stderr, sys.stderr)):
        print(output if isinstance(output, str) else repr(output), file=stream)


def python(*arguments, **options):
    return run(sys.executable, *arguments, **options)


def build(target, variant="release", **variables):
    path = f"build/{variant}/{target}"
    (ROOT / "build").mkdir(exist_ok=True)
    with (ROOT / f"build/{variant}.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)  # tests run in more than one process
        run("make", path, f"BUILD=build/{variant}", *(f"{k}={v}" for k, v in variables.items()))
    return ROOT / path


def write_tree(root, files):
    for name, text in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(f"{text}\n")
    return root


def make_data(rows, columns, loss="squared", density=None, seed=0):
    """Normal rows, dense or CSR, with targets from a linear model."""
    random = np.random.default_rng(seed)
    X = random.standard_normal((rows, columns))
    if density is not None:
        X = scipy.sparse.csr_array(X * (random.random(X.shape) < density))
    z = X @ random.standard_normal(columns) / np.sqrt(max(1, columns * (density or 1)))
    if loss == "squared":
        return X, z + random.standard_normal(rows)
    y = np.where(random.random(rows) < expit(z), 1.0, -1.0)
    y[:2] = [1, -1][:rows]
    return X, y


def dense(X):
    return X.toarray() if scipy.sparse.issparse(X) else X


def chunked(count, *arrays):
    """The arrays' rows, as a list of that many tuples."""
    cuts = np.linspace(0, arrays[0].shape[0], count + 1).astype(int)
    return [
        tuple(None if array is None else array[begin:end] for array in arrays)
        for begin, end in pairwise(cuts)
    ]


def one_hot(levels):
    return scipy.sparse.csr_array((np.ones(len(levels)), (np.arange(len(levels)), levels)))


def outcomes(z, loss, seed=99):
    """Drawn from the model with those margins: numbers, or booleans."""
    random = np.random.default_rng(seed)
    return z + random.normal(size=len(z)) if loss == "squared" else random.logistic(z) > 0


def documents(loss, rows=700, columns=1500):
    """Raw counts, from documents of very unequal lengths."""
    random = np.random.default_rng(1)
    lengths = 3 + random.lognormal(3, 1.2, rows).astype(int)
    chances = 1 / np.arange(2.0, columns + 2)
    chosen = random.choice(columns, lengths.sum(), p=chances / chances.sum())
    cells = np.repeat(np.arange(rows), lengths), chosen
    X = scipy.sparse.csr_array((np.ones(len(chosen)), cells), (rows, columns))
    z = X @ random.normal(0, 0.5, columns)
    return X, outcomes(
        z - np.median(z), "logistic" if loss in ("logistic", "squared_hinge") else "squared"
    )
