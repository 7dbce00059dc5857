"""Chooses the terms of a model and their penalties, by calling `fit`."""
