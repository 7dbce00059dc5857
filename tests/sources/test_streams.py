"""fit on data that it sees a block at a time."""

import json
import shutil
import sys
import threading
import tracemalloc
import warnings

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import expit
from sklearn.datasets import dump_svmlight_file

import pyhog
from pyhog._machine import limits
from pyhog._optimise import plan
from pyhog._sources import blocks, mapped, rows
from tests import truth
from tests.optimise.test_fit import hard_cases
from tests.support import LOSSES, chunked, make_data, python


@pytest.fixture
def small_blocks(monkeypatch):
    monkeypatch.setattr(blocks, "BLOCK_VALUES", 20_000)
    monkeypatch.setattr(mapped, "CHUNK_VALUES", 2000)


@pytest.mark.parametrize(("X", "y", "problem"), list(hard_cases()))
@pytest.mark.slow
def test_hard_cases_sorted_by_label(X, y, problem, small_blocks):
    order, rest = y.argsort(), dict(problem)
    columns = [y, *([rest.pop("sample_weight")] if "sample_weight" in rest else [])]
    for form, tol in [(np.array, 1e-4), (sp.csr_array, 1e-9)]:
        chunks = chunked(7, form(X[order]), *(column[order] for column in columns))
        model = pyhog.fit(chunks.__iter__, tol=tol, **rest)
        assert model.converged
        assert truth.relative_gap(model, X, y, **problem) < 2 * tol


@settings(max_examples=60)
@given(
    seed=st.integers(0, 10**6),
    shape=st.tuples(st.sampled_from([50, 500, 5000]), st.sampled_from([1, 3, 10])),
    tol=st.sampled_from([1e-2, 1e-4, 1e-8]),
)
@pytest.mark.slow
def test_no_false_claim_of_convergence(seed, shape, tol):
    X, y, problem = truth.awkward_problem(seed, *shape)
    with pytest.MonkeyPatch.context() as patch, warnings.catch_warnings(action="ignore"):
        patch.setattr(blocks, "BLOCK_VALUES", 20_000)
        model = pyhog.fit(X, y, tol=tol, stream=True, threads=1, **problem)
    assert not model.converged or truth.relative_gap(model, X, y, **problem) <= 10 * tol


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("density", [None, 0.1])
def test_column_steps_reach_the_optimum(density, loss, small_blocks, monkeypatch):
    monkeypatch.setattr(plan, "ALWAYS_WHITEN", 0)
    monkeypatch.setattr(plan, "NEVER_WHITEN", 0)
    X, y = make_data(4000, 60, loss, density)
    X, y = abs(X)[y.argsort()], np.sort(y)
    model = pyhog.fit(chunked(9, X, y).__iter__, loss=loss, l2=1e-3, tol=1e-8)
    assert truth.relative_gap(model, X, y, loss=loss, l2=1e-3) < 2e-8


@pytest.mark.parametrize("loss", LOSSES)
def test_it_is_the_model_of_all_the_rows(loss, small_blocks):
    X, y = make_data(9000, 4, loss)
    frame, weights = pd.DataFrame(X, columns=list("abcd")), np.arange(9000) // 1000 * 1e300
    y = np.where(y > 0, "yes", "no") if loss == "logistic" else y
    options = {"loss": loss, "l2": 0.01, "stderr": True, "tol": 1e-12}
    whole = pyhog.fit(frame, y, sample_weight=weights, **options)
    model = pyhog.fit([(frame[:0], y[:0], []), *chunked(50, frame, y, weights)], **options)
    np.testing.assert_allclose(model.coef, whole.coef, atol=1e-5)
    np.testing.assert_allclose(model.covariance, whole.covariance, rtol=1e-3, atol=1e-9)
    assert (model.names, model.rows) == (("a", "b", "c", "d"), 8000)
    np.testing.assert_equal(model.classes, whole.classes)


def test_a_source_may_reuse_its_buffer_and_keeps_its_thread(small_blocks):
    X, y = make_data(5000, 3)
    threads = set()

    def source():
        buffers = np.empty((100, 3)), np.empty(100)
        for buffers[0][:], buffers[1][:] in chunked(50, X, y):
            threads.add(threading.current_thread())
            yield buffers

    assert truth.relative_gap(pyhog.fit(source), X, y, loss="squared") < 1e-4
    assert threads == {threading.current_thread()}


def test_the_next_block_is_read_while_one_trains(small_blocks, monkeypatch):
    chunks = chunked(20, *make_data(9000, 20, "logistic"))
    read_on, epoch, waits = threading.Event(), rows.Rows.epoch, []

    def source():
        for number, chunk in enumerate(chunks):
            (read_on.set if number else read_on.clear)()
            yield chunk

    def epoch_once_more_is_read(*arguments, **options):
        waits.append(bool(waits) or read_on.wait(20))
        return epoch(*arguments, **options)

    monkeypatch.setattr(rows.Rows, "epoch", epoch_once_more_is_read)
    pyhog.fit(source, loss="logistic")
    assert waits[0]


def test_an_epoch_takes_a_sequence_in_random_order(small_blocks):
    asked = []

    class Watched(list):
        def __getitem__(self, number):
            asked.append(number)
            return super().__getitem__(number)

    pyhog.fit(Watched(chunked(40, *make_data(9000, 20, "logistic"))), loss="logistic")
    assert sorted(asked[:40]) == list(range(40)) != asked[:40]


def generated(count):
    def source():
        for seed in range(count):
            random = np.random.default_rng(seed)
            X = random.standard_normal((1000, 5))
            yield X, random.random(1000) < expit(X[:, 0])

    return source


@pytest.mark.slow
def test_memory_does_not_grow_with_the_rows(small_blocks):
    peaks = []
    for count in (3, 5, 40):
        tracemalloc.start()
        pyhog.fit(generated(count), loss="logistic", stderr=True)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < peaks[1] + 4 * 35_000  # half of one number for each row


GOOD = np.ones((3, 2)), [0, 1, 0]


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        (iter([GOOD]), "only once"),
        ([[1, 2], [3, 4]], "needs y"),
        ("data.csv", "needs y"),
        ([], "no rows"),
        ([GOOD, (np.ones((3, 5)), [0, 1, 0])], "2 columns in one part, and 5"),
        ([GOOD, (sp.csr_array(GOOD[0]), GOOD[1])], "sparse in one part"),
        ([GOOD, (*GOOD, [1, 1, 1])], "has none"),
        ([GOOD, ([[1, 1], [1, np.nan]], [0, 1])], "NaN in row 4"),
        ([GOOD, (sp.csr_array([[1, np.nan]]), [1])], "NaN in row 3"),
        ([(GOOD[0], [1, 1, 1])] * 2, "only one class"),
        (lambda: [(np.random.default_rng().random((3, 2)), GOOD[1])], "values changed"),
        (lambda once=iter([GOOD]): once, "number of rows changed"),  # noqa: B008
    ],
)
def test_bad_sources(source, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        pyhog.fit(source, loss="logistic")


@pytest.mark.parametrize("mode", ["r", "r+", "c"])
def test_a_mapped_array_streams_when_it_outgrows_memory(mode, tmp_path, small_blocks, monkeypatch):
    X, y = make_data(20_000, 4)
    np.save(tmp_path / "X.npy", X)
    on_disk = np.load(tmp_path / "X.npy", mmap_mode=mode)
    if mode != "r":
        on_disk[:, 0] = X[:, 0] = X[:, 0] + y
    assert not mapped.outgrows_memory(on_disk)
    monkeypatch.setattr(limits, "usable_memory", lambda: X.nbytes)
    assert mapped.outgrows_memory(on_disk[10:])
    assert not mapped.outgrows_memory(X)
    assert truth.relative_gap(pyhog.fit(on_disk, y), X, y, loss="squared") < 1e-4
    np.testing.assert_array_equal(on_disk, X)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["rows.svm", "rows.csv.gz", "rows.parquet"])
def test_the_command_streams_each_format_to_the_same_model(name, tmp_path):
    X, y = make_data(30_000, 5, "logistic", density=0.5)
    X, y, path = X[y.argsort()], np.sort(y), tmp_path / name
    if name.endswith("svm"):
        dump_svmlight_file(X, y, str(path), zero_based=False)
    else:
        frame = pd.DataFrame(
            {"y": np.where(y > 0, "b", "a")} | dict(zip("pqrst", X.toarray().T, strict=True))
        )
        (frame.to_parquet if name.endswith("parquet") else frame.to_csv)(path, index=False)
    command = ["-m", "pyhog", "fit", path, "--json", "--stderr", "--tol", "1e-10"]
    whole, streamed = (json.loads(python(*command, *more).stdout) for more in ([], ["--stream"]))
    for field in whole.keys() - {"epochs"}:
        assert streamed[field] == pytest.approx(whole[field], abs=1e-4), field


def test_a_full_disk_is_named(tmp_path):
    (tmp_path / "rows.svm").write_text("1 1:1\n0 1:2\n" * 9000)
    limit = "resource.setrlimit(resource.RLIMIT_FSIZE, (999, 999))"
    script = f"import resource, pyhog._cli; {limit}; pyhog._cli.main()"
    done = python("-c", script, "fit", tmp_path / "rows.svm", "--stream", status=1)
    assert "set TMPDIR" in done.stderr


CAPPED = """
import re, resource, sys, numpy as np, scipy.linalg, pyhog, pyhog._cli
def status(field):
    return int(re.search(field + r":\\s*(\\d+)", open("/proc/self/status").read())[1]) << 10
cap = int(sys.argv.pop(1))
resource.setrlimit(resource.RLIMIT_DATA, (cap, cap))
try:
    if sys.argv[1] == "fit":
        pyhog._cli.main()
    X, y = (np.load(name, mmap_mode="r") for name in sys.argv[1:])
    print('{"objective": %r}' % pyhog.fit(X, y, loss="logistic", l2=1e-6).objective)
finally:
    print(status("VmHWM"), file=sys.stderr)
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux")
@pytest.mark.parametrize("kind", ["libsvm", "mapped"])
def test_four_times_an_enforced_cap_sorted_by_label(kind, tmp_path):
    """Each class's rows are repeated, which leaves the optimum where it was."""
    if min(shutil.disk_usage(folder).free for folder in (tmp_path, "/var/tmp")) < 3e9:
        pytest.skip("needs 3 GB of free disk")
    cap, (X, y) = 320 << 20, make_data(4000, 50, "logistic")
    X = X * np.logspace(-2, 2, 50) + 1
    best = truth.minimum(X, y, loss="logistic", l2=1e-6)
    classes = [X[y == label] for label in (-1, 1)]
    if kind == "libsvm":
        for each, label in zip(classes, (-1, 1), strict=True):
            dump_svmlight_file(each, [label] * len(each), str(tmp_path / f"{label}.svm"))
        pieces = [(tmp_path / f"{label}.svm").read_bytes() for label in (-1, 1)]
        command = ["fit", tmp_path / "X", "--stream", "--json", "--l2", "1e-6", "--threads", "2"]
    else:
        pieces, command = [each.tobytes() for each in classes], [tmp_path / "X", tmp_path / "y.npy"]
    repeats = 4 * cap // sum(map(len, pieces)) + 1
    with (tmp_path / "X").open("wb") as file:
        if kind == "mapped":
            header = {"descr": "<f8", "fortran_order": False, "shape": (repeats * 4000, 50)}
            np.lib.format.write_array_header_1_0(file, header)
            np.save(tmp_path / "y.npy", np.sort(y).astype(np.int8).repeat(repeats))
        file.writelines(piece for piece in pieces for _ in range(repeats))
    done = python("-c", CAPPED, cap, *command)
    (tmp_path / "X").unlink()
    assert json.loads(done.stdout)["objective"] / best - 1 == pytest.approx(0, abs=2e-4)
    assert int(done.stderr.split()[-1]) < cap


def test_a_block_has_work_for_many_threads(monkeypatch):
    monkeypatch.setattr(blocks, "BLOCK_VALUES", 1 << 14)
    monkeypatch.setattr("pyhog._binding.passes.VALUES_PER_THREAD", 1 << 11)
    monkeypatch.setattr("pyhog._machine.limits.cpu_count", lambda: 32)
    assert pyhog.fit(chunked(5, *make_data(9000, 20)), threads=32).threads == 32
