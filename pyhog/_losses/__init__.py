"""One object for each loss. Nothing else compares a loss's name."""

from collections.abc import Callable
from numbers import Real
from typing import Any, Literal, NamedTuple

from pyhog._losses.binomial import Binomial
from pyhog._losses.deviances import Gamma, Poisson, Tweedie
from pyhog._losses.hinge import Hinge
from pyhog._losses.huber import Huber
from pyhog._losses.logistic import Logistic
from pyhog._losses.loss import Loss
from pyhog._losses.quantile import Quantile
from pyhog._losses.squared import Squared
from pyhog._losses.squared_hinge import SquaredHinge

__all__ = ["LOGISTIC", "NAMES", "PAPERS", "SQUARED", "Loss", "Name", "named"]

Name = Literal[
    "squared",
    "logistic",
    "poisson",
    "gamma",
    "tweedie",
    "huber",
    "squared_hinge",
    "binomial",
    "quantile",
    "hinge",
]
SQUARED, LOGISTIC = Squared(), Logistic()
PAPERS = (SQUARED.name, LOGISTIC.name)
"""Those that `solve` takes."""


def _within(name: str, value: Any, least: float, most: float) -> float:
    if not isinstance(value, Real):
        raise TypeError(f"{name} must be a number, not {value!r}")
    if not least <= float(value) <= most:
        raise ValueError(f"{name} must be from {least:g} to {most:g}, not {value}")
    return float(value)


def _tweedie(power: Any) -> Loss:
    """Outside these powers it is not convex."""
    power = _within("power", power, 1, 2)
    return Poisson() if power == 1 else Gamma() if power == 2 else Tweedie(power)


def _quantile(quantile: Any) -> Loss:
    if _within("quantile", quantile, 0, 1) in (0, 1):
        raise ValueError(f"quantile must be above 0 and under 1, not {quantile}")
    return Quantile(float(quantile))


class _Parameters(NamedTuple):
    power: Any
    delta: Any
    quantile: Any


_MAKERS: dict[str, Callable[[_Parameters], Loss]] = {
    Squared.name: lambda _: SQUARED,
    Logistic.name: lambda _: LOGISTIC,
    Poisson.name: lambda _: Poisson(),
    Gamma.name: lambda _: Gamma(),
    Tweedie.name: lambda given: _tweedie(given.power),
    Huber.name: lambda given: Huber(_within("delta", given.delta, 1e-100, 1e100)),
    SquaredHinge.name: lambda _: SquaredHinge(),
    Binomial.name: lambda _: Binomial(),
    Quantile.name: lambda given: _quantile(given.quantile),
    Hinge.name: lambda _: Hinge(),
}
NAMES = tuple(_MAKERS)


def named(
    name: object,
    power: Any = 1.5,
    delta: Any = 1.0,
    quantile: Any = 0.5,
    *,
    among: tuple[str, ...] = NAMES,
) -> Loss:
    if not isinstance(name, str) or name not in among:
        raise ValueError(f"loss must be one of {', '.join(map(repr, among))}, not {name!r}")
    return _MAKERS[name](_Parameters(power, delta, quantile))
