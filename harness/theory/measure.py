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


def _root(matrix: Vector, step: pyhog.Polynomial, n: int, seed: int, method: Method) -> pyhog.Run:
    return pyhog.find_root(
        native.lib.noisy_linear_operator,
        np.full(len(matrix), 0.5),
        context=matrix,
        step=step,
        updates=n,
        seed=seed,
        burn_in=BURN_IN,
        **asdict(method),
    )


def game(chosen: list[Method], n: int, repeats: int, tick: Any = None) -> Record:
    """The root is 0, and the noise has the identity for its covariance."""
    record = _empty("game", n, GAME, np.eye(len(GAME)), chosen)
    for seed in range(repeats):
        for method, found in zip(chosen, record["methods"], strict=True):
            run = _root(GAME, pyhog.Polynomial(GAME_ALPHA), n, seed, method)
            found["errors"].append(_rounded(np.sqrt(n) * _estimate(run)))
        if tick:
            tick()
    return record


def lost_share(method: Method, n: int, seed: int) -> float:
    """An unbiased estimate of the share of the game's writes that are overwritten.

    With a matrix of zeros and steps of 1, x is the sum of the noises that were not lost. A serial
    run has the same noises and loses none, so each lost one adds 1 to the difference's variance.
    """
    step = pyhog.Polynomial(1, beta=1e-9)  # a beta of 0 would take a faster path than the game's
    racing, serial = (_root(0 * GAME, step, n, seed, each).x for each in (method, Method()))
    return float(np.mean((racing - serial) ** 2) / n)


def game_with_lost_writes(threads: int, n: int, repeats: int, tick: Any) -> Record:
    """The losses are measured between the game's runs, since they drift with the machine's load."""
    hogwild, lost = Method("hogwild", threads), list[float]()

    def measure_losses() -> None:
        lost.append(float(f"{lost_share(hogwild, n, len(lost)):.4g}"))
        tick()

    record = game([Method(), Method("buffered", threads), hogwild], n, repeats, measure_losses)
    return record | {"lost": lost}
