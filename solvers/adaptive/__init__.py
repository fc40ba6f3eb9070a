"""What is decided on the host, in plain Python: where to start, which layout and mesh come next, and when to stop."""
