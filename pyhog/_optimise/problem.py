"""What every part of one minimisation shares."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from pyhog._optimise.objective import Objective
from pyhog._settings import Settings
from pyhog._sources.source import Source

PRODUCTS_PER_EPOCH = 20
"""Hessian-vector products count against `max_epochs` at this rate."""

Report = Callable[[int, float], None]
"""Is told the epochs so far and the relative gap."""


@dataclass
class Budget:
    max_epochs: int
    steps: int = 0
    products: float = 0
    product_limit: float = math.inf
    """Past it, the next method of the plan would have been cheaper."""

    @property
    def epochs(self) -> int:
        return min(self.max_epochs, self.steps + int(self.products // PRODUCTS_PER_EPOCH))

    @property
    def is_spent(self) -> bool:
        return self.epochs >= self.max_epochs

    @property
    def products_left(self) -> float:
        """One more epoch's worth than there is, for the last certificate."""
        allowed = (self.max_epochs - self.steps + 1) * PRODUCTS_PER_EPOCH
        return min(allowed, self.product_limit) - self.products


@dataclass
class Problem:
    objective: Objective
    source: Source
    settings: Settings
    report: Report = lambda _epochs, _gap: None
    is_path: bool = False
    """Other penalties will follow."""
    budget: Budget = field(init=False)

    def __post_init__(self) -> None:
        self.budget = Budget(self.settings.max_epochs)

    @property
    def threads(self) -> int:
        return self.settings.threads_for(self.objective.size - 1)

    @cached_property
    def random(self) -> np.random.Generator:
        return np.random.default_rng(self.settings.seed)

    def seed(self) -> int:
        return int(self.random.integers(2**63))
