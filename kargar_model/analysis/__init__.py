"""What is computed exactly from a solution."""
