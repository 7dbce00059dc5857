"""From a CSV file to a saved model: pyhog beside pandas, OneHotEncoder and scikit-learn."""

import pickle
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse

import pyhog
from harness.peers import fits
from harness.peers.isolation import isolated, timed
from harness.peers.solvers import import_peers
from harness.problem import Problem, Vector
from harness.records import Record

FIELDS = ["month", "day", "hour", "carrier", "flight", "tailnum", "origin", "dest"]
LABEL = "late"
READERS: dict[str, dict[str, Any]] = {
    f"{engine} engine{', categories' * coded}": {"engine": engine}
    | ({"dtype": dict.fromkeys(FIELDS, "category") | {LABEL: float}} if coded else {})
    for engine, coded in product(("c", "pyarrow"), (False, True))
}
SOLVERS: dict[str, dict[str, Any]] = {
    "liblinear": {"solver": "liblinear"},
    "liblinear dual": {"solver": "liblinear", "dual": True},
    **{name: {"solver": name} for name in ("lbfgs", "newton-cg", "sag", "saga")},
}

Fitted = Callable[[], tuple[list[str], Vector]]
"""Gives the columns' names as pyhog has them, and the coefficients with the intercept last."""


def write_flights(source: Path, path: Path, copies: int) -> list[str]:
    """Every row and column, and a label, which a flight that never arrived lacks."""
    import pandas as pd

    table = pd.read_csv(source, dtype=str, keep_default_na=False)
    delays = pd.to_numeric(table["arr_delay"], errors="coerce")
    table[LABEL] = np.select([delays > 15, delays <= 15], ["1", "0"], "NA")
    rows = table.to_csv(index=False, header=False).encode()
    with path.open("wb") as file:
        file.writelines([",".join(table).encode() + b"\n", *[rows] * copies])
    return list(table)


def _by_pyhog(path: Path, header: list[str], threads: int) -> Fitted:
    others = [name for name in header if name not in (*FIELDS, LABEL)]
    data = pyhog.read(path, target=LABEL, ignore=others, categorical=FIELDS, threads=threads)
    model = pyhog.fit(data, loss="logistic", l2=1 / data.X.shape[0], threads=threads)
    model.save(path.with_name("model"))
    return lambda: (list(model.names or ()), np.append(model.coef, model.intercept))


def _encoded(path: Path, reader: str) -> tuple[Any, Any, Any]:
    import pandas as pd
    from sklearn.preprocessing import OneHotEncoder

    table = pd.read_csv(path, usecols=[*FIELDS, LABEL], **READERS[reader]).dropna(subset=LABEL)
    encoder = OneHotEncoder(handle_unknown="ignore")
    return encoder, encoder.fit_transform(table[FIELDS]), table[LABEL].to_numpy()


def _names(encoder: Any) -> list[str]:
    pairs = zip(FIELDS, encoder.categories_, strict=True)
    return [f"{field}={level}" for field, levels in pairs for level in levels]


def _solved(X: Any, y: Any, solver: str, effort: int) -> Any:
    from sklearn.linear_model import LogisticRegression

    settings = {"max_iter": effort, "tol": 1e-14, "random_state": 0}
    return LogisticRegression(**settings, **SOLVERS[solver]).fit(X, y)


def _by_peers(path: Path, reader: str, solver: str, effort: int) -> Fitted:
    encoder, X, y = _encoded(path, reader)
    model = _solved(X, y, solver, effort)
    path.with_name("model").write_bytes(pickle.dumps((encoder, model)))
    return lambda: (_names(encoder), np.append(model.coef_, model.intercept_))


class _Judge:
    """Every model's gap, on rows that pandas and scikit-learn encoded."""

    def __init__(self, path: Path) -> None:
        encoder, self.X, self.y = _encoded(path, next(iter(READERS)))
        X, signs = scipy.sparse.csr_array(self.X), 2.0 * self.y - 1
        self.problem = Problem("flights CSV", X, signs, "logistic", 1 / len(signs))
        self._names, self._best = _names(encoder), fits.least_objective(self.problem)

    def gap(self, x: Vector, names: list[str] | None = None) -> float:
        if names is not None:
            places = {name: place for place, name in enumerate(names)}
            x = x[[*(places[name] for name in self._names), -1]]
        return fits.relative_gap(self.problem, x, self._best)

    def search(self, solver: str, limit: float) -> Iterator[Record]:
        def attempt(effort: int) -> Record:
            model, cost = timed(partial(_solved, self.X, self.y, solver, effort))
            gap = self.gap(np.append(model.coef_, model.intercept_))
            return {"effort": effort, "gap": gap, **cost}

        return fits.search(attempt, limit)


def _run(pipeline: Callable[[], Fitted], judge: _Judge | None) -> Record:
    def steps() -> Iterator[Record]:
        # Memory is from the first call, since pyarrow keeps what it frees; time from the second.
        memory = timed(pipeline)[1]["extra_bytes"]
        fitted, cost = timed(pipeline)
        names, x = fitted()
        yield cost | {"extra_bytes": memory} | ({"gap": judge.gap(x, names)} if judge else {})

    return isolated(steps, 600, 60)[0]


def compare(source: Path, threads: int, repeats: int, limit: float) -> Record:
    import_peers(["scikit-learn"])
    with tempfile.TemporaryDirectory() as folder:
        path, larger = Path(folder, "flights.csv"), Path(folder, "ten-times.csv")
        header = write_flights(source, path, 1)
        write_flights(source, larger, 10)
        judge = _Judge(path)
        searches = {
            name: isolated(partial(judge.search, name, limit), 60, 1.5 * limit) for name in SOLVERS
        }
        reached = {name: each for name in SOLVERS if (each := fits.cheapest(searches[name]))}
        fastest = sorted(reached, key=lambda name: reached[name]["seconds"])[:1]
        pipelines = {"pyhog": partial(_by_pyhog, path, header, threads)} | {
            f"{reader}, {name}": partial(_by_peers, path, reader, name, reached[name]["effort"])
            for reader, name in product(READERS, fastest)
        }
        runs = [
            {name: _run(pipeline, judge) for name, pipeline in pipelines.items()}
            | {"ten times": _run(partial(_by_pyhog, larger, header, threads), None)}
            for _ in range(repeats)
        ]
        return {
            "problem": judge.problem.record(),
            "file_bytes": path.stat().st_size,
            "versions": {name: fits.version(name) for name in ("pandas", "scikit-learn")},
            "searches": searches,
            "runs": runs,
        }
