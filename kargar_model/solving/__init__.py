"""`solve` and `Solution`: the model handed to the engine, and what comes back."""
