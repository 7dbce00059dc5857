"""Newton's method by conjugate gradients, for wide data that has few rows or stalls the epochs."""

from pyhog._binding.arrays import Vector
from pyhog._optimise.certificate.wide import WideCertificate
from pyhog._optimise.curvature import Curvature
from pyhog._optimise.objective import Point
from pyhog._optimise.products import Products, Solver

LEAST_CURVATURE = 0.01
"""As a share of what would steady a row. It keeps one far on the wrong side from asking for a wild
step, and slows the last digits."""


class Conjugate:
    def __init__(self, products: Products) -> None:
        self.objective, self.source, self.products = products.objective, products.source, products
        self.certificate, self.trust = WideCertificate(products), 1.0

    def start(self) -> Point:
        return self.at(self.objective.null_model())

    def at(self, x: Vector) -> Point:
        return self.objective.at(self.source, x)

    def prepare(self, point: Point, target: float) -> WideCertificate:
        curvature = Curvature(point.x, least=LEAST_CURVATURE)
        solver = Solver(self.products, curvature, point)
        while not solver.settled(target) and solver.unseen() > target / 100 and solver.advance():
            pass
        self.change, self.certificate.known_fall = solver.change, solver.fall
        return self.certificate

    def step(self, point: Point, seed: int) -> Vector:
        return self.change

    def succeeded(self, before: Point, after: Point, gap: float) -> None:
        self.trust = 1.0

    def failed(self, *, salvaged: bool) -> None:
        """The same point would only give the same step."""
        self.trust = 1.0 if salvaged else self.trust / 1e5
