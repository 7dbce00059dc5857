"""Repeats one-pass runs on fresh samples. Every error is sqrt(n) (estimate - optimum)."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

import pyhog
from harness import native
from harness.problem import Vector
from harness.records import Record
from harness.theory.populations import GAME, GAME_ALPHA, POPULATIONS, TRUTH, sandwich

BURN_IN = 0.02
DELAYED_WORKERS = (4, 16, 64, 256, 1024)
DELAY_LAWS: dict[str, Any] = {"round-robin": 3.0, "geometric": 3.0, "heavy-tailed": 1.2}


@dataclass(frozen=True)
class Method:
    mode: Any = "buffered"
    threads: int = 1
    simulate: Any = None
    tau: float = 3.0
    average: bool = True


def methods(real_threads: int) -> list[Method]:
    kinds = [(real_threads, None), (10, "geometric"), (64, "geometric")]
    return [Method()] + [Method(mode, *kind) for kind in kinds for mode in ("hogwild", "buffered")]


def delayed_methods() -> list[Method]:
    return [
        Method("hogwild", n, law, tau) for law, tau in DELAY_LAWS.items() for n in DELAYED_WORKERS
    ]


def _estimate(run: pyhog.Run) -> Vector:
    return run.x if run.x_avg is None else run.x_avg


def _rounded(values: Vector) -> list[float]:
    return [float(f"{value:.4g}") for value in values]


def _empty(name: str, n: int, hessian: Vector, noise: Vector, chosen: list[Method]) -> Record:
    return {
        "name": name,
        "n": n,
        "covariance": sandwich(hessian, noise).tolist(),
        "weights": np.sort(np.linalg.eigvals(np.linalg.solve(hessian, noise)).real).tolist(),
        "methods": [
            asdict(method) | {"errors": [], "excess": [], "diverged": 0} for method in chosen
        ],
    }


def regression(name: str, chosen: list[Method], n: int, repeats: int, tick: Any = None) -> Record:
    population = POPULATIONS[name]
    record = _empty(name, n, population.hessian, population.noise, chosen)
    record["exact"] = []
    for seed in range(repeats):
        X, y = population.sample(n, np.random.default_rng([seed, population.loss == "squared"]))
        record["exact"].append(_rounded(np.sqrt(n) * (population.exact_estimate(X, y) - TRUTH)))
        settings: dict[str, Any] = {
            "loss": population.loss,
            "step": pyhog.Polynomial(population.alpha),
        }
        for method, found in zip(chosen, record["methods"], strict=True):
            try:
                run = pyhog.solve(
                    X,
                    y,
                    batch_size=1,
                    epochs=1,
                    seed=seed,
                    burn_in=BURN_IN,
                    **settings,
                    **asdict(method),
                )
            except pyhog.DivergenceError:
                found["diverged"] += 1
                continue
            found["errors"].append(_rounded(np.sqrt(n) * (_estimate(run) - TRUTH)))
            found["excess"] += _rounded(
                np.array([n * (population.risk(_estimate(run)) - population.risk(TRUTH))])
            )
        if tick:
            tick()
    return record


def coverage(name: str, n: int, repeats: int, tick: Any = None) -> Record:
    """For each threaded fit, the share of its 95% intervals that hold the truth."""
    population, shares = POPULATIONS[name], []
    for seed in range(repeats):
        X, y = population.sample(n, np.random.default_rng([seed, 2]))
        low, high = (
            pyhog.fit(X, y, loss=population.loss, stderr=True, threads=2, seed=seed).conf_int().T
        )
        shares.append(float(np.mean((low < TRUTH) & (high > TRUTH))))
        if tick:
            tick()
    return {"name": name, "n": n, "shares": shares}


def game(chosen: list[Method], n: int, repeats: int, tick: Any = None) -> Record:
    """The root is 0, and the noise has the identity for its covariance."""
    record = _empty("game", n, GAME, np.eye(len(GAME)), chosen)
    settings: dict[str, Any] = {
        "context": GAME,
        "step": pyhog.Polynomial(GAME_ALPHA),
        "burn_in": BURN_IN,
    }
    for seed in range(repeats):
        for method, found in zip(chosen, record["methods"], strict=True):
            run = pyhog.find_root(
                native.lib.noisy_linear_operator,
                np.full(len(GAME), 0.5),
                updates=n,
                seed=seed,
                **settings,
                **asdict(method),
            )
            found["errors"].append(_rounded(np.sqrt(n) * _estimate(run)))
        if tick:
            tick()
    return record
