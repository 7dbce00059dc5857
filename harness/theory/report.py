"""The Monte Carlo errors against what the theorems say."""

from pathlib import Path

import numpy as np
import scipy.stats

from harness import estimates, machine, plotting
from harness.document import Block, Heading, Image, Table
from harness.estimates import Estimate
from harness.problem import Vector
from harness.records import Record


def label(method: Record) -> str:
    return "serial" if method["threads"] == 1 else f"{method['mode']} {method['threads']}"


def trace_ratio(experiment: Record, errors: list[list[float]]) -> Estimate:
    """About the optimum and not about the errors' own mean, so that a bias counts too."""
    return estimates.mean(np.square(errors).sum(axis=1) / np.trace(experiment["covariance"]))


def _paired_ratio(errors: list[list[float]], others: list[list[float]]) -> Estimate:
    """Of mean squared errors on the same samples, so that most of the Monte Carlo error cancels."""
    above, below = (np.square(each).sum(axis=1) for each in (errors, others))
    ratio = above.mean() / below.mean()
    return Estimate(ratio, estimates.mean((above - ratio * below) / below.mean()).error)


def _row(experiment: Record, method: Record) -> list[str]:
    if method["diverged"]:
        return [label(method), f"n/a: {method['diverged']} runs diverged"]
    errors, theory = np.array(method["errors"]), np.array(experiment["covariance"])
    distance = np.linalg.norm(errors.T @ errors / len(errors) - theory) / np.linalg.norm(theory)
    row = [label(method), f"{trace_ratio(experiment, method['errors']):.3f}", f"{distance:.2f}"]
    if "exact" not in experiment:
        return row
    versus = _paired_ratio(method["errors"], experiment["exact"])
    excess, weights = np.array(method["excess"]), np.array(experiment["weights"])
    mean = estimates.mean(excess / (weights.sum() / 2))
    variance = estimates.mean((excess - excess.mean()) ** 2 / (weights @ weights / 2))
    return [*row, f"{versus:.3f}", f"{mean:.2f}", f"{variance:.2f}"]


def _tables(experiment: Record) -> list[Block]:
    header = ["trace / theorem", "distance"]
    if "exact" in experiment:
        header += ["error / exact", "excess mean", "excess variance"]
    return [
        Table(
            [title, *header],
            [
                _row(experiment, m)
                for m in experiment["methods"]
                if bool(m["simulate"]) == simulated
            ],
        )
        for title, simulated in (("real threads", False), ("simulated", True))
    ]


def _lost_writes(experiments: list[Record]) -> list[Block]:
    rows = []
    for each in experiments:
        serial, buffered, hogwild = (method["errors"] for method in each["methods"])
        lost = estimates.mean(each["lost"])
        predicted = estimates.ratio(Estimate(1, 0), Estimate(1 - lost.value, lost.error))
        ratios = (_paired_ratio(errors, serial) for errors in (buffered, hogwild))
        cells = (f"{value:.3f}" for value in (trace_ratio(each, serial), *ratios, lost, predicted))
        rows.append([f"{each['n']:,}", str(len(serial)), *cells])
    threaded = (f"{label(method)} / serial" for method in experiments[0]["methods"][1:])
    return [
        Heading("Theorem 2 against the length of the run, on real threads"),
        Table(["n", "runs", "serial / theorem", *threaded, "writes lost, p", "1 / (1 - p)"], rows),
        "The ratios are of traces. The theorem assumes that every update reaches x in the end. If "
        "hogwild overwrites a share p of them, it has only (1 - p) n samples, and its trace should "
        "be 1 / (1 - p) times the serial one however long it runs. p is measured in runs of its "
        "own, of the same loop.",
    ]


def _quantiles(sample: Vector, count: int) -> Vector:
    return np.asarray(np.quantile(sample, (np.arange(count) + 0.5) / count))


def _draw_qq(experiments: list[Record], path: Path) -> None:
    with_excess = [each for each in experiments if "exact" in each]
    figure, panels = plotting.panels(len(experiments) + len(with_excess), most_across=3)
    squares = np.random.default_rng(0).chisquare(1, (100_000, len(experiments[0]["weights"])))
    for number, (axes, experiment) in enumerate(
        zip(panels, experiments + with_excess, strict=True)
    ):
        of_excess = number >= len(experiments)
        whiten = np.linalg.inv(np.linalg.cholesky(experiment["covariance"]))
        for colour, method in zip(plotting.COLOURS, experiment["methods"], strict=False):
            if not method["errors"]:
                continue
            sample = (
                np.array(method["excess"]) if of_excess else (method["errors"] @ whiten.T).ravel()
            )
            law = (
                squares @ experiment["weights"] / 2
                if of_excess
                else scipy.stats.norm.ppf(np.linspace(1e-5, 1 - 1e-5, 50_000))
            )
            name = label(method) + (", simulated" if method["simulate"] else "")
            axes.plot(
                _quantiles(law, 100),
                _quantiles(sample, 100),
                ".",
                markersize=3,
                color=colour,
                label=name,
            )
        axes.axline((0, 0), slope=1, color=plotting.COLOURS[-1], linewidth=1)
        if of_excess:
            printed = squares[:, 0] * sum(experiment["weights"]) / 2
            law = squares @ experiment["weights"] / 2
            axes.plot(
                _quantiles(law, 100),
                _quantiles(printed, 100),
                ":",
                color="gray",
                label="Corollary 1 as printed",
            )
        axes.set(
            xlabel="corrected Corollary 1" if of_excess else "standard normal",
            ylabel="n (f - f*)" if of_excess else "whitened error",
        )
        plotting.title(
            axes, f"{experiment['name']}: {'excess loss' if of_excess else 'error of the average'}"
        )
    plotting.save(figure, path)


def _draw_efficiency(experiments: list[Record], path: Path) -> None:
    figure, panels = plotting.panels(len(experiments))
    for axes, experiment in zip(panels, experiments, strict=True):
        exact = np.square(experiment["exact"]).sum(axis=1).mean()
        laws = dict.fromkeys(
            (method["simulate"], method["tau"]) for method in experiment["methods"]
        )
        for colour, (law, tau) in zip(plotting.COLOURS[1:], laws, strict=False):
            methods = [method for method in experiment["methods"] if method["simulate"] == law]
            sound = [method for method in methods if not method["diverged"]]
            efficiency = [exact / np.square(m["errors"]).sum(axis=1).mean() for m in sound]
            name = f"{law}, tau = {tau:g}" if law == "heavy-tailed" else law
            axes.plot(
                [m["threads"] for m in sound],
                efficiency,
                "o-",
                markersize=4,
                color=colour,
                label=name,
            )
            if broken := [method["threads"] for method in methods if method["diverged"]]:
                axes.plot(broken, [0] * len(broken), "x", color="black", label="some runs diverged")
        axes.axhline(1, color=plotting.COLOURS[-1], linewidth=1)
        axes.set(
            xscale="log",
            xlabel="simulated workers (the mean delay)",
            ylabel="efficiency",
            ylim=(-0.05, 1.1),
        )
        plotting.title(axes, f"{experiment['name']}, hogwild, n = {experiment['n']:,}")
    plotting.save(figure, path)


def report(record: Record, folder: Path) -> list[Block]:
    """Draws the figures into the folder."""
    experiments = record["experiments"]
    _draw_qq(experiments, folder / "quantiles.png")
    _draw_efficiency(record["delayed"], folder / "efficiency.png")
    blocks: list[Block] = [
        Heading("The paper's theorems", 1),
        f"Machine: {machine.describe(record['machine'])}.",
        f"Each line is {record['repeats']} one-pass runs of n = {experiments[0]['n']:,} updates on "
        f"fresh samples, with B = 1, beta = 0.55 and the first {record['burn_in']:.0%} left out of "
        "the average. Simulated workers have geometric delays. ± is a Monte Carlo error.",
        "The trace is that of the covariance of sqrt(n) (average - optimum) about zero, and the "
        "distance is its relative Frobenius distance from H^-1 Sigma H^-T. The error "
        "is the mean squared one, over that of the exact estimator on the same rows. The excess "
        "loss's mean and variance are over those of the corrected Corollary 1.",
    ]
    for experiment in experiments:
        theorem = (
            "Theorem 1, {} regression" if "exact" in experiment else "Theorem 2, a two-player {}"
        )
        blocks += [Heading(theorem.format(experiment["name"])), *_tables(experiment)]
    return [
        *blocks,
        *(_lost_writes(record["lengths"]) if "lengths" in record else []),
        Heading("Coverage of fit's 95% intervals"),
        Table(
            ["population", "rows", "fits on two threads", "covered"],
            [
                [
                    each["name"],
                    f"{each['n']:,}",
                    str(len(each["shares"])),
                    f"{estimates.mean(each['shares']):.1%}",
                ]
                for each in record["coverage"]
            ],
        ),
        "The linear population's noise is heteroskedastic.",
        Heading("Quantiles"),
        Image(folder / "quantiles.png", "Q-Q plots of the errors and the excess loss"),
        Heading("Efficiency against delay, simulated"),
        "Efficiency is the exact estimator's mean squared error over ours, from "
        f"{len(record['delayed'][0]['exact'])} runs a point, with the step undamped.",
        Image(folder / "efficiency.png", "Efficiency against the number of simulated workers"),
    ]
