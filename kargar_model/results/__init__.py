"""What all results share: their base class, their summary and their HDF5 files."""
