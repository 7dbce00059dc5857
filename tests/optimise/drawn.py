"""Drawn problems with a known optimum: `python -m tests.optimise.drawn COUNT [FIRST]` judges many.

Each is made from easy columns, which are then turned, scaled and shifted. That changes only the
coordinates, so Newton's method on the easy ones finds the optimum however ill-conditioned X is.
"""

import re
import sys
import time
import warnings
from collections import Counter
from dataclasses import dataclass

import dask
import dask.array as da
import numpy as np
import pytest
import scipy.sparse as sp
from scipy.special import expit

import pyhog
import pyhog.dask
from pyhog._optimise import plan
from pyhog._optimise.certificates import projection
from pyhog._optimise.hessian import block, classes, normal
from pyhog._optimise.methods.proximal import newton
from pyhog._sources import blocks
from tests.optimise import exact
from tests.optimise.exact import least_objective, losses
from tests.support import chunked

# Rows, columns, and what to lower the limits on whitening to, if anything.
SMALL = [(rows, columns, None) for rows in (40, 600, 8000) for columns in (1, 3, 10, 30)]
SMALL += [(3000, 60, 0), (500, 25, 0), (30, 200, 0), (40, 100, None), (3000, 60, 60)]
LARGE = [(60_000, 12, None), (6000, 1020, None), (6000, 1030, None), (150, 1030, None)]
LARGE += [(8000, 1030, 0), (8000, 300, 0)]
LARGE += [(100, 4990, None), (100, 5010, None), (800, 9000, None), (20_000, 400, 0)]
FACTORS = [(3000, 60, 0), (9000, 250, 0)]

FIRST_LOSSES = ["squared", "logistic"]
ALL_LOSSES = [*FIRST_LOSSES, "multinomial", "multinomial", "poisson", "gamma", "squared_hinge"]
ALL_LOSSES += [("tweedie", 1.2), ("tweedie", 1.8), ("huber", 1.0), ("huber", 0.01)]
ALL_LOSSES += ["binomial", "hinge", ("quantile", 0.5), ("quantile", 0.9)]


@dataclass
class Drawn:
    X: object
    y: np.ndarray
    weights: np.ndarray | None
    offset: np.ndarray | None
    loss: object
    settings: dict
    source: str
    limit: int | None
    traits: list
    least: float
    floor: float
    """Of the gap's divisor, as docs/internals.md defines it."""

    def gap(self, model):
        coef = model.coef.astype(np.longdouble)
        z = self.X.astype(np.longdouble) @ coef.T + model.intercept
        z += 0 if self.offset is None else self.offset
        kept = slice(None) if self.weights is None else self.weights > 0
        weights = None if self.weights is None else self.weights[kept]
        value = np.average(losses(z[kept], self.y[kept], self.loss), weights=weights)
        penalties = self.settings["l2"] / 2 * coef**2 + self.settings["l1"] * abs(coef)
        value += np.sum(penalties * self.settings.get("penalty_weights", 1))
        lower, upper = self.settings.get("lower", -np.inf), self.settings.get("upper", np.inf)
        if not ((lower <= model.coef) & (model.coef <= upper)).all():
            return np.inf
        return float((value - self.least) / max(self.least, self.floor))


def easy_columns(random, rows, columns, mixed, has):
    """The first `mixed` are dense, or all missing from the same rows."""
    values = random.standard_t(
        2.5 if has("tails") else 99, (rows, columns if columns < 300 else mixed)
    )
    if columns >= 300 and rows < 200 and has("spectra", 0.5):
        E = random.gamma(2, size=(rows, 8)) @ random.gamma(0.3, 1, (8, columns))
        E *= random.lognormal(0, 0.1, E.shape)
    elif columns >= 300 or (columns > 10 and has("sparse", 0.5)):
        per_row = random.choice([1, 3]) if rows > columns else 30
        lengths = random.poisson(per_row * random.lognormal(0, 1.5 * has("unequal rows"), rows)) + 1
        lengths = lengths if has("counts", 0.5) else np.full(rows, per_row)
        chances = np.arange(1.0, columns + 1) ** -random.choice([0, 1])
        drawn = random.choice(columns, lengths.sum(), p=chances / chances.sum())
        cells = np.repeat(np.arange(rows), lengths), random.permutation(columns)[drawn]
        E = sp.csr_array((np.ones(len(drawn)), cells), (rows, columns)).toarray()
    else:
        E = np.abs(values) if has("positive") else values
    if mixed:
        E[:, :mixed] = values[:, :mixed] * (random.random((rows, 1)) < (0.2 if has("gaps") else 1))
    return E


def factor_columns(random, rows, columns, mixed, has):
    """Up to four factors, each less one level. Rows may mostly keep to one level of the next."""
    E = np.zeros((rows, columns))
    E[:, :mixed] = random.standard_normal((rows, mixed))
    cuts = np.sort(random.choice(np.arange(mixed + 1, columns), random.integers(4), replace=False))
    staying, codes = random.choice([0, 0.9, 0.99]), random.permutation(rows)
    for start, end in zip([mixed, *cuts], [*cuts, columns], strict=True):
        levels = end - start + 1
        chances = np.arange(1.0, levels + 1) ** -(0.7 * has("uneven levels"))
        anywhere = random.choice(levels, rows, p=chances / chances.sum())
        codes = np.where(random.random(rows) < staying, codes % levels, anywhere)
        E[np.flatnonzero(codes), start + codes[codes > 0] - 1] = 1
    return E


def other_targets(random, z, loss, has):
    if loss in ("multinomial", "squared_hinge", "hinge"):
        y = exact.outcomes(z - z.mean() - 3 * has("rare class"), loss, random)
        y[:3] = 0, 1, 2
        return y
    if loss[0] in ("huber", "quantile"):
        y = exact.outcomes(z, loss, random)
        return (np.maximum(y, 0).round() if has("ties") else y) * (1e5 if has("amounts") else 1)
    y = exact.outcomes(np.clip(z - z.mean(), -6, 6) - 4 * has("mostly zeros"), loss, random)
    if loss == "binomial":
        return np.append(0.5, y[1:])
    y[0] += 1
    return y * (1e6 if has("amounts") else 1)


def drawn_bounds(random, columns):
    """Mostly on the sign; some on both sides, which may leave out 0."""
    kinds = np.array([[-np.inf, np.inf], [0, np.inf], [-np.inf, 0], [-0.1, 0.2], [0.05, 1]])
    chances = random.dirichlet([1, 1, 0.3, 0.3, 0.05])
    chosen = random.choice(len(kinds), columns, p=chances)
    chosen[-1] %= len(kinds) - 1  # It may hold a sentinel, which must be free to count for nothing.
    return kinds[chosen].T


def draw(seed, shapes, every_model=False):
    random, traits = np.random.default_rng(seed), []

    def has(trait, chance=0.25):
        traits.extend([trait] * (found := random.random() < chance))
        return found

    rows, columns, limit = shapes[random.integers(len(shapes))]
    choices = ALL_LOSSES if every_model else FIRST_LOSSES
    loss, intercept = choices[random.integers(len(choices))], not has("no intercept", 0.15)
    l2 = random.choice([0, 1e-6, 1 / rows, 1e-2]).item()
    l1 = random.choice([1e-4, 1e-3, 0.03]).item() if every_model and has("l1", 0.4) else 0.0
    l2 = l2 or 1e-4 * (loss != "squared" and rows < 15 * columns and not l1)
    is_bounded = every_model and loss != "multinomial" and has("bounds")
    is_reweighted = every_model and (l1 or l2) and has("penalty weights")
    keeps_axes = l1 or is_bounded or is_reweighted  # which a turn would change
    mixed = min(columns, random.choice([0, 2, 4, 12])) * (not keeps_axes)
    if (
        keeps_axes
        or loss == "hinge"
        or loss[0] == "quantile"
        or (loss == "multinomial" and rows > 500)
    ):  # or the exact solver takes minutes
        columns = min(columns, 400 if loss == "multinomial" else 1030)
    E = (factor_columns if shapes is FACTORS else easy_columns)(random, rows, columns, mixed, has)
    z = np.clip(E, -30, 30) @ random.standard_normal(columns)
    z *= random.choice([0.5, 2]) / max(z.std(), 1e-9)
    if loss == "squared":
        y = z + random.standard_normal(rows) * random.choice([1e-3, 1]) + 1e6 * has("far y")
    elif loss == "logistic":
        y = random.random(rows) < expit(z - z.mean() - 4 * has("rare class"))
        y[:2] = False, True
    else:
        y = other_targets(random, z, loss, has)
    takes_offset = every_model and loss != "multinomial" and has("offsets")
    offset = random.normal(2, 0.5, rows) if takes_offset else None
    if columns > mixed and has("sentinel", 0.15):
        among = np.flatnonzero(y > 0 if loss == "logistic" and has("one-sided", 0.7) else y == y)
        chosen = random.choice(among, max(1, random.choice([0, len(among) // 50])))
        E[chosen, -1] = 10.0 ** random.choice([4, 7, 10]) - 1

    scales = 10 ** random.uniform(-5, 5, columns) if has("scales", 0.4) else np.ones(columns)
    flatness = random.choice([1, 3, 5, 7, 9])
    shrink = np.append(np.logspace(0, -flatness, mixed), np.ones(columns - mixed))
    scales[:mixed] = 10 ** random.uniform(0, flatness) * (scales[:mixed] if l2 == 0 else 1)
    X = E * shrink
    turn, shift = np.linalg.qr(random.standard_normal((mixed, mixed)))[0], 0
    if mixed and intercept and has("offset", 0.4):
        shift = 10 ** random.uniform(0, 10 - flatness)
    X[:, :mixed] = X[:, :mixed] @ turn + shift
    X *= scales
    # Rounding X moves the optimum a little, so the easy columns are worked out from it again.
    turned = X[:, :mixed].astype(np.longdouble) / scales[:mixed] - shift
    E[:, :mixed] = turned @ turn.T / shrink[:mixed]
    traits += [f"{mixed} mixed to 1e-{flatness}"] * bool(mixed)

    weights = None
    if has("weights", 0.2):
        weights = random.lognormal(0, 2, rows) * (
            (random.random(rows) < 0.9) | (np.arange(rows) < 2 + every_model)
        )
    sparse = np.count_nonzero(X) < X.size / 5 or has("as CSR", 0.2)
    factors, bounds, more = np.ones(columns), ((), ()), {}
    if is_reweighted:
        factors = more["penalty_weights"] = random.lognormal(0, 1, columns)
        factors[random.choice(columns, random.choice([0, 1, min(columns, rows // 20)]))] = 0
    if is_bounded:
        more["lower"], more["upper"] = (bounds := drawn_bounds(random, columns)) / scales
    penalties = l2 * factors / (shrink * scales) ** 2
    problem = loss, intercept, 0.0 if offset is None else offset
    E = sp.csr_array(E) if sparse else E
    least = least_objective(E, y, weights, penalties, *problem, l1 * factors / scales, bounds)
    null = least_objective(np.zeros((rows, 1)), y, weights, np.ones(1), *problem)
    order = np.argsort(y) if has("sorted") else slice(None)
    tol = random.choice([1e-2, 1e-4, 1e-4, 1e-4, 1e-7]).item()
    return Drawn(
        sp.csr_array(X[order]) if sparse else X[order],
        y[order],
        None if weights is None else weights[order],
        None if offset is None else offset[order],
        loss,
        exact.arguments(loss) | {"l1": l1, "l2": l2, "intercept": intercept, "tol": tol} | more,
        random.choice(["memory", "64 workers", "stream", "dask"], p=[0.6, 0.15, 0.17, 0.08]).item(),
        limit,
        traits,
        least,
        max(
            (1e-9 if exact.has_kink(loss) else 1e-18) * null,
            1e-22 * np.average(y, weights=weights) ** 2 * intercept * (loss == "squared"),
        ),
    )


def fitted(drawn):
    """The model, and its warnings."""
    X, y, weights, settings = drawn.X, drawn.y, drawn.weights, drawn.settings | {"threads": 1}
    with pytest.MonkeyPatch.context() as patch, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        patch.setattr(blocks, "BLOCK_VALUES", max(20_000, X.size // 3))
        if drawn.limit is not None:
            patch.setattr(plan, "ALWAYS_WHITEN", 0)
            patch.setattr(plan, "NEVER_WHITEN", drawn.limit)
            patch.setattr(plan, "MOST_MATRIX", drawn.limit)
            patch.setattr(projection, "MOST_MATRIX", drawn.limit)
            patch.setattr(newton, "MOST_MATRIX", drawn.limit)
            patch.setattr(classes, "MOST_WHOLE", drawn.limit)
            patch.setattr(normal, "FEWEST_LEVELS", 10)
            patch.setattr(block, "MOST_COLUMNS", 16)
        if drawn.source == "stream":
            return pyhog.fit(chunked(3, X, y, weights, drawn.offset), **settings), caught
        settings |= {"sample_weight": weights, "offset": drawn.offset}
        if drawn.source == "dask":
            lazy = da.from_array(X, (len(y) // 2 + 1, -1), asarray=False, name=False)
            with dask.config.set(scheduler="synchronous", num_workers=2):
                return pyhog.dask.fit(lazy, y, **settings), caught
        if drawn.source == "64 workers":
            settings |= {"threads": 64, "simulate": "round-robin"}
        return pyhog.fit(X, y, **settings), caught


def outcome(drawn):
    """A word for it, and the details."""
    model, caught = fitted(drawn)
    gap, said = drawn.gap(model), " ".join(str(each.message) for each in caught)
    quoted = re.search(r"gap of at most (\S+),", said)
    if model.converged:
        is_quiet = not said or said.startswith("separation: y is 0")  # which rare levels can be
        word = "converged" if gap <= 10 * drawn.settings["tol"] and is_quiet else "WRONG"
    elif [each.category for each in caught] != [pyhog.ConvergenceWarning]:
        word = "WRONG"
    else:
        word = "WRONG" if quoted and gap > 3 * float(quoted[1]) else "warned"
    settings = {name: value for name, value in drawn.settings.items() if np.isscalar(value)}
    described = (
        f"{drawn.X.shape} {drawn.loss} {drawn.limit} {drawn.source} {settings} {drawn.traits}"
    )
    return (
        word,
        gap,
        f"gap {gap:.1e} after {model.epochs} epochs of {model.method}: {described} {said}",
    )


def main(count, first=0):
    words, worst = Counter(), 0
    for seed in range(first, first + count):
        every_model = seed % 3 > 0  # whose exact solvers are slower
        large = seed % (32 if every_model else 8) == 7
        drawn = draw(seed, LARGE if large else FACTORS if seed % 5 == 4 else SMALL, every_model)
        start = time.perf_counter()
        word, gap, details = outcome(drawn)
        words[word] += 1
        worst = max(worst, gap / drawn.settings["tol"] * (word == "converged"))
        if (seconds := time.perf_counter() - start) > 10 or word != "converged":
            print(f"{seed} {word} in {seconds:.1f} s, {details}", flush=True)
    print(f"{dict(words)}; the worst gap that was called converged is {worst:.2g} x tol")
    sys.exit(words["WRONG"] > 0 or words["converged"] < 0.95 * count)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
