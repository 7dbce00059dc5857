"""What the loop asks of a certificate."""

from dataclasses import dataclass
from typing import Protocol

from pyhog._binding.arrays import Vector
from pyhog._optimise.objective import Point


@dataclass(frozen=True)
class Verdict:
    gap: float
    """A bound if it is within the target; otherwise only an estimate."""
    direction: Vector | None = None
    """A change to x that gains more than the method can see."""
    rounding_limited: bool = False
    """No further decrease is in sight, and yet the gap may be over the target."""
    dependent: tuple[int, ...] = ()
    """Columns that are nearly dependent."""
    estimate: float = 0.0
    """The decrease that the method expects of its next step."""


class Certificate(Protocol):
    def judge(self, point: Point, target: float, *, last: bool) -> Verdict:
        """Unless this is the `last` chance, it may skip a proof that is unlikely to succeed."""
