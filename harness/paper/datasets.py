"""The paper's seven problems. The real ones come from their official files, or from a user's copy
with the label first."""

import gzip
import zlib
from collections.abc import Callable, Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from harness import problem, synthetic
from harness.paper.downloads import SOURCES
from harness.problem import Problem, Vector

DENSITIES = {"density-0.005": 0.005, "density-0.01": 0.01, "density-0.2": 0.2, "density-1": 1.0}
REAL = {"rcv1": "RCV1", "higgs": "Higgs", "forest": "Forest"}
NAMES = (*DENSITIES, *REAL)
RCV1_COLUMNS, HIGGS_ROWS, HIGGS_BINS = 47_236, 10**6, 5

Rows = tuple[Any, Vector]


def _lines(path: Path) -> Iterator[str]:
    try:
        with gzip.open(path, "rt", encoding="ascii") as file:
            yield from file
    except (EOFError, zlib.error, gzip.BadGzipFile, UnicodeError) as error:
        raise ValueError(f"{path} is damaged; delete it and download it again: {error}") from None


def _official_forest(paths: list[Path]) -> Rows:
    table = np.loadtxt(_lines(paths[0]), delimiter=",")
    return table[:, :-1], (table[:, -1] == 2).astype(np.float64)


def _official_higgs(paths: list[Path]) -> Rows:
    table = np.loadtxt(islice(_lines(paths[0]), HIGGS_ROWS), delimiter=",")
    return table[:, 1:], table[:, 0]


def _official_rcv1(paths: list[Path]) -> Rows:
    """A line starts with a document's id, not its label; the topics are in a file of their own."""
    ccat = {line.split()[1] for line in _lines(paths[0]) if line.startswith("CCAT ")}
    labels, terms = [], []
    for line in (line for path in paths[1:] for line in _lines(path) if line.strip()):
        document, *entries = line.replace(":", " ").split()
        labels.append(document in ccat)
        terms.append(np.array(entries[::2], np.int32) - 1)
    offsets = np.cumsum([0, *map(len, terms)], dtype=np.int32)
    parts = np.ones(offsets[-1]), np.concatenate(terms), offsets
    return scipy.sparse.csr_array(parts, shape=(len(labels), RCV1_COLUMNS)), np.array(labels, float)


def _dense(X: Any) -> Any:
    return X.toarray() if scipy.sparse.issparse(X) else X


def _to_unit_range(X: Any) -> Any:
    low, span = _dense(X).min(axis=0), np.ptp(_dense(X), axis=0)
    return np.ascontiguousarray(2 * (_dense(X) - low) / np.where(span > 0, span, 1) - 1)


def _to_quantile_bins(X: Any) -> Any:
    X = _dense(X)
    edges = np.quantile(X, np.arange(1, HIGGS_BINS) / HIGGS_BINS, axis=0)
    bins = sum(edge < X for edge in edges) + HIGGS_BINS * np.arange(X.shape[1])
    offsets = np.arange(0, X.size + 1, X.shape[1], dtype=np.int32)
    parts = np.ones(X.size), bins.ravel().astype(np.int32), offsets
    return scipy.sparse.csr_array(parts, shape=(len(X), HIGGS_BINS * X.shape[1]))


def _to_binary(X: Any) -> Any:
    return scipy.sparse.csr_array(X != 0, dtype=np.float64)


_RECIPES: dict[str, tuple[Callable[[list[Path]], Rows], Callable[[Any], Any]]] = {
    "forest": (_official_forest, _to_unit_range),
    "higgs": (_official_higgs, _to_quantile_bins),
    "rcv1": (_official_rcv1, _to_binary),
}


def locate(name: str, own_copy: Path | None, cache: Path) -> list[Path] | None:
    """The user's file, or the official ones, in the cache or beside the path given."""
    official = [source.name for source in SOURCES[name]]
    if own_copy and not own_copy.exists():
        raise FileNotFoundError(f"--{name}: there is no {own_copy}")
    if own_copy and own_copy.is_file() and own_copy.name not in official:
        return [own_copy]
    folder = cache if not own_copy else own_copy if own_copy.is_dir() else own_copy.parent
    missing = [file for file in official if not (folder / file).exists()]
    if missing and own_copy:
        raise FileNotFoundError(f"--{name}: there is no {folder / missing[0]}")
    return None if missing else [folder / file for file in official]


def drawn_rows(rows: int, count: int) -> NDArray[np.int64]:
    """The same ones on every run, in their order."""
    return np.sort(np.random.default_rng(0).choice(rows, count, replace=False))


def load(name: str, paths: list[Path], most_rows: int, cpus: list[int] | None = None) -> Problem:
    if name in DENSITIES:
        # Dense rows cost the most, so the sparser problems can afford more of them.
        rows = min(10**6, most_rows // 2 if DENSITIES[name] > 0.1 else most_rows)
        return synthetic.regression(rows, 1000, density=DENSITIES[name], cpus=cpus)
    read_official, prepare = _RECIPES[name]
    X, y = (
        read_official(paths) if paths[0].name == SOURCES[name][0].name else problem.read(paths[0])
    )
    if len(y) > most_rows:
        kept = drawn_rows(len(y), most_rows)
        X, y = X[kept], y[kept]
    # Without a penalty, RCV1 and Forest have directions in which the loss falls for ever.
    return Problem(
        f"{REAL[name]} from {paths[-1].name}", prepare(X), problem.signs(y), "logistic", 1 / len(y)
    )
