"""What `jax.vmap` does, in NumPy and with no compilation: code for one problem runs on many at once.

XLA takes most of a minute to compile a batch's program, and one problem at a time spends most of its time in the
interpreter. Here each step of the same code is one NumPy call over all rows.
"""
