"""The tests' reference tables, from the equations alone. Nothing here imports `kargar_model` or `solvers`."""
