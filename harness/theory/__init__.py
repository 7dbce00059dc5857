"""The paper's two theorems, by Monte Carlo."""
