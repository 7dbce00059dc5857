"""Each of Newton's steps is also a try at the certificate of certificate/bound.py."""

from functools import partial

import numpy as np

from pyhog._optimise import salvage
from pyhog._optimise.algebra import ignoring_float_errors
from pyhog._optimise.certificate.bound import ROUNDS, Verdict
from pyhog._optimise.descent import PRODUCTS_PER_EPOCH, Descent, Report, Stop
from pyhog._optimise.objective import Objective, Point
from pyhog._optimise.softmax.hessian import RoughInverse
from pyhog._optimise.softmax.mixing import Mixing
from pyhog._optimise.softmax.solver import Solver
from pyhog._settings import Settings
from pyhog._sources.source import Source

LOOSEST, TIGHTEST = 0.25, 0.1
"""A step is settled once the residual has fallen to the relative gap, within these shares of where
it began. A closer step would be wasted on a model that is not quadratic."""
STALE_PRODUCTS, STALE_FALL = 6, 3e-3
"""The rough inverse costs about that many products. It is made again after a step that took more,
if the step gained this share of f and so changed the curvatures."""
FIRST_STEPS = 1
"""That of the model with no coefficients, which is cheap, serves this many more."""
SLOW_PRODUCTS = 60
"""After this many in one step, its samples are made larger."""


class SoftmaxNewton(Descent):
    def __init__(
        self, objective: Objective, source: Source, settings: Settings, report: Report
    ) -> None:
        super().__init__(objective, source, settings, report)
        self.begin_at(self.at(objective.null_model()))
        self._inverse: RoughInverse | None = None
        self._products, self._sharpness, self._had_leavers = 0, 1.0, False

    @property
    def spent_products(self) -> int:
        return self._products

    def _rough_inverse(self, solver: Solver) -> RoughInverse:
        self._inverse = self._inverse or RoughInverse(
            self.objective,
            self.source,
            solver.mixing,
            solver.by_class,
            sharpness=self._sharpness,
            seed=int(self.random.integers(2**63)),
            threads=self.settings.threads_for(self.objective.size - 1),
        )
        return self._inverse

    def _solve(self, mixing: Mixing, point: Point, target: float) -> tuple[Solver, float]:
        """Until it has proven the target, or is good enough as a step. Also returns its bound."""
        solver = Solver(self.objective, self.source, mixing, point)
        most = (self.max_epochs - self.steps + 1) * PRODUCTS_PER_EPOCH - self._products
        while True:
            gap = (np.sqrt(solver.fall) + np.sqrt(solver.unseen() + solver.hidden)) ** 2
            share = np.clip(solver.fall / self.point.value, TIGHTEST, LOOSEST)
            left = solver.alignments[-1] / solver.alignments[min(1, solver.products)]
            settled = solver.fall > target / 4 and left < share
            if gap <= target or settled or solver.products >= most:
                break
            if not solver.advance(self._rough_inverse(solver)) or left < 1e-30:
                break
        self._products += solver.products
        slow = solver.products > SLOW_PRODUCTS
        self._sharpness *= 1 + slow
        stale = solver.products > STALE_PRODUCTS and solver.fall > STALE_FALL * self.point.value
        if slow or stale or self.steps == FIRST_STEPS or (self._inverse and self._inverse.whole):
            self._inverse = None
        return solver, gap

    def _examine(self, target: float) -> Verdict:
        mixing, rest, lost = Mixing(self.point.x), self.point, 0.0
        # With a penalty, the next step is nearly always short enough to have none.
        rounds = ROUNDS if self._had_leavers or not self.objective.l2 else 1
        for _ in range(rounds):
            solver, gap = self._solve(mixing, rest, target - lost)
            if not mixing.changes:
                way_down, estimate = solver.change, solver.fall
            if not lost + gap <= target:
                estimate = max(estimate, lost + solver.fall)
                break
            look = self.source.total(partial(mixing.look, change=solver.change))
            self._had_leavers |= look.leavers > 0
            if not look.leavers:
                return Verdict(lost + gap + look.beyond_quadratic / self.objective.count, way_down)
            if rounds > 1:
                mixing, self._inverse = mixing.without_leavers_of(solver.change), None
                lost, sums = self.source.total(mixing.apart)
                lost, rest = lost / self.objective.count, self.objective.point(self.point.x, sums)
        if mixing.changes:
            self._inverse = None
        return Verdict(max(estimate, np.nextafter(target, np.inf)), way_down)

    @ignoring_float_errors()  # a wild step is caught by its objective
    def run(self, tol: float, most_gap: float = np.inf) -> Stop:
        failures = 0
        while failures < 2:
            if self.point.separates and self.objective.l2 == 0:
                return "separable"
            target = self.target(tol, most_gap)
            done = self.point.value <= target  # no loss is negative
            self.judged(Verdict(self.point.value) if done else self._examine(target))
            if self.verdict.gap <= target:
                return "converged"
            if self.epochs >= self.max_epochs:
                return "max_epochs"
            self.steps += 1
            assert self.verdict.way_down is not None
            tried = self.at(self.point.x + self.verdict.way_down)
            tried = salvage.shortened(self.objective, self.source, self.point, tried)
            if self.objective.improves(self.point, tried):
                self.point, failures = tried, 0
            else:
                self._inverse, self._sharpness, failures = None, 4 * self._sharpness, failures + 1
        return "stalled"
