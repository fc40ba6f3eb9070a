"""What is done with a solution: simulations, comparisons, crises and deleveraging."""
