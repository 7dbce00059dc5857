"""Which penalties a path tries."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyhog._binding.arrays import Vector
from pyhog._files.table import listed
from pyhog._fit import Input
from pyhog._fitting import objective_of
from pyhog._optimise.algebra import reciprocal
from pyhog._optimise.bounds import Bounds
from pyhog._optimise.certificates.shrinking import zeroing_factor
from pyhog._outcome import Solver
from pyhog._settings import Settings, integer
from pyhog._sources.rows import Rows

LAST_WIDE, LAST_TALL = 1e-2, 1e-3
"""The last l1 over the first, with more columns than rows and with fewer."""
FIRST_L2, LAST_L2, LAST_MIXED_L2 = 1e2, 1e-5, 1e-3
"""Over the Hessian's trace. The first leaves under a hundredth of any effect, and the last is the
most that a path with l1 as well may end with."""
LEAST_RATIO = 1e-3
"""A path with less l1 than this is laid out by its l2."""
OVERWHELMING, NULL_TOL = 1e100, 1e-10
"""An l1 that leaves only the intercept, and how closely that is then found."""
MOST_PENALTIES, MOST_DECADES = 10_000, 16
LIKE_UNITS = 10
"""Columns whose sizes differ by a larger factor are taken to be in different units."""
FEW_SPARSE = 100
"""With no more sparse columns than this, each is judged by itself."""
UNITS_DIFFER = "the columns' units differ"


def checked(penalties: Any) -> list[float]:
    found = np.asarray(penalties, np.float64)
    if found.ndim != 1 or not len(found) or not ((found > 0) & (found < OVERWHELMING)).all():
        raise ValueError("penalties must be a count, or a list of numbers above 0")
    integer("the number of penalties", len(found), 1, MOST_PENALTIES)
    return sorted(found.tolist(), reverse=True)


def _total_curvature(rows: Rows, x: Vector) -> float:
    curvatures = rows.loss.steadying(rows.margins_at(x), rows.targets).reshape(rows.count, -1)
    return float((rows.weights_of(None) * curvatures.mean(axis=1)).sum())


def first_grid(
    count: int, given: Input, settings: Settings, ratio: float
) -> tuple[list[float], Vector]:
    """And the model with only an intercept. l1 is on the scale of the gradient there, and l2 on
    that of the Hessian, so each follows the units of y and X as it should."""
    count = integer("penalties", count, 1, MOST_PENALTIES)
    objective = objective_of(given.given, settings)
    l1, pinned = OVERWHELMING, objective
    if objective.bounds:  # The penalty on a coefficient that cannot be 0 would swamp the loss.
        nearest, is_spared = objective.null_model()[:-1], objective.penalised(1, 0).lassos == 0
        box = Bounds(*(np.where(is_spared, each, nearest) for each in objective.bounds))
        l1, pinned = 0, replace(objective, bounds=box)
    solver = Solver(pinned, given.source, replace(settings, tol=NULL_TOL))
    null = solver.solved(l1, 0, None).x
    source = solver.trimmed.source
    unit = replace(solver.trimmed.objective, l1=1.0, l2=1.0, bounds=objective.bounds)
    if not (zeroing := zeroing_factor(unit, unit.at(source, null))) > 0:
        raise ValueError(
            "no column has any bearing on y, of those that are penalised and free to move, so "
            "every penalty gives the same model"
        )
    curvature = source.total(partial(_total_curvature, x=null)) / unit.count
    trace = curvature * float((unit.spread * reciprocal(unit.ridges)).sum())
    if ratio < LEAST_RATIO:
        first, last = FIRST_L2 * trace, LAST_L2 * trace
    else:
        first, last = zeroing / ratio, LAST_MIXED_L2 * trace / (1 - ratio) if ratio < 1 else np.inf
    if ratio:
        last = min(last, zeroing / ratio * (LAST_WIDE if unit.size > unit.count else LAST_TALL))
    return np.geomspace(first, last, count).tolist(), null


def further(penalties: list[float], scores: Vector, gains: Vector, tol: float) -> list[float]:
    """Another decade, if the last penalty is the best, and by more than the fits' own error."""
    if len(penalties) < 2 or gains.argmax() < len(gains) - 1:
        return []
    decades = np.log10(penalties[0] / penalties[-1])
    step = decades / (len(penalties) - 1)
    if decades > MOST_DECADES or gains[-1] - gains[-2] <= tol * step * min(scores[-1], gains[-1]):
        return []
    return list((penalties[-1] / 10 ** (step * np.arange(1, 1 + np.ceil(1 / step)))).tolist())


def thinned(gains: Vector, count: int) -> NDArray[np.intp]:
    """The places of that many penalties, spread over them all, with the best among them."""
    kept = np.linspace(0, len(gains) - 1, count).round().astype(np.intp)
    if (best := int(gains.argmax())) not in kept:
        kept[1 + np.abs(kept[1:] - best).argmin()] = best
    return kept


def doubt_about_units(given: Input) -> str | None:
    """A column's size is its deviation where it has values. Being rare does not make an indicator
    small, and the sparse columns count as one, since they are mostly words or levels."""
    mean, variance, frequency = given.validation.statistics.columns
    slopes = given.file._expansion.slopes if given.file._expansion else None
    if not len(varying := np.flatnonzero(variance[:slopes] > 0)):
        return None
    mean, variance, frequency = mean[varying], variance[varying], frequency[varying]
    is_indicator = np.isclose(variance, mean * (1 - mean), 1e-6, 0)
    sizes = np.where(is_indicator, 0.5, np.sqrt(variance / frequency))
    if np.count_nonzero(rare := frequency < 0.5) > FEW_SPARSE:
        sizes[rare] = np.median(sizes[rare])
    if (factor := sizes.max() / sizes.min()) <= LIKE_UNITS:
        return None
    names = given.file.names or given.validation.layout.names
    large, small = (
        listed([names[j] if names else f"x{j}"]) for j in varying[[sizes.argmax(), sizes.argmin()]]
    )
    return (
        f"{UNITS_DIFFER}: {large} varies {factor:,.0f} times as much as {small}, so one penalty "
        "cannot suit both. Set standardize=True, unless that is meant"
    )
