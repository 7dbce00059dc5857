"""Each bounds the gap at a point, whoever proposed it."""
