"""The l1 penalty: proximal Newton steps on a working set of columns."""
