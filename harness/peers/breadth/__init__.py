"""One ordinary call of each kind, beside the fastest of a few other solvers."""
