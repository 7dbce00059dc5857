class DivergenceError(ArithmeticError):
    """The iterates blew up, which means that the step was too large."""


class ConvergenceWarning(UserWarning):
    """A fit stopped before it could show that it was within `tol` of the optimum."""
