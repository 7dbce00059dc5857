"""pyhog.read beside scikit-learn's LIBSVM reader."""

import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import pyhog
from harness.peers.isolation import isolated, timed
from harness.problem import Problem
from harness.records import Record

ROWS_WRITTEN = 13_000
"""Writing is slow, so a larger file repeats these."""


def _seconds(read: Callable[[], object]) -> Iterator[Record]:
    yield timed(read)[1]


def compare(problem: Problem, threads: int, repeats: int) -> Record:
    from sklearn.datasets import dump_svmlight_file, load_svmlight_file

    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "rows.svm")
        dump_svmlight_file(
            problem.X[:ROWS_WRITTEN], problem.y[:ROWS_WRITTEN], str(path), zero_based=False
        )
        text = path.read_bytes()
        with path.open("ab") as file:
            file.writelines([text] * (len(problem.y) // ROWS_WRITTEN - 1))
        readers = {
            "pyhog": partial(pyhog.read, path, threads=threads),
            "sklearn": partial(load_svmlight_file, path),
        }
        runs = [
            {name: isolated(partial(_seconds, read), 600, 60)[0] for name, read in readers.items()}
            for _ in range(repeats)
        ]
        return {"problem": problem.record(), "file_bytes": path.stat().st_size, "runs": runs}
