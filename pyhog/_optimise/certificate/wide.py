"""The certificate where a Hessian would be too large, and there are only its products."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from pyhog._binding.arrays import Vector
from pyhog._optimise.algebra import dot
from pyhog._optimise.certificate.bound import Certificate, Step
from pyhog._optimise.curvature import MOST_OVERSHOOT, Curvature, Look
from pyhog._optimise.objective import Point
from pyhog._optimise.products import Products, Solver

USUAL_FLATTEST = 1e-4
"""The estimate takes no direction to be flatter than this share of its columns' curvature. With
less, the epochs go on for longer before products take over."""
NEARLY_PROVEN = 100
"""Epochs gain this factor for less than products would cost."""


class WideCertificate(Certificate):
    def __init__(self, products: Products) -> None:
        super().__init__(objective := products.objective, products.source)
        self.products = products
        self.known_fall: float | None = None
        """That of Newton's step at the current point, if the method has worked it out."""
        self._spread = np.where(objective.spread > 0, objective.spread, np.inf)

    def _by_gradient(self, point: Point, flattest: float) -> float:
        """|g|^2 / (2 mu) bounds the gap where f is mu-strongly convex."""
        objective, curvature = self.objective, max(point.curvature, 1e-300)
        intercept = point.gradient[-1] * objective.intercept
        gradient = objective.mean * -intercept
        gradient += point.gradient[:-1]
        terms = self._spread * max(flattest * curvature, 1e-300)
        terms += objective.ridges
        np.divide(gradient, terms, out=terms)
        return dot(gradient, terms) / 2 + float(intercept) ** 2 / curvature / 2

    def estimate(self, point: Point) -> float:
        known = self.known_fall
        return self._by_gradient(point, USUAL_FLATTEST) if known is None else known

    def worth_examining(self, point: Point, target: float, *, slow: bool) -> bool:
        if self.estimate(point) > target:
            return False
        nearly = target < self._by_gradient(point, 0) < NEARLY_PROVEN * target
        return self.known_fall is not None or not nearly

    def _steps(self, curvature: Curvature, point: Point, target: float) -> Iterator[Step]:
        solver, looked = Solver(self.products, curvature, point), False
        while not (np.sqrt(solver.fall) + np.sqrt(unseen := solver.unseen())) ** 2 <= target:
            if solver.settled(target):
                if solver.fall > target / 2:
                    unseen = max(target, solver.fall)
                    break
                if not looked:  # leavers show long before the proof is done
                    looked = True
                    yield Step(solver.change, solver.fall, None)
            if not solver.advance():
                break
        yield Step(solver.change, solver.fall, unseen, solver.margin_noise, solver.dependent())

    def _look(self, curvature: Curvature, change: Vector) -> Look:
        loss = self.objective.loss
        if loss.quadratic or (
            loss.smooth and not change[:-1].any() and abs(change[-1]) < MOST_OVERSHOOT
        ):
            return Look.nothing()
        return self.source.total(partial(curvature.look, change=change))
