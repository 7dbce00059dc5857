"""Prediction, the summary and the model file. It knows nothing of fitting."""
