"""How `fit` drives the engine. docs/fit.md explains the method."""
