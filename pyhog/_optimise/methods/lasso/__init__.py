"""Methods for an l1 penalty that keep their work from one penalty of a path to the next."""
