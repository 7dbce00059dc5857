"""Dual coordinate ascent (Shalev-Shwartz and Zhang, 2013) inside a proximal-point loop, lock-free.

Row i keeps its slope g_i, and moves it to where g_i = loss'(z_i), for the margin z_i that the move
itself leads to. csrc/dual/pyhog_dual.h has the model that goes with the slopes.
"""

import numpy as np

from pyhog._binding.arrays import Vector
from pyhog._binding.dual import RESTS, DualState, EpochSums
from pyhog._machine import limits
from pyhog._optimise.certificates.certificate import Verdict
from pyhog._optimise.certificates.duality import duality, pair_factors
from pyhog._optimise.certificates.lower_bound import LowerBound
from pyhog._optimise.certificates.wide import by_gradient
from pyhog._optimise.methods import sharing
from pyhog._optimise.methods.method import Method
from pyhog._optimise.objective import Objective, Point
from pyhog._optimise.problem import Problem
from pyhog._sources.rows import Rows

NEAR = 30
"""A warm start within this factor of the target skips the method, whose set-up would cost more."""
PACKED_SHARE = 2 / 3
"""Of X's bytes, at most, for the packed copy."""
BYTES_PER_ROW = 48
FIRST_STEP_SUM, LEAST_STEP_SUM, MOST_STEP_SUM = 100.0, 2.0, 200.0
"""What an epoch's steps add up to on a frequent column, in units of its curvature. With more, the
anchors keep up better and the slopes are noisier."""
BALANCE = 0.1
"""That sum is steered towards this ratio of the anchors' share of the gap to the slopes'."""
QUICK = 0.25
"""While each epoch leaves less than this share of the slopes' part, the sum is not lowered."""
RECENT, PATIENCE = 5, 60
"""It gives up if, at the pace of that many epochs, it would need this many more."""
CLASS_PATIENCE = 3
"""A factor on both for three or more classes, where Newton's method is that much dearer."""
FAILED_PROOFS = 3
RESTING_SLOPE, SLOWEST_PACE = 0.5, 0.7
"""Rows rest if their slope is under that share of the mean curvature, times the pace, which counts
as no slower than this. More would make the epochs cheaper, and need more of them."""
BUSY_EPOCHS = 2
"""Until then, a small slope may only mean that the row has not caught up."""


def is_near(objective: Objective, point: Point, target: float) -> bool:
    """A dual method cannot start from the point, and so would only get back to it."""
    return point.is_evaluated and by_gradient(objective, point) < NEAR * target


class _Epochs:
    def __init__(self, rows: Rows, state: DualState, seed: int) -> None:
        self.rows, self.state, self.seed, self.number = rows, state, seed, 0
        self.loads: sharing.Loads | None = None

    def _sharing(self, curvature: float, step_sum: float) -> sharing.Sharing:
        rows = self.rows
        if not (self.loads and self.loads.hold_for(curvature, step_sum)):
            self.loads = sharing.Loads(self.state, rows, curvature, step_sum)
            self.plan = sharing.plan(
                self.loads,
                rows.values_per_row,
                rows.most_workers(self.state.width / 2),
                simulated=bool(rows.simulate),
            )
            rows.note_workers(self.plan.workers)
        return self.plan

    def _rests(self, curvature: float, pace: float) -> Vector | None:
        """A row rests for as long as the gap takes to fall to its own share of it."""
        if not self.rows.loss.classifies or self.number <= BUSY_EPOCHS:
            return None
        epochs = 2 ** np.arange(1, RESTS + 1) - 1
        return np.asarray(RESTING_SLOPE * curvature * min(pace, SLOWEST_PACE) ** epochs)

    def run(
        self, curvature: float, step_sum: float, pace: float, exact: Vector | None
    ) -> EpochSums:
        """`pace` is the share of the slopes' gap that the last epoch left."""
        shared, self.number = self._sharing(curvature, step_sum), self.number + 1
        options = {
            "threads": shared.workers,
            "simulation": self.rows.simulate or "real-threads",
            "batch_size": shared.batch_size,
            "seed": (self.seed + self.number) % 2**64,
        }
        return self.state.epoch(
            options,
            proximal_weight=curvature / step_sum,
            exact=exact,
            rests=self._rests(curvature, pace),
            number=self.number,
            turn_rows=shared.turn_rows,
            tiers=len(shared.tier_ends),
            tier_ends=np.array(shared.tier_ends, np.int64),
            tier_slices=np.array(shared.tier_slices, np.int64),
        )


class DualAscent(Method):
    """It needs the rows in memory, as one part."""

    name = "dual coordinate ascent"

    def __init__(self, problem: Problem, bound: LowerBound) -> None:
        super().__init__(problem)
        self._bound = bound

    def start(self) -> Point:
        return Point.unevaluated(self.problem.objective.null_model())

    def propose(self, point: Point, verdict: Verdict, target: float) -> Point:
        self.is_stalled = True
        if is_near(self.problem.objective, point, target):
            return point
        return self.problem.source.total(self._ascend) or point

    def _state(self, rows: Rows) -> DualState | None:
        objective = self.problem.objective
        fields = {
            "frequency": objective.frequency,
            "mean": objective.mean,
            "variance": objective.variance,
            "weights": rows.weights,
            "row_offsets": rows.offsets,
            "loss": objective.loss.in_c(),
            "l2": objective.l2,
            "l2_factors": objective.penalty_factors(2),
            "has_intercept": objective.intercept,
            "shuffle": self.problem.settings.seed,
        }
        intercepts, options = (
            np.array(objective.null_model()[..., -1], ndmin=1),
            rows.options(rows.matrix.values.size),
        )
        state = DualState(rows.matrix, rows.targets, intercepts, options, fields)
        needed = state.packed_bytes + (BYTES_PER_ROW + 6 * state.width) * rows.count
        if (
            state.packed_bytes > PACKED_SHARE * rows.matrix.nbytes and state.classes == 1
        ) or not limits.has_room_for(needed):
            return None
        state.pack()
        return state

    def _ascend(self, rows: Rows) -> Point | None:
        """None if the rows cannot be packed."""
        if (state := self._state(rows)) is None:
            return None
        objective, budget = self.problem.objective, self.problem.budget
        curvature, tol = objective.typical_curvature, self.problem.settings.tol
        balanced = pair_factors if objective.intercept else np.ones_like
        epochs, exact, pace = _Epochs(rows, state, self.problem.settings.seed), None, 1.0
        step_sum, slope_gap, caution, failures = FIRST_STEP_SUM, np.inf, 1.0, 0
        gaps: list[float] = []
        while not budget.is_spent and failures < FAILED_PROOFS:
            sums = epochs.run(curvature, step_sum, pace, exact)
            pace = min(1, np.float64(sums.slope_gap) / slope_gap) if gaps else 1
            # The rows were met half an epoch ago, on average.
            guess = sums.slope_gap * np.sqrt(pace)
            gaps.append((caution * guess + sums.anchor_gap) / np.float64(sums.objective))
            budget.steps += 1
            self.problem.report(budget.epochs, gaps[-1])
            slope_gap, exact = sums.slope_gap, None
            if gaps[-1] < tol:
                x, slopes = state.answer(balanced)
                found = duality(objective, rows, x, slopes)
                self._bound.include(found.value, found.gap)
                if found.gap <= tol * (found.value - found.gap):
                    return Point.unevaluated(x, found.value)
                failures, caution = failures + 1, np.clip(found.height / guess, 1, 10)
                exact = found.sums if found.residual > 2 * sums.anchor_gap else None
            elif _hopeless(gaps, tol, CLASS_PATIENCE if state.classes > 1 else 1):
                break
            curvature = max(sums.curvature, curvature / 4)  # which may be 0 for a while
            step_sum = _steered(step_sum, sums, pace) if len(gaps) > 1 else step_sum
        return self.at(state.answer(balanced)[0])


def _steered(step_sum: float, sums: EpochSums, pace: float) -> float:
    factor = np.clip((sums.anchor_gap / (BALANCE * sums.slope_gap + 1e-300)) ** (1 / 3), 0.5, 2)
    return float(np.clip(step_sum * max(factor, pace < QUICK), LEAST_STEP_SUM, MOST_STEP_SUM))


def _hopeless(gaps: list[float], tol: float, factor: int) -> bool:
    if not np.isfinite(gaps[-1]):
        return True
    if len(gaps) <= (recent := factor * RECENT):
        return False
    pace = np.log(min(gaps[:-recent]) / min(gaps[-recent:])) / recent
    return bool(not pace * factor * PATIENCE > np.log(min(gaps) / tol))
