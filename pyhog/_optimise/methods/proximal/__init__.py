"""Proximal Newton steps, for the columns of one working set."""
