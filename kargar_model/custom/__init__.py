"""Users' own models, on the same engine as Kargar's, and a gallery of them."""
