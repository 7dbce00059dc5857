"""How the dual method's workers share the model.

A worker does not see the others' steps on hot columns until they are published. Their sum must not
overshoot, which limits the rows between two turns; and publishing must not cost more than it gains.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pyhog._binding.dual import BLOCK, DualState
from pyhog._sources.rows import Rows

UNSEEN_LOAD = 1.0
"""How far unseen steps may go, in units of the step that would be exact. Two is unstable."""
CLASS_CROWDING = 2.5
"""A few classes have about that many times the mean curvature of all."""
DENSE_CORRELATION = 0.2
"""Of centred dense columns' variance, the share that is taken to lie along one direction."""
MOST_HOT, MOST_HOT_FLOATS = 1 << 16, 1 << 20
"""A private copy of that many columns, or this many numbers, still fits in a core's cache."""
HOT_COUNT = 2
"""A column is hot if each worker meets it this often in an epoch. Others cost more to publish than
to share."""
ALL_HOT_SHARE = 0.1
"""All columns are hot, so that no line is shared, if they are fewer than this share of a worker's
values."""
FIRST_TIER, TIER_GROWTH = 128, 4
"""Rarer columns are published less often, in tiers of growing size."""
TIER_SAMPLE = 2048
"""Columns from which a tier is judged."""
FEWEST_PUBLISHES = 2
"""Of any hot column by each worker, in an epoch."""
PUBLISHING_COST, ROW_COST, TURN_COST = 0.7, 8, 200
"""Of a hot column, of a row apart from its values, and of a turn; in values stepped on."""
LONGEST_TURN = 4096
LEAST_KEPT, MOST_KEPT = 0.6, 1.1
"""A plan is kept while the curvature and the steps' sum stay within these factors of its own."""


class Sharing(NamedTuple):
    workers: int
    batch_size: int
    turn_rows: int = LONGEST_TURN
    tier_ends: tuple[int, ...] = ()
    tier_slices: tuple[int, ...] = ()


class Loads:
    """What an epoch's steps add up to, in units of the step that would be exact."""

    def __init__(self, state: DualState, part: Rows, curvature: float, step_sum: float) -> None:
        self.curvature, self.step_sum, ranked, rows = curvature, step_sum, state.ranked, part.count
        self.rows, self.columns, self.is_dense = rows, ranked.shape[1], not part.matrix.sparse
        self.counts = ranked[0, : min(MOST_HOT, MOST_HOT_FLOATS // state.width)]
        self.starts = [0]
        while (start := self.starts[-1] * TIER_GROWTH or FIRST_TIER) < self.columns:
            self.starts.append(start)
        reaches, alone, together = np.empty((3, len(self.starts)))
        for tier, (start, end) in enumerate(pairwise([*self.starts, self.columns])):
            stride = 1 + (end - start) // TIER_SAMPLE
            counts, penalties, means = ranked[:, start:end:stride]
            steps = (counts > 0) / (penalties / curvature + counts / step_sum + 1e-30)
            reaches[tier], alone[tier] = (
                stride * (steps * counts).sum() / rows,
                (steps * counts).max(),
            )
            # Rows agree along the columns' means, which is where steps add up fastest.
            together[tier] = (
                stride * (steps * (means**2 + DENSE_CORRELATION * self.is_dense)).sum() * rows
            )
        loads = (together[::-1].cumsum() + np.maximum.accumulate(alone[::-1]))[::-1]
        loads *= CLASS_CROWDING if state.classes > 1 else 1
        # A row undoes part of its own step, which damps the others' too.
        self.from_tier = np.maximum(loads / (1 + reaches.sum()), FEWEST_PUBLISHES)

    def hold_for(self, curvature: float, step_sum: float) -> bool:
        return all(
            LEAST_KEPT < ratio < MOST_KEPT
            for ratio in (curvature / self.curvature, step_sum / self.step_sum)
        )


def plan(loads: Loads, values_per_row: float, most_workers: int, *, simulated: bool) -> Sharing:
    """A simulation plays as many workers as are stable, whatever they cost."""
    rows, starts = loads.rows, loads.starts
    unseen_rows = UNSEEN_LOAD * rows / loads.from_tier
    best, best_speed = Sharing(1, int(np.clip(2 * unseen_rows[0], 1, BLOCK))), 1.0
    for workers in sorted({most_workers, *(2**k for k in range(most_workers.bit_length()))} - {1}):
        turn = int(min(unseen_rows[0] / (workers - 0.75), LONGEST_TURN, rows / workers / 8))
        if not (turn := turn // BLOCK * BLOCK):
            break
        hot = max(1, int(np.count_nonzero(loads.counts >= HOT_COUNT * workers)))
        if loads.is_dense or loads.columns <= ALL_HOT_SHARE * rows * values_per_row / workers:
            hot = loads.columns
        ends = [*(start for start in starts[1:] if start < hot), hot]
        slices = [1, *(max(1, int(each / workers / turn)) for each in unseen_rows[1 : len(ends)])]
        published = (np.diff([0, *ends]) / slices).sum()
        overhead = (TURN_COST + PUBLISHING_COST * published) / (turn * (ROW_COST + values_per_row))
        if (speed := workers / (1 + overhead * (not simulated))) > best_speed:
            best, best_speed = Sharing(workers, BLOCK, turn, tuple(ends), tuple(slices)), speed
    return best
