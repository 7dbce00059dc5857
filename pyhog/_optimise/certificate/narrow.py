"""The certificate where there is a Hessian, of all the rows or of a sample."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from pyhog._binding.arrays import Vector
from pyhog._optimise.algebra import EPSILON, dot, is_nearly_singular, reciprocal, times
from pyhog._optimise.basis import Basis, Frame, Measures, measured, resolve
from pyhog._optimise.certificate.bound import Certificate, Step
from pyhog._optimise.curvature import Curvature, Look
from pyhog._optimise.hessian import HessianTask
from pyhog._optimise.objective import Point
from pyhog._sources.rows import Rows, Sums
from pyhog._sources.source import Source

NAMED_SHARE = 1e-3
"""A warning names the columns with more than this share in a flat direction."""
NULL_SLOPE = 1e-10
"""Along a null direction, a slope over this share of its terms is not rounding."""
CHANCE = 30
"""The chi-squared past which the last digits of a dependence do not predict y by chance."""
DEEP = 1e-9
"""Columns that cancel to this share once, and to nothing another time, as high powers do, may have
lost a direction to rounding."""


@dataclass(frozen=True)
class _Sampled:
    """Tasks on the rows that the Hessian was summed from."""

    task: HessianTask
    curvature: Curvature

    def look(self, rows: Rows, change: Vector) -> Look:
        return self.curvature.look(rows, change, *self.task.sample(rows, self.curvature.x))

    def hessian(self, rows: Rows) -> Vector:
        chosen, times = self.task.sample(rows, self.curvature.x)
        factors = self.curvature.of(rows, chosen) * times
        return np.asarray(self.task.objective.gram(rows, chosen, factors[None], self.task.scale)[0])

    def hessian_and_sums(self, rows: Rows) -> tuple[Vector, tuple[float, Sums]]:
        return self.hessian(rows), self.curvature.apart(rows)

    def measure(self, rows: Rows, directions: Vector, every_row: bool) -> Measures:
        chosen, times = (None, 1) if every_row else self.task.sample(rows, self.curvature.x)
        factors = self.curvature.of(rows, chosen) * times / self.task.objective.count
        slopes = self.curvature.pulls(rows) * (factors > 0) if every_row else None
        return measured(rows, directions, factors, chosen, slopes)


class NarrowCertificate(Certificate):
    def __init__(
        self, source: Source, task: HessianTask, hessian: Vector, whitener: Vector
    ) -> None:
        """`hessian` is the loss's, as `task` found it, and `whitener` a rough one of f's."""
        super().__init__(task.objective, source)
        self.task, self.hessian, self.whitener = task, hessian, whitener
        self._resolved: tuple[Curvature, Basis] | None = None
        self._sums: tuple[float, Sums] | None = None

    def estimate(self, point: Point) -> float:
        white = times(self.whitener, self.objective.gradient_in(self.task.scale, point.gradient))
        return dot(white, white) / 2

    def worth_examining(self, point: Point, target: float, *, slow: bool) -> bool:
        misleading = slow and is_nearly_singular(self.hessian, self.whitener)
        return misleading or self.estimate(point) <= target

    def _basis(self, curvature: Curvature) -> Basis:
        if self._resolved is None or self._resolved[0] is not curvature:
            sampled, hessian, self._sums = _Sampled(self.task, curvature), self.hessian, None
            if curvature.changes and self.source.costly_passes:
                hessian, self._sums = self.source.total(sampled.hessian_and_sums)
            elif curvature.changes:
                hessian = self.source.total(sampled.hessian)

            def measure(directions: Vector, every_row: bool) -> Measures:
                task = partial(sampled.measure, directions=directions, every_row=every_row)
                return self.source.total(task)

            frame = Frame(self.objective.centre, self.task.scale)
            self._resolved = curvature, resolve(hessian, frame, self.objective.l2, measure)
        return self._resolved[1]

    def _apart(self, curvature: Curvature) -> tuple[float, Sums]:
        self._basis(curvature)
        return self._sums or super()._apart(curvature)

    def _step(self, curvature: Curvature, point: Point) -> Step:
        basis, dispersion = self._basis(curvature), self.objective.loss.dispersion(point.value)
        change, fall, unseen = basis.newton(point.gradient, dispersion)
        unseen += float(EPSILON / 2 * basis.terms(point.x[None])[0]) ** 2 / 2  # in the margins
        slopes = np.abs(times(basis.null, point.gradient))
        if (slopes > NULL_SLOPE * np.sqrt(dispersion) * basis.terms(basis.null)).any():
            fall = np.inf
        lost = self._lost_directions(basis, dispersion)
        named = basis.involved(np.vstack([basis.flat, lost]), NAMED_SHARE)[:-1]
        return Step(change, fall, np.inf if len(lost) else unseen, tuple(np.flatnonzero(named)))

    def _lost_directions(self, basis: Basis, dispersion: float) -> Vector:
        """Those that look null, and may not be."""
        if basis.remains is None or not len(basis.null):
            return basis.null
        left, terms = basis.remains.gram.diagonal(), basis.terms(basis.null)
        chi_squared = basis.remains.pulls**2 * reciprocal(left * dispersion * self.objective.count)
        predicts = (left > (2 * EPSILON * terms) ** 2) & (chi_squared > CHANCE)
        deep = basis.involved(basis.flat[DEEP * basis.terms(basis.flat) > 1], NAMED_SHARE)
        shares = (np.abs(basis.null) * basis.sizes)[:, :-1][:, deep[:-1]]
        return np.asarray(
            basis.null[predicts | ((shares > NAMED_SHARE * terms[:, None]).sum(axis=1) > 2)]
        )

    def _steps(self, curvature: Curvature, point: Point, target: float) -> Iterator[Step]:
        yield self._step(curvature, point)

    def _tangents_suffice(self, curvature: Curvature, point: Point, target: float) -> bool:
        return self._step(curvature, point).fall < target

    def _look(self, curvature: Curvature, change: Vector) -> Look:
        if self.task.exact and self.objective.loss.quadratic:
            return Look.nothing()
        return self.source.total(partial(_Sampled(self.task, curvature).look, change=change))
