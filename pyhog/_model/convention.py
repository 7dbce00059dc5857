"""What a model keeps of its standard errors, beside their covariance."""

from typing import NamedTuple


class Convention(NamedTuple):
    label: str = "robust (sandwich, HC0)"
    """It ends the sentence "Standard errors are"."""
    degrees: int | None = None
    """Of freedom, for Student's t. None for the normal distribution."""
    noise: float | None = None
    """The variance of a row about its fit, for least squares."""
