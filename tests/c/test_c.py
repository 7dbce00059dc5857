"""The library from C: natively, under the sanitizers, and on an emulated Arm."""

import os
import platform
import re
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse

import pyhog
from tests import reference
from tests.support import ROOT, build, require, run

PROGRAMS = sorted(path.stem for path in (ROOT / "tests/c").glob("test_*.c"))
SANITIZE = "-O1 -g1 -Werror -fno-sanitize-recover=all -fsanitize="
OUTLINE = "--param=asan-instrumentation-with-call-threshold=0"  # compiles several times faster
VARIANTS = {
    "release": {},
    "asan": {"CC": "gcc", "CFLAGS": f"{SANITIZE}address,undefined -DPYHOG_HEAP_BUFFERS {OUTLINE}"},
    "tsan": {"CC": "clang", "CFLAGS": f"{SANITIZE}thread -DPYHOG_EXEMPT_RACES"},
    "tsan-strict": {"CC": "clang", "CFLAGS": f"{SANITIZE}thread -O0"},
    "posix": {"CFLAGS": "-O0 -Werror -DPYHOG_PLAIN_POSIX"},
    "musl": {"CC": "musl-gcc", "CFLAGS": "-O0 -Werror"},  # which has no kernel headers
    "arm": {"CC": "aarch64-linux-gnu-gcc", "CFLAGS": "-O3 -Werror"},
}


def command(program, variant):
    launcher = []
    if "san" in variant:
        # The sanitizers' shadow memory cannot cope with the address randomisation of new kernels.
        launcher = ["setarch", platform.machine(), "-R"]
    elif variant == "arm":
        launcher = ["qemu-aarch64", "-L", "/usr/aarch64-linux-gnu"]
    require(VARIANTS[variant].get("CC", "cc"), *launcher[:1])
    return [*launcher, build(program, variant, **VARIANTS[variant])]


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


@pytest.mark.parametrize("program", PROGRAMS)
@pytest.mark.parametrize(
    "variant", ["release", *map(slow, ["asan", "tsan", "posix", "musl", "arm"])]
)
def test_program(variant, program):
    assert run(*command(program, variant)).stderr == ""


@pytest.mark.slow
@pytest.mark.parametrize("target", ["aarch64-macos", "x86_64-macos"])
def test_it_builds_for_macos(target):
    compiler = f"{sys.executable} -m ziglang cc -target {target}"
    library = build("libpyhog.so", target, CC=compiler, CFLAGS="-O0 -g0 -Werror -fno-sanitize=all")
    assert library.read_bytes()[:4] == b"\xcf\xfa\xed\xfe"  # Mach-O


@pytest.mark.slow
def test_thread_sanitizer_finds_the_deliberate_races_when_they_are_not_exempt():
    report = run(*command("test_solve", "tsan-strict"), status=None).stderr
    assert "ThreadSanitizer: data race" in report


def encode(case):
    X, settings = case.X, case.settings
    arrays = [X.data, X.indptr, X.indices] if scipy.sparse.issparse(X) else [X]
    numbers = [
        *X.shape,
        arrays[0].size,
        X.dtype.itemsize,
        arrays[1].itemsize if arrays[1:] else 0,
        ["squared", "logistic"].index(settings["loss"]),
        ["buffered", "hogwild", "synchronous"].index(case.mode),
        int(isinstance(settings["step"], pyhog.Backoff)),
        settings["step"].alpha,
        *(settings[name] for name in ("l2", "burn_in", "batch_size", "epochs")),
    ]
    line = " ".join(map(repr, numbers)) + "\n"
    return line.encode() + b"".join(array.tobytes() for array in (case.y, *arrays))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("variant", "kernel"),
    [("arm", "neon"), *(("asan", kernel) for kernel in pyhog.kernels())],
)
def test_other_builds_match_numpy_step_for_step(variant, kernel):
    replay = command("replay", variant)
    cases = [case for settings in reference.VARIANTS for case in reference.cases(*settings)]
    output = run(*replay, kernel, input=b"".join(map(encode, cases)), text=False).stdout
    ends = np.cumsum([2 * case.X.shape[1] for case in cases])
    for case, answer in zip(cases, np.split(np.frombuffer(output), ends[:-1]), strict=True):
        case.check(*answer.reshape(2, -1))


@pytest.mark.slow
@pytest.mark.skipif(platform.machine() != "x86_64", reason="needs an x86-64 build")
@pytest.mark.parametrize("cpu", ["Nehalem", "Haswell"])
def test_the_same_binary_runs_on_older_cpus(cpu):
    require("qemu-x86_64")
    done = run("qemu-x86_64", "-cpu", cpu, build("test_solve"))
    assert "test_solve.c" not in done.stderr


@pytest.mark.skipif(
    (sys.platform, platform.machine()) != ("linux", "x86_64"), reason="needs Linux on x86-64"
)
def test_the_kernels_are_those_that_the_system_says_it_can_run():
    flags = set(Path("/proc/cpuinfo").read_text().split())
    needs = {
        "avx512": {"avx512f", "avx512vl", "avx512dq"},
        "avx2": {"avx2", "fma"},
        "portable": set(),
    }
    assert list(pyhog.kernels()) == [name for name in needs if needs[name] <= flags]


def test_the_example_in_the_docs_builds_against_an_install(tmp_path):
    require("pkg-config")
    run("make", "install", f"PREFIX={tmp_path}")
    page = (ROOT / "docs/c-library.md").read_text()
    (tmp_path / "example.c").write_text(re.search(r"```c\n(.*?)```", page, re.DOTALL)[1])
    compile_line = re.search(r"^cc .*", page, re.MULTILINE)[0]
    paths = {"PKG_CONFIG_PATH": f"{tmp_path}/lib/pkgconfig", "LD_LIBRARY_PATH": f"{tmp_path}/lib"}
    script = f"{compile_line} -Wall -Wextra -Wpedantic -Werror && ./example"
    done = run("sh", "-c", script, cwd=tmp_path, env=os.environ | paths)
    assert done.stdout == "x = (2.00, -1.00)\n"
    assert done.stdout in page


def test_the_library_exports_its_header_and_keeps_no_state():
    require("nm")
    header = "".join(path.read_text() for path in ROOT.glob("csrc/*/pyhog*.h"))
    symbols = run("nm", "-D", ROOT / "pyhog/libpyhog.so").stdout
    declared = set(re.findall(r"^\w[\w *]*\b(pyhog_\w+)\(", header, re.MULTILINE))
    assert set(re.findall(r" T (\w+)", symbols)) == declared
    assert not re.search(r" U (abort|exit|puts|f?printf|__assert_fail|rand|signal)\b", symbols)
    objects = (ROOT / "build/release/csrc").rglob("*.o")
    listing = run("nm", "-f", "sysv", *objects).stdout
    writable = set(re.findall(r"^([^ |]*).*\|\.t?(?:bss|data)$", listing, re.M))
    assert writable <= {"has_avx2", "has_avx512"}  # set as the library loads
