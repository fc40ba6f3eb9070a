"""Figures. Each draws on a given Axes or on a Figure of its own, and none changes matplotlib's settings."""
