"""What a problem tells the engine, how that is compiled, and how the engine reports a failure."""
