"""Chebyshev polynomials on stretched intervals, and the jets of their tensor products."""
