"""From files or simulations to checked series. Nothing here imports the estimators."""

from kargar_model.empirics.readers.files import BOND_COLUMNS, MAX_BYTES, read, read_bonds

__all__ = ["BOND_COLUMNS", "MAX_BYTES", "read", "read_bonds"]
