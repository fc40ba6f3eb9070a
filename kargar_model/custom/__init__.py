"""What a user writes a model with: `Model`, its files, and the gallery."""
