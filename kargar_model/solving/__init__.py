"""`solve`, and the solutions that users hold. Their methods call the analyses below them."""
