"""Calibration: the targets, the model's values and gradients for them, the search and the result."""
