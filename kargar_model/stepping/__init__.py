"""Euler steps of the states: the random numbers, the compiled kernels, and the threads that run them."""
