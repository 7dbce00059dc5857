"""Drives the method of csrc/dual/pyhog_dual.h, which wide sparse rows in memory try first."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pyhog._binding.arrays import Vector
from pyhog._binding.dual import RESTS, DualState, EpochSums
from pyhog._machine import limits
from pyhog._optimise import sharing
from pyhog._optimise.algebra import ignoring_float_errors
from pyhog._optimise.certificate.duality import duality
from pyhog._optimise.objective import Objective
from pyhog._sources.rows import Rows

PACKED_SHARE = 2 / 3
"""Of X's bytes, at most, for the packed copy."""
BYTES_PER_ROW = 48
USUAL_TIME, SHORTEST_TIME, LONGEST_TIME = 80.0, 2.0, 200.0
"""What an epoch's steps add up to on a frequent column, in units of its curvature. With more, the
anchors keep up better and the slopes are noisier."""
BALANCE = 0.1
"""The time is steered towards this ratio of the anchors' share of the gap to the slopes'."""
QUICK = 0.25
"""While each epoch leaves less than this share of the slopes' part, the time is not shortened."""
RECENT, PATIENCE = 5, 60
"""It gives up if, at the pace of that many epochs, it would need this many more."""
FAILED_PROOFS = 3
RESTING_SLOPE, SLOWEST_PACE = 0.5, 0.7
"""Rows rest if their slope is under that share of the mean curvature, times the pace, which counts
as no slower than this. More would make the epochs cheaper, and need more of them."""
BUSY_EPOCHS = 2
"""Until then, a small slope may only mean that the row has not caught up."""


@dataclass(frozen=True)
class Progress:
    x: Vector
    epochs: int
    proven_value: float | None
    """The objective, if it is within the tolerance."""
    gap: float = np.inf


class _Epochs:
    def __init__(self, rows: Rows, state: DualState, seed: int) -> None:
        self.rows, self.state, self.seed, self.number = rows, state, seed, 0
        self.loads: sharing.Loads | None = None

    def _sharing(self, curvature: float, time: float) -> sharing.Sharing:
        rows = self.rows
        if not (self.loads and self.loads.hold_for(curvature, time)):
            self.loads = sharing.Loads(self.state.ranked, rows.count, curvature, time)
            self.plan = sharing.plan(
                self.loads, rows.values_per_row, rows.most_workers(), simulated=bool(rows.simulate)
            )
            rows.note_workers(self.plan.workers)
        return self.plan

    def _rests(self, curvature: float, pace: float) -> Vector | None:
        """A row rests for as long as the gap takes to fall to its own share of it."""
        if not self.rows.loss.classifies or self.number <= BUSY_EPOCHS:
            return None
        epochs = 2 ** np.arange(1, RESTS + 1) - 1
        return np.asarray(RESTING_SLOPE * curvature * min(pace, SLOWEST_PACE) ** epochs)

    def run(self, curvature: float, time: float, pace: float, exact: Vector | None) -> EpochSums:
        """`pace` is the share of the slopes' gap that the last epoch left."""
        shared, self.number = self._sharing(curvature, time), self.number + 1
        options = {
            "threads": shared.workers,
            "simulation": self.rows.simulate or "real-threads",
            "batch_size": shared.batch_size,
            "seed": (self.seed + self.number) % 2**64,
        }
        return self.state.epoch(
            options,
            inertia=curvature / time,
            exact=exact,
            rests=self._rests(curvature, pace),
            number=self.number,
            turn_rows=shared.turn_rows,
            tiers=len(shared.tier_ends),
            tier_ends=np.array(shared.tier_ends, np.int64),
            tier_slices=np.array(shared.tier_slices, np.int64),
        )


@dataclass(frozen=True)
class Dual:
    objective: Objective
    tol: float
    seed: int
    max_epochs: int
    report: Callable[[int, float], None]

    def _state(self, rows: Rows) -> DualState | None:
        objective = self.objective
        fields = {
            "frequency": objective.frequency,
            "mean": objective.mean,
            "variance": objective.variance,
            "weights": rows.weights,
            "row_offsets": rows.offsets,
            "loss": objective.loss.in_c(),
            "l2": objective.l2,
            "standardize": objective.standardize,
            "first_intercept": objective.null_intercept,
            "has_intercept": objective.intercept,
            "shuffle": self.seed,
        }
        state = DualState(rows.matrix, rows.targets, rows.options(rows.matrix.values.size), fields)
        needed = state.packed_bytes + BYTES_PER_ROW * rows.count
        if state.packed_bytes > PACKED_SHARE * rows.matrix.nbytes or not limits.has_room_for(
            needed
        ):
            return None
        state.pack()
        return state

    @ignoring_float_errors()
    def __call__(self, rows: Rows) -> Progress | None:
        """None if the rows cannot be packed."""
        if (state := self._state(rows)) is None:
            return None
        curvature = self.objective.typical_curvature
        # Rows that undo much of their own steps converge slowly, and inertia lessens that.
        reach = sharing.Loads(state.ranked, rows.count, curvature, USUAL_TIME).reach
        time = float(np.clip(USUAL_TIME / max(reach, 1e-9), SHORTEST_TIME, LONGEST_TIME))
        epochs, exact, pace = _Epochs(rows, state, self.seed), None, 1.0
        staleness, caution, failures = np.inf, 1.0, 0
        gaps: list[float] = []
        while len(gaps) < self.max_epochs and failures < FAILED_PROOFS:
            sums = epochs.run(curvature, time, pace, exact)
            pace = min(1, np.float64(sums.staleness) / staleness) if gaps else 1
            # The rows were met half an epoch ago, on average.
            guess = sums.staleness * np.sqrt(pace) + sums.pull
            gaps.append(guess / np.float64(sums.objective))
            self.report(len(gaps), gaps[-1])
            staleness, exact = sums.staleness, None
            if caution * gaps[-1] < self.tol:
                x, slopes = state.answer()
                found = duality(self.objective, rows, x, slopes)
                if found.gap <= self.tol * (found.value - found.gap):
                    return Progress(x, len(gaps), found.value, found.gap)
                failures, caution = failures + 1, np.clip(found.height / guess, 1, 10)
                exact = found.sums if found.residual > 2 * sums.pull else None
            elif _hopeless(gaps, self.tol):
                break
            curvature, time = sums.curvature, _steered(time, sums, pace) if len(gaps) > 1 else time
        return Progress(state.answer()[0], len(gaps), None)


def _steered(time: float, sums: EpochSums, pace: float) -> float:
    factor = np.clip((sums.pull / (BALANCE * sums.staleness + 1e-300)) ** (1 / 3), 0.5, 2)
    return float(np.clip(time * max(factor, pace < QUICK), SHORTEST_TIME, LONGEST_TIME))


def _hopeless(gaps: list[float], tol: float) -> bool:
    if not np.isfinite(gaps[-1]):
        return True
    if len(gaps) <= RECENT:
        return False
    pace = np.log(min(gaps[:-RECENT]) / min(gaps[-RECENT:])) / RECENT
    return bool(not pace * PATIENCE > np.log(min(gaps) / tol))
