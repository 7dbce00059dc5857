"""The paper's Figures 1 to 8 and Table 1."""
