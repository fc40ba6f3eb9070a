"""From data files or simulations to checked, dated series."""
