"""Cross-validation, for what the evidence misjudges: text, classes that are nearly separable, and
rows that are not independent.
"""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from pyhog._auto.fits import Terms
from pyhog._binding.arrays import Vector

STEP, MOST_STEPS, TUNING_TOL = 3.0, 8, 0.03
STRONGER, WEAKER = 0.999, 0.98
"""A step must bring the loss down to that share. Less penalty is slower to fit, and riskier."""


def _without(fold: slice, terms: Terms, start: Vector) -> tuple[Vector, Vector]:
    (weights := terms.targets.weights.copy())[fold] = 0
    return terms.solved(weights, start, TUNING_TOL)


def harmful(terms: Terms, names: Collection[str], folds: Sequence[slice]) -> Iterator[str]:
    """Those of them that the held-out rows do better without, the worst first."""
    if not (names and folds):
        return
    margins, parts = [], defaultdict(list)
    for fold in folds:
        x, found = _without(fold, terms, terms.x())
        margins.append(found[fold])
        for name, coef in terms.by_term(x).items():
            parts[name].append(terms.block(name)[fold] @ coef.T)
    held, z = terms.targets.only(np.r_[tuple(folds)]), np.concatenate(margins)
    left = {name: np.concatenate(parts[name]) for name in names}
    while left:
        losses = {name: held.total_loss(z - part) for name, part in left.items()}
        if losses[worst := min(losses, key=losses.__getitem__)] >= held.total_loss(z):
            return
        z -= left.pop(worst)
        yield worst


def tune(terms: Terms, names: Collection[str], folds: Sequence[slice]) -> None:
    """Sets one factor on those terms' penalties."""
    if not (names and folds):
        return
    first, targets, starts = terms.chosen, terms.targets, [terms.x()] * len(folds)

    def take(steps: int) -> None:
        terms.chosen = first | {n: replace(first[n], l2=first[n].l2 * STEP**steps) for n in names}

    @cache
    def held_out_loss(steps: int) -> float:
        take(steps)
        total = 0.0
        for number, fold in enumerate(folds):
            starts[number], margins = _without(fold, terms, starts[number])
            total += targets.only(fold).total_loss(margins[fold])
        return total

    step, share = (1, STRONGER) if held_out_loss(0) > held_out_loss(1) else (-1, WEAKER)
    steps = 0
    while abs(steps) < MOST_STEPS and held_out_loss(steps + step) < share * held_out_loss(steps):
        steps += step
    take(steps)
