"""Parameter sweeps: the grid, batched solving, durable chunks, workers and the result."""
