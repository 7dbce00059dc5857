"""Proximal Newton steps on the columns of one working set."""

from functools import cached_property, partial

import numpy as np

from pyhog._binding.arrays import Matrix, Vector
from pyhog._optimise import line_search
from pyhog._optimise.algebra import RIDGE
from pyhog._optimise.bounds import Bounds
from pyhog._optimise.hessian.classes import whole_hessian
from pyhog._optimise.hessian.conjugate import LEAST_CURVATURE
from pyhog._optimise.hessian.curvature import Curvature
from pyhog._optimise.hessian.mixing import Mixing
from pyhog._optimise.hessian.sampled import HessianTask, sample_size
from pyhog._optimise.methods.proximal.columns import ColumnSweeps, transposed
from pyhog._optimise.methods.proximal.quadratic import Quadratic
from pyhog._optimise.objective import Objective, Point
from pyhog._optimise.problem import Problem
from pyhog._sources.source import Source

MOST_MATRIX = 2000
"""Up to this many coefficients have a Hessian; more have only its products."""
THIN_ROW = 12
"""A sample misses rare columns. With that many values a row, all the rows cost a few passes."""
CHEAP_FACE = 100
"""With no more, an exact step costs too little to be worth sparing."""
FIRST_DAMPING, DAMPING_STEP = 1e-4, 30
"""After a step fails, that share of the mean curvature is added to each column's. It grows and
falls by this factor."""


def _scaled_box(objective: Objective) -> Bounds:
    """The intercept has none, nor has a coefficient that cannot move."""
    (lower, upper), scale = objective.box, objective.scale
    found = np.array([np.append(lower, -np.inf), np.append(upper, np.inf)]) / scale
    return Bounds(*np.where(scale > 0, found, [[-np.inf], [np.inf]]))


class ProximalNewton:
    def __init__(self, problem: Problem, objective: Objective, source: Source) -> None:
        """The last two are the problem's, narrowed to the set."""
        self.problem, self.objective, self.source = problem, objective, source
        self.classes = int(np.prod(objective.loss.margin_shape))
        self.size = sample_size(objective) * self.classes
        self.hessian: Vector | None = None
        self.age = 0
        """Steps since the Hessian was summed."""
        self.damping, self.exactly = 0.0, self.classes * objective.size <= CHEAP_FACE

    def prepare_to_finish(self) -> None:
        objective = self.objective
        affordable = objective.count * THIN_ROW / (objective.values_per_row * self.classes)
        self.size = max(self.size, int(affordable) * objective.sparse)

    def _summed_hessian(self, point: Point) -> Vector:
        seed = self.problem.seed()
        task = HessianTask(self.objective, self.objective.scale, self.size, 1, seed)
        if point.x.ndim == 2:
            mixing = Mixing(point.x)
            return self.source.total(
                partial(whole_hessian, objective=self.objective, mixing=mixing, task=task)
            )
        found = self.source.total(partial(task, x=point.x, curvature=point.curvature))
        return found.loss + found.steadying if np.any(found.steadying) else found.loss

    def _product(self, curvature: Curvature | Mixing, scale: Vector, v: Vector) -> Vector:
        objective = self.objective
        self.problem.budget.products += 1
        change = objective.change_from(scale, v.reshape(curvature.x.shape))
        product = self.source.total(partial(curvature.product, direction=change))[0]
        return objective.gradient_in(scale, product / objective.count).ravel()

    @cached_property
    def _columns(self) -> Matrix | None:
        copy = partial(transposed, objective=self.objective)
        return None if self.source.costly_passes else self.source.total(copy)

    def _sweeps(self, curvature: Curvature | Mixing) -> ColumnSweeps | None:
        if self._columns is None:
            return None
        at = partial(
            ColumnSweeps.at, columns=self._columns, curvature=curvature, random=self.problem.random
        )
        return self.source.total(at)

    def _proposal(self, point: Point) -> Vector:
        objective, x, scale = self.objective, point.x, self.objective.scale
        mean = point.curvature / self.classes or objective.typical_curvature
        added = objective.penalty_in(scale) + (RIDGE + self.damping) * mean * (scale > 0)
        start = np.where(np.append(scale[:-1] > 0, False), x / scale, 0)
        box = _scaled_box(objective)
        model = Quadratic(
            start.flatten(),
            objective.gradient_in(scale, point.gradient).ravel(),
            np.tile(np.append(objective.lassos * scale[:-1], 0), self.classes),
            Bounds(*np.tile(box, self.classes)),
            np.tile(added, self.classes),
            self.classes,
        )
        if x.size <= MOST_MATRIX:
            if self.hessian is None:
                self.hessian, self.age = self._summed_hessian(point), 0
            model.solve_with(self.hessian, self.problem.threads, exactly=self.exactly)
        else:
            curvature = Mixing(x) if x.ndim == 2 else Curvature(x, least=LEAST_CURVATURE)
            diagonal = np.tile(mean * (scale > 0), self.classes)
            product, sweeps = partial(self._product, curvature, scale), self._sweeps(curvature)
            model.solve_by(product, diagonal, sweeps, exactly=self.exactly)
            self.age = 0
        v = model.v.reshape(x.shape)
        moved = x + objective.change_from(scale, v - start)
        # Changing units again must not move a coefficient off its corner.
        for corner, in_v in zip((0 * scale[:-1], *objective.box), (0 * scale, *box), strict=True):
            np.copyto(moved[..., :-1], corner, where=((v == in_v) & (scale > 0))[..., :-1])
        return moved

    def step(self, point: Point) -> Point | None:
        """None if it found nothing better."""
        objective, at = self.objective, partial(self.objective.at, self.source)
        whole = at(self._proposal(point))
        tried = line_search.shortened(objective, self.source, point, whole, at)
        improved, self.age = objective.improves(point, tried), self.age + 1
        if improved and tried is whole:
            self.damping = self.damping / DAMPING_STEP * (self.damping > RIDGE)
        else:
            if self.age == 1 and not objective.loss.quadratic:
                self.damping = min(max(self.damping * DAMPING_STEP, FIRST_DAMPING), 1)
            self.was_slow(near=not improved)
        return tried if improved else None

    def was_slow(self, *, near: bool) -> None:
        """A Hessian that is not stale is too rough, or too hard for coordinate descent."""
        if (self.age <= 1 and near) or self.objective.loss.quadratic:
            if self.exactly or self.objective.loss.quadratic:
                self.size = min(4 * self.size, self.objective.count)
            self.exactly = True
        self.hessian = None
