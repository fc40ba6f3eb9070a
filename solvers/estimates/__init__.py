"""What is measured on a given mesh: the error, a steady state, long-run moments, and derivatives.

Nothing here chooses a mesh. The first three are array code that NumPy can run and JAX can trace.
"""
