"""The certificate where there is a Hessian, of all the rows or of a sample."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from pyhog._binding.arrays import Vector
from pyhog._optimise.algebra import EPSILON, dot, is_nearly_singular, reciprocal, times
from pyhog._optimise.certificates.newton import NewtonCertificate, Step
from pyhog._optimise.hessian.basis import FLAT, Basis, Measures, measured, resolve
from pyhog._optimise.hessian.curvature import Curvature, Look
from pyhog._optimise.hessian.estimate import HessianEstimate
from pyhog._optimise.hessian.sampled import HessianTask
from pyhog._optimise.objective import Frame, Point
from pyhog._sources.rows import Rows, Sums

NAMED_SHARE = 1e-3
"""A warning names the columns with more than this share in a flat direction."""
NULL_SLOPE = 1e-10
"""Along a null direction, a slope over this share of its terms is not rounding."""
CHANCE = 30
"""The chi-squared past which the last digits of a dependence do not predict y by chance."""
HARMLESS_RIDGE = 0.01
"""The method's own factorisation serves if its ridge hides less than this share of the gap."""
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

    def all_at_once(self, rows: Rows) -> tuple[Vector, tuple[float, Vector], tuple[float, Sums]]:
        return self.hessian(rows), self.curvature.relieved(rows), self.curvature.apart(rows)

    def measure(self, rows: Rows, directions: Vector, every_row: bool) -> Measures:
        chosen, times = (None, 1) if every_row else self.task.sample(rows, self.curvature.x)
        factors = self.curvature.of(rows, chosen) * times / self.task.objective.count
        slopes = self.curvature.slopes(rows) * (factors > 0) if every_row else None
        return measured(rows, directions, factors, chosen, slopes)


class NarrowCertificate(NewtonCertificate):
    def __init__(self, hessian: HessianEstimate) -> None:
        super().__init__(hessian.problem)
        self._hessian, self._frame = hessian, Frame(self.objective.centre, self.objective.scale)
        self._bases: dict[Curvature, Basis] = {}

    @property
    def task(self) -> HessianTask:
        return self._hessian.task

    def _estimate(self, point: Point, target: float) -> float:
        return self._hessian.decrement(point)

    def _worth_examining(self, point: Point, estimate: float, target: float, *, slow: bool) -> bool:
        diagonal, whitener = self._hessian.parts.loss.diagonal(), self._hessian.whitener
        return estimate <= target or (slow and is_nearly_singular(diagonal, whitener))

    def _resolve(self, curvature: Curvature, hessian: Vector) -> Basis:
        def measure(directions: Vector, every_row: bool) -> Measures:
            task = _Sampled(self.task, curvature).measure
            return self.source.total(partial(task, directions=directions, every_row=every_row))

        self._bases = {curvature: resolve(hessian, self._frame, self.objective.ridges, measure)}
        return self._bases[curvature]

    def _basis(self, curvature: Curvature) -> Basis:
        if curvature in self._bases:
            return self._bases[curvature]
        hessian, whitener, least = (
            self._hessian.parts.loss,
            self._hessian.whitener,
            self._hessian.least,
        )
        diagonal = hessian.diagonal() + self.objective.penalty_in(self.task.scale)
        inverse = np.einsum("ij,ij->j", whitener, whitener)
        whole = ((diagonal > 0) == (self.task.scale > 0)).all()
        if whole and dot(inverse, FLAT * diagonal + least / HARMLESS_RIDGE) < 1:
            return Basis.from_whitener(whitener, hessian, self._frame)
        return self._resolve(curvature, hessian)

    def _without_infeasible(
        self, curvature: Curvature, point: Point, target: float
    ) -> tuple[float, Point]:
        """The cheapest lines that will do: their tangents, those that the step predicts, or 0."""
        sampled, source, count = _Sampled(self.task, curvature), self.source, self.objective.count
        hessian, relief, apart = (
            source.total(sampled.all_at_once)
            if source.costly_passes
            else (source.total(sampled.hessian), None, None)
        )
        basis = self._resolve(curvature, hessian)
        if self._step(curvature, point).decrease < target / 2:
            return 0, point
        if self.objective.has_any_ridge:
            above, turn = relief or source.total(curvature.relieved)
            relieved = replace(point, gradient=point.gradient + turn / count)
            rounding = np.square(
                times(np.abs(basis.directions), 4 * EPSILON * np.abs(turn / count))
            ).sum()
            if (above := above / count + rounding) + self._step(
                curvature, relieved
            ).decrease < target:
                return above, relieved
        return self._dropped(point, *(apart or source.total(curvature.apart)))

    def _step(self, curvature: Curvature, point: Point) -> Step:
        basis, dispersion = self._basis(curvature), self.objective.loss.dispersion(point.value)
        change, decrease, hidden = basis.newton(point.gradient, dispersion)
        hidden += float(EPSILON * basis.terms(point.x[None])[0]) ** 2 / 2  # in the margins
        slopes = np.abs(times(basis.null, point.gradient))
        # The basis has only the rows with curvature, and all rows round the gradient.
        rounding = NULL_SLOPE * basis.terms(basis.null) + EPSILON * self.objective.terms(basis.null)
        if (slopes > np.sqrt(dispersion) * rounding).any():
            decrease = np.inf
        lost = self._lost_directions(basis, dispersion)
        named = basis.involved(np.vstack([basis.flat, lost]), NAMED_SHARE)[:-1]
        return Step(
            change, decrease, 0.0, np.inf if len(lost) else hidden, tuple(np.flatnonzero(named))
        )

    def _lost_directions(self, basis: Basis, dispersion: float) -> Vector:
        """Those that look null, and may not be."""
        if basis.remains is None or not len(basis.null):
            return basis.null
        left, terms = basis.remains.gram.diagonal(), basis.terms(basis.null)
        chi_squared = basis.remains.derivatives**2 * reciprocal(
            left * dispersion * self.objective.count
        )
        predicts = (left > (2 * EPSILON * terms) ** 2) & (chi_squared > CHANCE)
        deep = basis.involved(basis.flat[DEEP * basis.terms(basis.flat) > 1], NAMED_SHARE)
        shares = (np.abs(basis.null) * basis.sizes)[:, :-1][:, deep[:-1]]
        return np.asarray(
            basis.null[predicts | ((shares > NAMED_SHARE * terms[:, None]).sum(axis=1) > 2)]
        )

    def _steps(self, curvature: Curvature, point: Point, target: float) -> Iterator[Step]:
        yield self._step(curvature, point)

    def _look(self, curvature: Curvature, change: Vector) -> Look:
        if self.task.exact and self.objective.loss.quadratic:
            return Look.nothing()
        return self.source.total(partial(_Sampled(self.task, curvature).look, change=change))
