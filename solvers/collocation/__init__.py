"""Spectral collocation on patches: the discrete equations, their Jacobian, and Newton-Krylov solvers for them."""
