"""A score on held-out rows, with intervals by the jackknife over blocks of them."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyhog._binding.arrays import Vector
from pyhog._files.table import listed
from pyhog._model import distribution
from pyhog._model.score import MEASURES, Labelled

LEVEL = 0.95
HELD_OUT = {"random": "drawn at random", "groups": "in whole groups", "latest": "the latest"}
RANGES = {"r2": (-math.inf, 1), "accuracy": (0, 1), "auc": (0, 1)}


def of(held: Labelled, z: Vector, blocks: Sequence[slice]) -> dict[str, Any]:
    baseline = held.intercept_only()

    def statistics(rows: NDArray[np.intp]) -> dict[str, float]:
        some = held.only(rows)
        gain = (some.total_loss(baseline[rows]) - some.total_loss(z[rows])) / some.weights.sum()
        return some.measures(z[rows]) | {"gain": gain}

    rows, degrees = np.arange(len(z)), len(blocks) - 1
    replicates = [list(statistics(np.delete(rows, block)).values()) for block in blocks]
    reaches = distribution.quantile(LEVEL, degrees) * np.sqrt(np.var(replicates, axis=0) * degrees)
    intervals = {
        name: np.clip([value - reach, value + reach], *RANGES.get(name, (0, math.inf))).tolist()
        for (name, value), reach in zip(statistics(rows).items(), reaches, strict=True)
    }
    least_gain, _ = intervals.pop("gain")
    return held.score(z) | {"interval": intervals, "beats_intercept": least_gain > 0}


def from_plain(plain: Mapping[str, Any]) -> dict[str, Any]:
    """From a file, in which null is NaN."""

    def number(value: Any) -> float:
        return math.nan if value is None else float(value)

    names = [name for name in plain if name in MEASURES]
    if plain["held_out"] not in HELD_OUT or not names:
        raise ValueError(f"validation is {plain!r:.40}")
    return {name: number(plain[name]) for name in names} | {
        "rows": int(plain["rows"]),
        "intercept_only": {name: number(plain["intercept_only"][name]) for name in names},
        "interval": {n: [number(plain["interval"][n][end]) for end in (0, 1)] for n in names},
        "beats_intercept": bool(plain["beats_intercept"]),
        "held_out": plain["held_out"],
        "leaks": list(map(str, plain["leaks"])),
    }


def doubts(found: Mapping[str, Any]) -> list[str]:
    leak = (
        f"Possible leak: {listed(found['leaks'])} all but gives the target away. If it will not be "
        "known when you predict, leave it out with ignore (--ignore)."
    )
    useless = "On the held-out rows, the model is no better than the intercept alone."
    return [*[leak] * bool(found["leaks"]), *[useless] * (not found["beats_intercept"])]


def heading(found: Mapping[str, Any]) -> str:
    return f"On {found['rows']:,} held-out rows, {HELD_OUT[found['held_out']]}"


def rows(found: Mapping[str, Any]) -> list[list[str]]:
    """Of a table, with the header first. It may be any score."""

    def shown(value: float) -> str:
        return (
            "n/a"
            if math.isnan(value)
            else f"{value:,.0f}"
            if 1e4 <= abs(value) < 1e12
            else f"{value + 0:.4g}"
        )

    intervals = found.get("interval", {})
    header = ["", "model", *[f"{LEVEL:.0%} interval"] * bool(intervals), "intercept only"]
    return [header] + [
        [
            MEASURES[name],
            shown(found[name]),
            *([" to ".join(map(shown, intervals[name]))] if intervals else []),
            shown(round(baseline, 12) if name == "r2" else baseline),
        ]
        for name, baseline in found["intercept_only"].items()
    ]
