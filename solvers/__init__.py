"""Spectral collocation for systems of degenerate PDEs on the unit square, with free boundaries and an error estimate.

Nothing here knows any economics. A problem implements `solvers.model.Model`, and `solvers.deciding.methods.solve`
does the rest. This package is internal to `kargar_model`.
"""
