"""Models for a range of penalties, and the best of them by cross-validation."""
