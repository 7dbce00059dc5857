"""The calls, nearly all on generated data."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse
from scipy.signal import lfilter

from harness import problem
from harness.problem import Vector


@dataclass(frozen=True)
class Call:
    X: Any
    """An array, a CSR matrix or a pandas frame."""
    y: Vector
    loss: str
    """As `fit` names it, or "multinomial"."""
    l2: float = 0.0
    l1s: tuple[float, ...] = ()
    """One, or those of a path."""
    folds: int = 0


def _outcomes(z: Vector, loss: str) -> Vector:
    random, z = np.random.default_rng(1), (z - z.mean()) / z.std()
    if loss == "multinomial":
        return np.asarray(random.gumbel(3 * z).argmax(axis=1), np.float64)
    if loss == "poisson":
        return np.asarray(random.poisson(np.exp(0.5 + z / 2)), np.float64)
    if loss in ("logistic", "squared_hinge", "hinge"):
        return np.asarray(np.sign(random.logistic(3 * z)))
    has_tails = loss in ("huber", "quantile")
    return np.asarray(
        3 * z + (random.standard_t(2, len(z)) if has_tails else random.normal(0, 2, len(z)))
    )


def _with_outcomes(X: Any, loss: str, classes: int = 1, used: float = 1) -> Call:
    random = np.random.default_rng(2)
    coef = random.normal(size=(X.shape[1], classes)) * (random.random((X.shape[1], 1)) < used)
    return Call(X, _outcomes((X @ coef).squeeze(), loss), loss, 1 / X.shape[0])


def pupils(rows: int, loss: str, switching: float) -> Call:
    """Eight marks for each pupil, who changes school at that rate; 40 pupils to a school."""
    import pandas as pd

    random, count = np.random.default_rng(0), rows // 8
    schools = random.integers(count // 40 + 2, size=(count, 8))
    last_switch = np.maximum.accumulate((random.random(schools.shape) < switching) * range(8), 1)
    school, pupil = np.take_along_axis(schools, last_switch, 1).ravel(), np.arange(8 * count) // 8
    hours, effects = random.gamma(4, size=len(pupil)), random.normal(size=(2, count + 2))
    frame = pd.DataFrame({"pupil": pupil, "school": school}).astype("category")
    z = hours / 4 + effects[0, pupil] + effects[1, school]
    return Call(frame.assign(hours=hours), _outcomes(z, loss), loss)


def documents(rows: int, loss: str, classes: int = 1, *, tf_idf: bool = True) -> Call:
    """Of uneven lengths, in 30,000 words that follow Zipf's law, with some for each topic."""
    random, words = np.random.default_rng(0), 30_000
    places = np.repeat(np.arange(rows), 5 + random.lognormal(4, 0.9, rows).astype(int))
    ranks = (words ** random.random(len(places))).astype(int) - 1
    shift = random.integers(100, words, 50)[places % 50] * (random.random(len(places)) < 0.3)
    cells = places, (ranks + shift) % words
    X = scipy.sparse.csr_matrix((np.ones(len(places)), cells), (rows, words))
    if tf_idf:
        X.data *= np.log(rows / np.bincount(X.indices)[X.indices]) + 1
        X.data /= np.repeat(np.sqrt(np.add.reduceat(X.data**2, X.indptr[:-1])), np.diff(X.indptr))
    return _with_outcomes(X, loss, classes)


def orders(rows: int, loss: str) -> Call:
    """Five fields of 12 to 20,000 levels, as indicators."""
    random, sizes = np.random.default_rng(0), np.array([12, 90, 700, 4000, 20_000])
    levels = (sizes * random.random((rows, 5)) ** 3).astype(int) + sizes.cumsum() - sizes
    offsets = np.arange(0, levels.size + 1, 5)
    X = scipy.sparse.csr_matrix(
        (np.ones(levels.size), levels.ravel(), offsets), (rows, sizes.sum())
    )
    return _with_outcomes(X, loss)


def signals(rows: int, columns: int, loss: str, classes: int = 1, used: float = 1) -> Call:
    """Dense, with each column correlated 0.7 with the one before."""
    noise = np.random.default_rng(0).standard_normal((rows, columns))
    X = np.ascontiguousarray(lfilter([0.51**0.5], [1, -0.7], noise, axis=1))
    return _with_outcomes(X / columns**0.5 if classes > 3 else X, loss, classes, used)


def weak(call: Call, factor: float) -> Call:
    return Call(call.X, call.y, call.loss, call.l2 / factor)


def framed(call: Call) -> Call:
    import pandas as pd

    return Call(pd.DataFrame(np.asfortranarray(call.X)), call.y, call.loss, call.l2)


def lasso(call: Call, share: float, count: int = 1, folds: int = 0) -> Call:
    """Down to that share of the l1 that would leave only the intercept."""
    slopes = (call.y - call.y.mean()) / (2 if call.loss == "logistic" else 1)
    l1s = np.abs(slopes @ call.X).max() / len(slopes) * np.geomspace(share, 1, count)[::-1]
    return Call(call.X, call.y, call.loss, 0, tuple(l1s.tolist()), folds)


def from_file(path: Path, loss: str) -> Call:
    X, y = problem.read(path)
    return Call(scipy.sparse.csr_matrix(X), problem.signs(y), loss, 1 / len(y))


def calls(
    rows: Callable[[int], int], rcv1: Path | None = None
) -> dict[tuple[str, str], Callable[[], Call]]:
    """By group and name. `rows` may lower a count."""
    text, tall, dense = partial(documents, rows(25_000)), rows(320_000), rows(24_000)
    genes = partial(signals, 400, rows(15_000), used=0.003)
    sensors = partial(signals, rows(40_000), 400, used=0.1)
    return {
        ("factors", "least squares, few switches"): lambda: pupils(tall, "squared", 0.02),
        ("factors", "least squares, many switches"): lambda: pupils(tall, "squared", 0.5),
        ("factors", "Poisson"): lambda: pupils(tall, "poisson", 0.2),
        ("classes", "12, of text"): lambda: text("multinomial", 12),
        ("classes", "12, of raw counts"): lambda: text("multinomial", 12, tf_idf=False),
        ("classes", "60, of dense rows"): lambda: signals(dense, 256, "multinomial", 60),
        ("sparse", "Poisson, indicators"): lambda: orders(tall, "poisson"),
        ("sparse", "Huber, indicators"): lambda: orders(tall, "huber"),
        ("sparse", "ridge, indicators"): lambda: orders(tall, "squared"),
        ("sparse", "ridge, text"): lambda: text("squared"),
        ("sparse", "squared hinge, text"): lambda: text("squared_hinge"),
        ("sparse", "squared hinge, raw counts"): lambda: text("squared_hinge", tf_idf=False),
        ("sparse", "logistic, text, weak l2"): lambda: weak(text("logistic"), 1000),
        ("dense", "logistic"): lambda: signals(dense, 1500, "logistic"),
        ("dense", "ridge, from a frame"): lambda: framed(signals(dense, 1500, "squared")),
        ("small", "ridge"): lambda: signals(200, 6, "squared"),
        ("small", "logistic"): lambda: signals(2000, 12, "logistic"),
        ("small", "three classes"): lambda: signals(200, 6, "multinomial", 3),
        ("small", "Poisson"): lambda: signals(2000, 12, "poisson"),
        ("small", "lasso"): lambda: lasso(signals(5000, 30, "squared", used=0.3), 0.03),
        ("l1", "wide"): lambda: lasso(genes("squared"), 0.02),
        ("l1", "wide, path"): lambda: lasso(genes("squared"), 0.02, 100),
        ("l1", "tall, logistic"): lambda: lasso(sensors("logistic"), 0.02),
        ("l1", "tall, path"): lambda: lasso(sensors("squared"), 0.002, 100),
        ("l1", "tall, five folds"): lambda: lasso(sensors("squared"), 0.002, 100, 5),
        ("l1", "text, logistic"): lambda: lasso(text("logistic"), 0.02),
        ("l1", "raw counts, logistic"): lambda: lasso(text("logistic", tf_idf=False), 0.002),
        ("l1", "text, path"): lambda: lasso(text("squared"), 0.03, 100),
        ("kinks", "median, tall"): lambda: weak(signals(rows(100_000), 50, "quantile"), np.inf),
        ("kinks", "hinge, text"): lambda: text("hinge"),
    } | ({("kinks", "hinge, RCV1"): partial(from_file, rcv1, "hinge")} if rcv1 else {})
