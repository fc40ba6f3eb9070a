"""Simulating a solution: the table of its dynamics, the random numbers and the compiled engine."""
