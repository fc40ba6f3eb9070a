"""Parameters: their names and limits, and the files that hold them."""
