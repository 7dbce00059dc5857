"""Every way to get pyhog gives a working one."""

import os
import re
import shutil
import sys
import tomllib
from functools import partial

import pytest

import pyhog
from tests.support import ROOT, python, require, run

pytestmark = pytest.mark.slow

SWEEP = [
    "-m",
    "harness.sweep",
    "--rows",
    "500",
    "--columns",
    "5",
    "--repeats",
    "1",
    "--batch-sizes",
    "9",
]
# Packaging does not depend on optimisation, and the kernels take long to optimise.
ENVIRONMENT = {
    name: value
    for name, value in os.environ.items()
    if name not in ("VIRTUAL_ENV", "MAKEFLAGS", "PYTHONDONTWRITEBYTECODE")
} | {"CFLAGS": "-O0", "PIP_COMPILE": "0"}


@pytest.fixture
def checkout(tmp_path):
    require("git")
    folder = tmp_path / "a checkout"
    for name in run("git", "ls-files", "-co", "--exclude-standard").stdout.splitlines():
        if (ROOT / name).exists():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, folder / name)
    return folder


def assert_works_elsewhere(tmp_path, requirement):
    target = tmp_path / "site"
    python("-m", "pip", "install", "--no-deps", "--target", target, requirement, env=ENVIRONMENT)
    options = {"cwd": tmp_path, "env": ENVIRONMENT | {"PYTHONPATH": str(target)}}
    where = python(
        "-c", "import harness, pyhog; print(harness.__file__, pyhog.__file__)", **options
    )
    assert where.stdout.count(str(target)) == 2
    kernels = python("-c", "import pyhog; print(*pyhog.kernels())", **options)
    assert tuple(kernels.stdout.split()) == pyhog.kernels()
    assert "Speedup" in python(*SWEEP, **options).stdout
    assert "predict" in run(target / "bin/pyhog", "--help", **options).stdout
    version = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    assert run(target / "bin/pyhog", "--version", **options).stdout == f"pyhog {version}\n"
    return partial(run, target / "bin/pyhog", **options)


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux")
def test_a_manylinux_wheel_built_from_the_sdist(checkout, tmp_path):
    run("scripts/wheel", sys.executable, cwd=checkout, env=ENVIRONMENT)
    (wheel,) = checkout.glob("dist/pyhog_sgd-*-py3-none-*manylinux_2_17_*.whl")
    command = assert_works_elsewhere(tmp_path, wheel)
    (tmp_path / "t.csv").write_text("y,x\n" + "".join(f"{x * x},{x}\n" for x in range(-150, 150)))
    assert re.search(
        r"^I\(x.*2\) +1\b", command("fit", "t.csv", "--formula", "y ~ I(x**2)").stdout, re.M
    )
    assert "held-out" in command("auto", "t.csv", "--target", "y", "--report", "t.html").stdout
    assert "<svg" in (tmp_path / "t.html").read_text()


def test_an_install_from_git(checkout, tmp_path):
    git = ["git", "-c", "user.name=test", "-c", "user.email=test@localhost"]
    for arguments in (["init"], ["add", "."], ["commit", "-m", "Test"]):
        run(*git, *arguments, cwd=checkout)
    assert_works_elsewhere(tmp_path, f"git+{checkout.as_uri()}")


def test_make_and_sweep_with_an_interpreter_that_has_nothing(checkout):
    bare = f"{sys.base_prefix}/bin/python{sys.version_info[0]}.{sys.version_info[1]}"
    options = {"cwd": checkout, "env": ENVIRONMENT}
    assert "run `make`" in run(bare, "-S", *SWEEP, status=1, **options).stderr
    run("make", f"PYTHON={bare}", **options)
    assert "Speedup" in run(bare, *SWEEP, **options).stdout
    assert run("make", f"PYTHON={bare}", **options).stderr == ""
