"""What the loop asks of a method."""

from abc import ABC, abstractmethod

from pyhog._binding.arrays import Vector
from pyhog._optimise.certificates.certificate import Verdict
from pyhog._optimise.objective import Point
from pyhog._optimise.problem import Problem


class Method(ABC):
    name: str
    """In words, for `model.method`."""
    is_stalled = False
    """It expects no more progress, and gives way to the next in the plan."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    def at(self, x: Vector) -> Point:
        """A method may use the same pass for its own ends."""
        return self.problem.objective.at(self.problem.source, x)

    def start(self) -> Point:
        return self.at(self.problem.objective.null_model())

    @abstractmethod
    def propose(self, point: Point, verdict: Verdict, target: float) -> Point:
        """It counts its work in the problem's budget."""

    def accepted(self, before: Point, after: Point) -> None:  # noqa: B027
        """The proposal was an improvement."""

    def rejected(self, *, shortened: bool) -> None:
        """It was not. `shortened` says whether a line search found one on the way to it."""
        self.is_stalled |= not shortened

    def sharpen(self) -> bool:
        """From now on the last digits matter more than the cost. False if it cannot supply them."""
        return False

    def penalise(self) -> bool:
        """The problem has other penalties now. False if it is better to plan afresh."""
        return False
