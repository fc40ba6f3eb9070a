"""Domain decomposition: mapped quadrilaterals that meet on the free boundaries, and the functions on them."""
