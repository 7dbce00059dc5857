"""python -m harness.paper: its data, downloads, resuming and report."""

import gzip
import hashlib
import http.server
import json
import sys
import threading

import numpy as np
import pytest

import pyhog
from harness import optimum
from harness.paper import __main__ as command
from harness.paper import datasets, downloads, measure, remedies
from harness.problem import Problem
from tests.support import SAMPLES, make_data, shared

CONTENT = b"1,2,3\n" * 1000


class Handler(http.server.BaseHTTPRequestHandler):
    def do_GET(self):
        self.send_response(404 if self.path == "/absent" else 200)
        self.send_header("Content-Length", str(len(CONTENT)))
        self.end_headers()
        self.wfile.write({"/cut": CONTENT[:99], "/altered": CONTENT[::-1]}.get(self.path, CONTENT))

    def log_message(self, *_):
        pass


@pytest.fixture
def source(monkeypatch):
    monkeypatch.setenv("no_proxy", "*")
    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        digest = hashlib.sha256(CONTENT).hexdigest()
        yield lambda path: downloads.Source(
            "a.gz", f"http://127.0.0.1:{server.server_port}/{path}", digest
        )
        server.shutdown()


def test_a_download_happens_once(source, tmp_path):
    downloads.fetch(source("whole"), tmp_path)
    downloads.fetch(source("absent"), tmp_path)
    assert [(path.name, path.read_bytes()) for path in tmp_path.iterdir()] == [("a.gz", CONTENT)]


@pytest.mark.parametrize(
    ("path", "cause"), [("absent", "404"), ("cut", "early"), ("altered", "SHA-256")]
)
def test_a_failed_download_leaves_nothing(source, tmp_path, path, cause):
    with pytest.raises(OSError, match=cause):
        downloads.fetch(source(path), tmp_path)
    assert not list(tmp_path.iterdir())


def official(folder, name, *texts):
    for source, text in zip(downloads.SOURCES[name], texts, strict=True):
        (folder / source.name).write_bytes(gzip.compress(text.encode()))
    return datasets.load(name, datasets.locate(name, None, folder), 999)


def test_official_forest(tmp_path):
    problem = official(tmp_path, "forest", "10,0,7,2\n30,1,7,1\n15,0,7,7\n")
    assert problem.X.tolist() == [[-1, -1, -1], [1, 1, -1], [-0.5, -1, -1]]
    assert problem.y.tolist() == [1, -1, -1]


def test_official_higgs(tmp_path):
    problem = official(tmp_path, "higgs", "".join(f"{n % 2}.0e+00,{n},{-n}\n" for n in range(10)))
    assert problem.X.indices.reshape(10, 2).tolist() == [[n // 2, 9 - n // 2] for n in range(10)]
    assert problem.y.tolist() == [-1, 1] * 5


def test_official_rcv1(tmp_path):
    topics = "CCAT 26 1\nC15 27 1\nGCAT 26 1\nCCAT 29 1\n"
    problem = official(
        tmp_path, "rcv1", topics, "26  1:0.5 47236:0.1\n", "27  2:0.3\n", "28  3:1\n", "29  1:.2\n"
    )
    assert problem.y.tolist() == [1, -1, -1, 1]
    assert (problem.X.indices.tolist(), set(problem.X.data)) == ([0, 47235, 1, 2, 0], {1})


def test_a_truncated_official_file(tmp_path):
    (tmp_path / "covtype.data.gz").write_bytes(gzip.compress(CONTENT)[:-9])
    with pytest.raises(ValueError, match="damaged"):
        datasets.load("forest", [tmp_path / "covtype.data.gz"], 999)


@pytest.mark.slow
def test_an_interrupted_run_resumes(tmp_path, monkeypatch, capsys):
    arguments = ["--datasets", "density-1,higgs", "--rows", "3000", "--epochs", "2", "--seeds", "1"]
    monkeypatch.setattr(
        sys, "argv", ["", *arguments, "--cache", str(tmp_path), "--out", str(tmp_path)]
    )
    run, started = measure._run, []

    def interrupted_once(problem, settings, job, best):
        started.append(job)
        if len(started) == 4:
            raise KeyboardInterrupt
        return run(problem, settings, job, best)

    monkeypatch.setattr(measure, "_run", interrupted_once)
    with pytest.raises(KeyboardInterrupt):
        command.main()
    (path,) = tmp_path.glob("*/report.json")
    kept = json.loads(path.read_text())["runs"]
    command.main()
    runs = json.loads(path.read_text())["runs"]
    assert (len(kept), runs[:3]) == (3, kept)
    assert len(runs) == len(set(started)) == len(started) - 1
    assert "Higgs: absent" in capsys.readouterr().out
    assert (
        path.with_suffix(".md").read_text().count(".png)")
        == len(list(path.parent.glob("*.png")))
        == 8
    )


@pytest.mark.slow
def test_the_stored_format_redraws(tmp_path, monkeypatch, capsys):
    (tmp_path / "report.json").write_bytes((SAMPLES / "paper-v1.json").read_bytes())
    monkeypatch.setattr(sys, "argv", ["", "--redraw", str(tmp_path / "report.json")])
    command.main()
    assert "Table 1" in capsys.readouterr().out
    assert (tmp_path / "figure-4.png").read_bytes().startswith(b"\x89PNG")


FILES = {"rcv1": "rcv1_subset.svm.gz", "higgs": "higgs_10k.csv", "forest": "forest.csv.gz"}


@pytest.mark.slow
@pytest.mark.parametrize("name", datasets.NAMES)
def test_64_buffered_workers_stay_within_twice_the_serial_gap(name):
    problem = datasets.load(name, [shared(f"data/{FILES[name]}")] if name in FILES else [], 20_000)
    best = optimum.minimum(problem)

    def gaps(**workers):
        run = pyhog.solve(problem.X, problem.y, loss=problem.loss, l2=problem.l2, **workers)
        return np.array([optimum.objective(problem, x) - best for x in (run.x, run.x_avg)])

    assert (gaps(threads=64, simulate="round-robin") < 2 * gaps(threads=1)).all()


def test_a_smaller_step_or_centring_brings_many_workers_to_the_serial_gap(monkeypatch):
    monkeypatch.setattr(remedies, "ROW_DIVISORS", [1])
    X, y = make_data(4000, 30, "logistic")
    found = list(remedies.measure(Problem("", X / 4 - 1, y, "logistic"), 64, epochs=20, seeds=2))
    none, *cured = (np.mean(each["delayed"]) / np.mean(each["serial"]) for each in found)
    assert max(cured) < 2 < 10 < none
    table = remedies.blocks([each | {"dataset": "forest"} for each in found], 64)[1]
    assert table.rows[0][-1].startswith(f"{none:.2f}")
