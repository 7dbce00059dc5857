"""The kinds of variable in a formula, and how they are crossed."""
