"""Spectral collocation for systems of degenerate PDEs on the unit square, with free boundaries.

Nothing here knows any economics: a problem is a pointwise function (see `solvers.kernel`).
This package is internal to `kargar_model`, and its names may change between releases.
"""
