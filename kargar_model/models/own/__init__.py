"""A user's own model: its trace, its states and cuts, and its checks."""
