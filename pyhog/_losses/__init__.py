"""One object for each loss. Nothing else compares a loss's name."""

from pyhog._losses.logistic import Logistic
from pyhog._losses.loss import Loss
from pyhog._losses.squared import Squared

__all__ = ["LOGISTIC", "NAMES", "SQUARED", "Loss", "named"]

SQUARED, LOGISTIC = Squared(), Logistic()
_BY_NAME: dict[str, Loss] = {loss.name: loss for loss in (SQUARED, LOGISTIC)}
NAMES = tuple(_BY_NAME)


def named(name: object) -> Loss:
    if not isinstance(name, str) or name not in _BY_NAME:
        raise ValueError(f"loss must be one of {', '.join(map(repr, NAMES))}, not {name!r}")
    return _BY_NAME[name]
