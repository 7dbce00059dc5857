class DivergenceError(ArithmeticError):
    """The iterates blew up, which means that the step was too large."""
